//! A folder, a session over its files, and a session over the same rows in memory.

use std::path::Path;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, Int64Array, RecordBatch, StringArray, new_null_array};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{DataType, SchemaRef};
use pcof::datafusion::datasource::MemTable;
use pcof::datafusion::error::Result;
use pcof::datafusion::physical_plan::metrics::MetricValue;
use pcof::datafusion::physical_plan::{ExecutionPlan, collect, displayable};
use pcof::datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use pcof::sql::{PcofContext, PcofReadOptions, WithPcof};
use pcof::store::StoreOptions;
use pcof::{FileWriter, WriteOptions};
use tempfile::TempDir;

pub struct Lab {
    pub folder: TempDir,
    pub files: SessionContext,
    pub memory: SessionContext,
}

pub fn no_environment() -> StoreOptions {
    StoreOptions::new().with_environment(Vec::<(String, String)>::new())
}

impl Lab {
    /// With one partition, so that what is skipped does not depend on timing.
    pub fn new() -> Self {
        Self::with_partitions(1)
    }

    pub fn with_partitions(partitions: usize) -> Self {
        let config = SessionConfig::new().with_target_partitions(partitions);
        Self::with_config(config.with_repartition_file_min_size(1))
    }

    pub fn with_config(config: SessionConfig) -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            files: SessionContext::new_with_config(config).with_pcof_stores(no_environment()),
            memory: SessionContext::new_with_config(SessionConfig::new().with_target_partitions(1)),
        }
    }

    pub fn path(&self, relative: &str) -> String {
        format!("{}/{relative}", self.folder.path().display())
    }

    pub fn write(&self, relative: &str, batches: &[RecordBatch], options: WriteOptions) {
        let path = self.path(relative);
        std::fs::create_dir_all(Path::new(&path).parent().unwrap()).unwrap();
        let options = options.with_threads(1);
        let mut writer = FileWriter::create(&path, batches[0].schema(), options).unwrap();
        batches.iter().for_each(|batch| writer.write(batch).unwrap());
        writer.finish().unwrap();
    }

    /// Makes a table in both sessions, with a file for each batch.
    pub async fn table(&self, name: &str, files: &[RecordBatch], options: WriteOptions) {
        for (number, batch) in files.iter().enumerate() {
            let path = format!("{name}/{number}.pcof");
            self.write(&path, std::slice::from_ref(batch), options.clone());
        }
        self.register(name, files, PcofReadOptions::new()).await;
    }

    /// Registers the folder `name`, and in memory the batches that it should hold.
    pub async fn register(&self, name: &str, batches: &[RecordBatch], options: PcofReadOptions) {
        for context in [&self.files, &self.memory] {
            context.deregister_table(name).unwrap();
        }
        self.files.register_pcof(name, self.path(name), options).await.unwrap();
        let schema = self.files.table_provider(name).await.unwrap().schema();
        let batches = batches.iter().map(|batch| conform(batch, &schema)).collect();
        let table = MemTable::try_new(schema, vec![batches]).unwrap();
        self.memory.register_table(name, Arc::new(table)).unwrap();
    }

    /// Runs a statement over the files. `@/` stands for the folder.
    pub async fn try_run(&self, sql: &str) -> Result<Run> {
        Run::of(self.files.sql(&sql.replace("@/", &self.path(""))).await?).await
    }

    pub async fn run(&self, sql: &str) -> Run {
        self.try_run(sql).await.unwrap_or_else(|error| panic!("{sql}: {error}"))
    }

    pub async fn fails(&self, sql: &str, cause: &str) {
        let error = self.try_run(sql).await.err().unwrap_or_else(|| panic!("{sql} succeeded"));
        assert!(error.to_string().contains(cause), "{sql}: {error}");
    }

    /// The files give these rows, in this order if the query has one.
    pub async fn gives(&self, sql: &str, rows: &[&str]) -> Run {
        let run = self.run(sql).await;
        let expected = rows.iter().map(|row| row.to_string()).collect();
        assert_eq!(comparable(sql, run.rows.clone()), comparable(sql, expected), "{sql}");
        run
    }

    /// The files give what memory gives.
    pub async fn agrees(&self, sql: &str) -> Run {
        let expected = Run::of(self.memory.sql(sql).await.unwrap()).await.unwrap().rows;
        self.gives(sql, &expected.iter().map(String::as_str).collect::<Vec<_>>()).await
    }

    /// Both the files and memory give these rows.
    pub async fn expect(&self, sql: &str, rows: &[&str]) -> Run {
        self.gives(sql, rows).await;
        self.agrees(sql).await
    }

    /// So many rows of the table `t` meet the predicate.
    pub async fn expect_count(&self, predicate: &str, count: usize) -> Run {
        self.expect(&format!("SELECT count(*) FROM t WHERE {predicate}"), &[&count.to_string()])
            .await
    }

    /// Every file beneath a folder, hidden ones too.
    pub fn listing(&self, relative: &str) -> Vec<String> {
        let root = self.path(relative);
        let paths = glob::glob(&format!("{root}/**/*")).unwrap().map(Result::unwrap);
        let files = paths.filter(|path| path.is_file());
        files
            .map(|path| {
                path.strip_prefix(&root)
                    .unwrap()
                    .to_string_lossy()
                    .replace(std::path::MAIN_SEPARATOR, "/")
            })
            .collect()
    }
}

