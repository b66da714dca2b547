// Runs a task's Python function as Spark would, but leaves the batching of rows to the caller.

import java.util.Collections;
import org.apache.spark.TaskContext;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.GenericInternalRow;
import org.apache.spark.sql.execution.python.ArrowPythonRunner;
import org.apache.spark.sql.execution.python.MapInBatchEvaluatorFactory;
import org.apache.spark.sql.types.StructType;
import scala.collection.Iterator;
import scala.jdk.javaapi.CollectionConverters;

public class PythonCall {
    /**
     * Each item of `input` is an iterator of rows, which becomes one Arrow batch. Each item of the result
     * is a ColumnarBatch. In both directions there is one column: a struct of the real columns.
     *
     * Spark frees the batches and the Python worker when the task ends.
     */
    public static Iterator run(MapInBatchEvaluatorFactory call, Iterator input) {
        // Scala gives these long names to the fields that an inner class reads.
        StructType columns = call.org$apache$spark$sql$execution$python$MapInBatchEvaluatorFactory$$inputSchema;
        ArrowPythonRunner runner = new ArrowPythonRunner(
            call.org$apache$spark$sql$execution$python$MapInBatchEvaluatorFactory$$chainedFunc,
            call.org$apache$spark$sql$execution$python$MapInBatchEvaluatorFactory$$pythonEvalType,
            new int[][] {{0}},
            new StructType().add("struct", columns),
            call.org$apache$spark$sql$execution$python$MapInBatchEvaluatorFactory$$sessionLocalTimeZone,
            call.org$apache$spark$sql$execution$python$MapInBatchEvaluatorFactory$$largeVarTypes,
            call.org$apache$spark$sql$execution$python$MapInBatchEvaluatorFactory$$pythonRunnerConf,
            call.pythonMetrics(),
            call.org$apache$spark$sql$execution$python$MapInBatchEvaluatorFactory$$jobArtifactUUID,
            call.org$apache$spark$sql$execution$python$MapInBatchEvaluatorFactory$$sessionUUID);
        TaskContext task = TaskContext.get();
        return runner.compute(input, task.partitionId(), task);
    }

    public static InternalRow rowOf(Object value) {
        return new GenericInternalRow(new Object[] {value});
    }

    public static Iterator iteratorOf(Object value) {
        return CollectionConverters.asScala(Collections.singleton(value).iterator());
    }
}
