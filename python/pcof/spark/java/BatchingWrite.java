// A write that gathers rows into Arrow batches by the size of the rows.
//
// To keep a batch within its limit of bytes, Spark measures all its columns again after every row,
// which takes about a third of a conversion's time. A row knows its own size, so this adds those up.
// Planning, committing and aborting are left to Spark.

import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.UnsafeProjection;
import org.apache.spark.sql.catalyst.expressions.UnsafeRow;
import org.apache.spark.sql.connector.write.*;
import org.apache.spark.sql.execution.datasources.v2.python.*;
import org.apache.spark.sql.execution.python.MapInBatchEvaluatorFactory;
import org.apache.spark.sql.internal.SQLConf;
import org.apache.spark.sql.types.StructType;
import org.apache.spark.sql.vectorized.ColumnarBatch;
import scala.collection.AbstractIterator;
import scala.collection.Iterator;

public class BatchingWrite extends PythonBatchWrite {
    BatchingWrite(PythonDataSourceV2 source, String name, LogicalWriteInfo info, boolean overwrites) {
        super(source, name, info, overwrites);
    }

    public DataWriterFactory createBatchWriterFactory(PhysicalWriteInfo info) {
        return new Writers((PythonBatchWriterFactory) super.createBatchWriterFactory(info));
    }

    public static class Builder implements SupportsTruncate, Write {
        private final PythonDataSourceV2 source;
        private final String name;
        private final LogicalWriteInfo info;
        private boolean overwrites;

        public Builder(PythonDataSourceV2 source, String name, LogicalWriteInfo info) {
            this.source = source;
            this.name = name;
            this.info = info;
        }

        public WriteBuilder truncate() {
            overwrites = true;
            return this;
        }

        public Write build() {
            return this;
        }

        public BatchWrite toBatch() {
            return new BatchingWrite(source, name, info, overwrites);
        }

        public String toString() {
            return name;
        }
    }

    /** This is sent to the executors. */
    public static class Writers implements DataWriterFactory {
        private final PythonBatchWriterFactory planned;

        Writers(PythonBatchWriterFactory planned) {
            this.planned = planned;
        }

        public DataWriter createWriter(int partition, long task) {
            return new Writer(planned);
        }
    }

    public static class Writer implements DataWriter {
        private final PythonBatchWriterFactory planned;
        private WriterCommitMessage message;

        Writer(PythonBatchWriterFactory planned) {
            this.planned = planned;
        }

        public void writeAll(java.util.Iterator rows) {
            MapInBatchEvaluatorFactory call = planned.source().createMapInBatchEvaluatorFactory(
                planned.pickledWriteFunc(),
                "write_to_data_source",
                planned.inputSchema(),
                UserDefinedPythonDataSource.writeOutputSchema(),
                PythonCustomMetric.pythonMetrics(),
                planned.jobArtifactUUID(),
                planned.sessionUUID());
            // Python answers with one row, which holds its pickled message for the commit.
            Iterator answer = PythonCall.run(call, new Batches(rows, planned.inputSchema()));
            while (answer.hasNext()) {
                byte[] pickled = ((ColumnarBatch) answer.next()).column(0).getChild(0).getBinary(0);
                message = new PythonWriterCommitMessage(pickled);
            }
        }

        public void write(Object row) {
            throw new UnsupportedOperationException("a Python source takes all of a task's rows at once");
        }

        public WriterCommitMessage commit() {
            return message;
        }

        public void abort() {}

        public void close() {}
    }

    /** An iterator of batches, each of which is an iterator of rows. Spark reads each to its end in turn. */
    public static class Batches extends AbstractIterator {
        final java.util.Iterator rows;
        final UnsafeProjection toUnsafe;

        Batches(java.util.Iterator rows, StructType schema) {
            this.rows = rows;
            toUnsafe = UnsafeProjection.create(schema);
        }

        public boolean hasNext() {
            return rows.hasNext();
        }

        public Object next() {
            return new Rows(this);
        }
    }

    public static class Rows extends AbstractIterator {
        private final Batches all;
        // A limit of 0 or less stands for none.
        private final int mostRows = SQLConf.get().arrowMaxRecordsPerBatch();
        private long bytesLeft = SQLConf.get().arrowMaxBytesPerBatch();
        private int count;

        Rows(Batches all) {
            this.all = all;
        }

        public boolean hasNext() {
            return (mostRows <= 0 || count < mostRows) && bytesLeft > 0 && all.rows.hasNext();
        }

        public Object next() {
            InternalRow given = (InternalRow) all.rows.next();
            UnsafeRow row = given instanceof UnsafeRow ? (UnsafeRow) given : all.toUnsafe.apply(given);
            bytesLeft -= row.getSizeInBytes();
            count++;
            return PythonCall.rowOf(row);
        }
    }
}