fn comparable(sql: &str, mut rows: Vec<String>) -> Vec<String> {
    if !sql.contains("ORDER BY") {
        rows.sort();
    }
    rows
}

fn conform(batch: &RecordBatch, schema: &SchemaRef) -> RecordBatch {
    let columns = schema.fields().iter().map(|field| match batch.column_by_name(field.name()) {
        Some(column) => arrow_cast::cast(column, field.data_type()).unwrap(),
        None => new_null_array(field.data_type(), batch.num_rows()),
    });
    RecordBatch::try_new(Arc::clone(schema), columns.collect()).unwrap()
}

/// A query that has run.
pub struct Run {
    /// Each row as text, with `|` between its values.
    pub rows: Vec<String>,
    pub batches: Vec<RecordBatch>,
    pub plan: Arc<dyn ExecutionPlan>,
}

impl Run {
    pub async fn of(frame: DataFrame) -> Result<Self> {
        let context = Arc::new(frame.task_ctx());
        let plan = frame.create_physical_plan().await?;
        let batches = collect(Arc::clone(&plan), context).await?;
        Ok(Self { rows: batches.iter().flat_map(render).collect(), batches, plan })
    }

    pub fn has(&self, operator: &str) -> bool {
        self.explain().contains(operator)
    }

    pub fn explain(&self) -> String {
        displayable(self.plan.as_ref()).indent(false).to_string()
    }

    /// A metric of the scans: a count, or how many were pruned.
    pub fn metric(&self, name: &str) -> usize {
        self.values(name, |value| match value {
            MetricValue::PruningMetrics { pruning_metrics, .. } => pruning_metrics.pruned(),
            value => value.as_usize(),
        })
    }

    /// How many pages were decoded.
    pub fn pages_read(&self) -> usize {
        self.values("page_index_pages_pruned", |value| match value {
            MetricValue::PruningMetrics { pruning_metrics, .. } => pruning_metrics.matched(),
            value => panic!("{value} is no pruning metric"),
        })
    }

    fn values(&self, name: &str, number: fn(&MetricValue) -> usize) -> usize {
        let (mut plans, mut total) = (vec![&self.plan], 0);
        while let Some(plan) = plans.pop() {
            plans.extend(plan.children());
            let metrics = plan.metrics().filter(|_| plan.children().is_empty()).unwrap_or_default();
            let values = metrics.iter().map(|metric| metric.value());
            total += values.filter(|value| value.name() == name).map(number).sum::<usize>();
        }
        total
    }
}

fn render(batch: &RecordBatch) -> Vec<String> {
    let columns: Vec<_> = batch.columns().iter().map(render_column).collect();
    let row = |row: usize| columns.iter().map(|of| of[row].as_str()).collect::<Vec<_>>().join("|");
    (0..batch.num_rows()).map(row).collect()
}

/// Unlike Arrow's own display, this shows the sign of a NaN and copes with any date.
fn render_column(column: &ArrayRef) -> Vec<String> {
    let null = || "NULL".to_owned();
    if column.data_type().is_floating() {
        let floats = arrow_cast::cast(column, &DataType::Float64).unwrap();
        let text = |x: f64| match x.is_nan() && x.is_sign_negative() {
            true => "-NaN".to_owned(),
            false => format!("{x:?}"),
        };
        return floats
            .as_primitive::<Float64Type>()
            .iter()
            .map(|x| x.map_or_else(null, text))
            .collect();
    }
    let options = FormatOptions::new().with_null("NULL").with_display_error(true);
    let formatter = ArrayFormatter::try_new(column, &options).unwrap();
    (0..column.len()).map(|row| formatter.value(row).to_string()).collect()
}

/// A batch of nullable columns.
pub fn batch<const N: usize>(columns: [(&str, ArrayRef); N]) -> RecordBatch {
    RecordBatch::try_from_iter_with_nullable(columns.map(|(name, of)| (name, of, true))).unwrap()
}

pub fn ints<T: Into<Option<i64>>>(values: impl IntoIterator<Item = T>) -> ArrayRef {
    Arc::new(values.into_iter().map(Into::into).collect::<Int64Array>())
}

pub fn texts<T: AsRef<str>>(values: impl IntoIterator<Item = T>) -> ArrayRef {
    Arc::new(StringArray::from_iter_values(values))
}

pub fn cast(array: ArrayRef, to: DataType) -> ArrayRef {
    arrow_cast::cast(&array, &to).unwrap()
}

pub fn pages(rows: usize) -> WriteOptions {
    WriteOptions::new().with_page_rows(rows)
}

/// Pages of `page_rows` rows in row groups of `row_group_rows`.
pub fn grid(page_rows: usize, row_group_rows: usize) -> WriteOptions {
    pages(page_rows).with_row_group_rows(row_group_rows)
}
