// Spark's table for a Python source, with a faster way for rows to cross in each direction.

import org.apache.spark.sql.connector.read.ScanBuilder;
import org.apache.spark.sql.connector.write.LogicalWriteInfo;
import org.apache.spark.sql.connector.write.WriteBuilder;
import org.apache.spark.sql.execution.datasources.v2.python.PythonDataSourceV2;
import org.apache.spark.sql.execution.datasources.v2.python.PythonTable;
import org.apache.spark.sql.types.StructType;
import org.apache.spark.sql.util.CaseInsensitiveStringMap;

public class FastTable extends PythonTable {
    private final PythonDataSourceV2 source;

    public FastTable(PythonDataSourceV2 source, String name, StructType schema) {
        super(source, name, schema);
        this.source = source;
    }

    public ScanBuilder newScanBuilder(CaseInsensitiveStringMap options) {
        return new InPlaceScan.Builder(source, name(), schema(), options);
    }

    public WriteBuilder newWriteBuilder(LogicalWriteInfo info) {
        return new BatchingWrite.Builder(source, name(), info);
    }
}
