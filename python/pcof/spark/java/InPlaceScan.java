// A scan whose rows are read where they lie, in the Arrow batches that come from Python.
//
// Spark would first copy every row, and make a BigDecimal of every decimal, which takes far longer than
// reading and decoding the files.
//
// The batches are not handed to Spark as columns. Its operator for Python UDFs then holds on to their
// vectors, which are overwritten when the next batch arrives.

import org.apache.arrow.vector.DecimalVector;
import org.apache.arrow.vector.ValueVector;
import org.apache.spark.sql.connector.read.*;
import org.apache.spark.sql.execution.datasources.v2.python.*;
import org.apache.spark.sql.execution.python.MapInBatchEvaluatorFactory;
import org.apache.spark.sql.sources.Filter;
import org.apache.spark.sql.types.Decimal;
import org.apache.spark.sql.types.StructType;
import org.apache.spark.sql.util.CaseInsensitiveStringMap;
import org.apache.spark.sql.vectorized.*;
import scala.collection.Iterator;

public class InPlaceScan extends PythonScan implements Batch {
    private final Batch usual;

    InPlaceScan(PythonDataSourceV2 source, String name, StructType schema, CaseInsensitiveStringMap options) {
        // Spark checks every filter again, so none counts as done by the scan.
        super(source, name, schema, options, new Filter[0]);
        usual = new PythonBatch(source, name, schema, options);
    }

    public Batch toBatch() {
        return this;
    }

    public InputPartition[] planInputPartitions() {
        return usual.planInputPartitions();
    }

    public PartitionReaderFactory createReaderFactory() {
        return new Readers((PythonPartitionReaderFactory) usual.createReaderFactory());
    }

    /** Pushing filters is left to Spark's builder, which notes the planned read in the source. */
    public static class Builder extends PythonScanBuilder {
        private final Scan scan;

        public Builder(PythonDataSourceV2 source, String name, StructType schema, CaseInsensitiveStringMap options) {
            super(source, name, schema, options);
            scan = new InPlaceScan(source, name, schema, options);
        }

        public Scan build() {
            return scan;
        }
    }

    /** This is sent to the executors. */
    public static class Readers implements PartitionReaderFactory {
        private final PythonPartitionReaderFactory usual;

        Readers(PythonPartitionReaderFactory usual) {
            this.usual = usual;
        }

        public PartitionReader createReader(InputPartition partition) {
            UserDefinedPythonDataSource source =
                usual.org$apache$spark$sql$execution$datasources$v2$python$PythonPartitionReaderFactory$$source;
            StructType schema =
                usual.org$apache$spark$sql$execution$datasources$v2$python$PythonPartitionReaderFactory$$outputSchema;
            MapInBatchEvaluatorFactory call = source.createMapInBatchEvaluatorFactory(
                usual.org$apache$spark$sql$execution$datasources$v2$python$PythonPartitionReaderFactory$$pickledReadFunc,
                "read_from_data_source",
                UserDefinedPythonDataSource.readInputSchema(),
                schema,
                PythonCustomMetric.pythonMetrics(),
                usual.org$apache$spark$sql$execution$datasources$v2$python$PythonPartitionReaderFactory$$jobArtifactUUID,
                usual.org$apache$spark$sql$execution$datasources$v2$python$PythonPartitionReaderFactory$$sessionUUID);
            // Python's input is one batch of one row, whose struct holds the pickled partition.
            Object row = PythonCall.rowOf(PythonCall.rowOf(((PythonInputPartition) partition).pickedPartition()));
            Iterator input = PythonCall.iteratorOf(PythonCall.iteratorOf(row));
            return new Reader(PythonCall.run(call, input), schema.length());
        }
    }

    public static class Reader implements PartitionReader {
        private final Iterator batches;
        private final int columnCount;
        private ColumnarBatchRow row;
        private int rowCount;
        private int nextRow;

        Reader(Iterator batches, int columnCount) {
            this.batches = batches;
            this.columnCount = columnCount;
        }

        public boolean next() {
            while (nextRow == rowCount) {
                if (!batches.hasNext()) {
                    return false;
                }
                begin((ColumnarBatch) batches.next());
            }
            row.rowId = nextRow++;
            return true;
        }

        private void begin(ColumnarBatch wrapped) {
            ColumnVector[] columns = new ColumnVector[columnCount];
            for (int at = 0; at < columnCount; at++) {
                ArrowColumnVector column = (ArrowColumnVector) wrapped.column(0).getChild(at);
                ValueVector values = column.getValueVector();
                columns[at] = values instanceof DecimalVector ? new Decimals((DecimalVector) values) : column;
            }
            row = new ColumnarBatchRow(columns);
            rowCount = wrapped.numRows();
            nextRow = 0;
        }

        public Object get() {
            return row;
        }

        public void close() {}
    }

    /** It makes a BigDecimal only of a value that a long cannot hold. */
    public static class Decimals extends ArrowColumnVector {
        private final DecimalVector values;

        Decimals(DecimalVector values) {
            super(values);
            this.values = values;
        }

        public Decimal getDecimal(int row, int precision, int scale) {
            long start = (long) row * DecimalVector.TYPE_WIDTH;
            long low = values.getDataBuffer().getLong(start);
            long high = values.getDataBuffer().getLong(start + Long.BYTES);
            if (high != low >> 63 || isNullAt(row)) {
                return super.getDecimal(row, precision, scale);
            }
            return Decimal.apply(low, precision, scale);
        }
    }
}
