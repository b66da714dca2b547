// An optimiser rule that gives each scan of a pcof table a source of its own.
//
// Spark keeps one planned read for each call of load(), and replaces it whenever a filter is
// pushed down. After df.where(...).count(), a plain df.count() would then count only the filtered
// rows, and both sides of a union would get the filter of the second. A source that serves one scan
// alone cannot be confused in that way. It is also given only the columns that the scan's query uses.
// Its table, like that of each write, is a FastTable if this version of Spark allows.

import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.spark.sql.catalyst.expressions.Attribute;
import org.apache.spark.sql.catalyst.expressions.AttributeSet;
import org.apache.spark.sql.catalyst.plans.logical.Filter;
import org.apache.spark.sql.catalyst.plans.logical.LogicalPlan;
import org.apache.spark.sql.catalyst.plans.logical.Project;
import org.apache.spark.sql.catalyst.plans.logical.V2WriteCommand;
import org.apache.spark.sql.catalyst.rules.Rule;
import org.apache.spark.sql.catalyst.trees.TreeNode;
import org.apache.spark.sql.catalyst.types.DataTypeUtils;
import org.apache.spark.sql.connector.catalog.Table;
import org.apache.spark.sql.execution.datasources.v2.DataSourceV2Relation;
import org.apache.spark.sql.execution.datasources.v2.python.PythonDataSourceV2;
import org.apache.spark.sql.execution.datasources.v2.python.PythonTable;
import org.apache.spark.sql.util.CaseInsensitiveStringMap;
import scala.collection.immutable.Seq;
import scala.jdk.javaapi.CollectionConverters;
import scala.runtime.AbstractFunction1;

public class OwnSourceForEachScan extends Rule {
    private static final String FORMAT = "pcof";
    // The option that tells the Python reader that it may accept filters. See _options.py.
    private static final String TAKES_FILTERS = "pcof.takes_filters";

    /** `PythonTable`, or a subclass with the same constructor. */
    private final Class tableClass;

    OwnSourceForEachScan(Class tableClass) {
        this.tableClass = tableClass;
    }

    /** What Spark's extensions expect: a function from a session to its rule. */
    public static class Builder extends AbstractFunction1 {
        private Class tableClass = PythonTable.class;

        public void setTableClass(Class tableClass) {
            this.tableClass = tableClass;
        }

        public Object apply(Object session) {
            return new OwnSourceForEachScan(tableClass);
        }
    }

    public TreeNode apply(TreeNode plan) {
        return rewrite((LogicalPlan) plan, null);
    }

    /** `used` has the columns that the steps above need, or is null if they may need all. */
    private LogicalPlan rewrite(LogicalPlan plan, AttributeSet used) {
        if (isOurs(plan)) {
            DataSourceV2Relation scan = (DataSourceV2Relation) plan;
            Map options = new HashMap(scan.options().asCaseSensitiveMap());
            // A reader that accepts filters is an error while Spark's setting is off.
            options.put(TAKES_FILTERS, String.valueOf(conf().pythonFilterPushDown()));
            Seq columns = used == null ? scan.output() : usedColumns(scan.output(), used);
            return withOwnSource(scan, columns, new CaseInsensitiveStringMap(options));
        }
        // The table that a command writes is not among its children.
        if (plan instanceof V2WriteCommand && isOurs(((V2WriteCommand) plan).table())) {
            V2WriteCommand write = (V2WriteCommand) plan;
            DataSourceV2Relation target = (DataSourceV2Relation) write.table();
            plan = (LogicalPlan) write.withNewTable(withOwnSource(target, target.output(), target.options()));
        }
        AttributeSet usedBelow = null;
        if (plan instanceof Project) {
            usedBelow = plan.references();
        } else if (plan instanceof Filter && used != null) {
            usedBelow = used.$plus$plus(plan.references());
        }
        List children = new ArrayList();
        for (Object child : CollectionConverters.asJava(plan.children())) {
            children.add(rewrite((LogicalPlan) child, usedBelow));
        }
        return (LogicalPlan) plan.withNewChildren(toSeq(children));
    }

    private static boolean isOurs(Object plan) {
        if (!(plan instanceof DataSourceV2Relation)) {
            return false;
        }
        Table table = ((DataSourceV2Relation) plan).table();
        return table instanceof PythonTable && FORMAT.equalsIgnoreCase(table.name());
    }

    private DataSourceV2Relation withOwnSource(
            DataSourceV2Relation relation, Seq columns, CaseInsensitiveStringMap options) {
        PythonDataSourceV2 source = new PythonDataSourceV2();
        source.setShortName(FORMAT);
        Object table;
        try {
            Object[] arguments = {source, FORMAT, DataTypeUtils.fromAttributes(columns)};
            table = tableClass.getConstructors()[0].newInstance(arguments);
        } catch (ReflectiveOperationException error) {
            throw new IllegalStateException(error);
        }

        // The relation's other fields differ between versions of Spark, and are copied unseen.
        Object[] fields = new Object[relation.productArity()];
        for (int at = 0; at < fields.length; at++) {
            Object field = relation.productElement(at);
            if (field == relation.table()) {
                field = table;
            } else if (field == relation.output()) {
                field = columns;
            } else if (field == relation.options()) {
                field = options;
            }
            fields[at] = field;
        }
        return (DataSourceV2Relation) relation.makeCopy(fields);
    }

    /** Rows need at least one column to cross from Python, so a count gets the narrowest. */
    private static Seq usedColumns(Seq all, AttributeSet used) {
        List kept = new ArrayList();
        Attribute narrowest = null;
        for (int at = 0; at < all.length(); at++) {
            Attribute column = (Attribute) all.apply(Integer.valueOf(at));
            if (used.contains(column)) {
                kept.add(column);
            }
            if (narrowest == null || column.dataType().defaultSize() < narrowest.dataType().defaultSize()) {
                narrowest = column;
            }
        }
        if (kept.isEmpty() && narrowest != null) {
            kept.add(narrowest);
        }
        return toSeq(kept);
    }

    private static Seq toSeq(List list) {
        return CollectionConverters.asScala(list).toList();
    }
}
