//! A table as the `datafusion` package takes it.
//!
//! Filters cross the FFI as bytes, in which a function is only a name, and the other side may have
//! any function under any name. So a filter that calls one is left for that side to apply.

use std::error::Error as _;
use std::future::poll_fn;
use std::sync::{Arc, LazyLock};

use arrow_pyarrow::PyArrowType;
use async_trait::async_trait;
use datafusion_ffi::table_provider::FFI_TableProvider;
use datafusion_proto::logical_plan::LogicalExtensionCodec;
use futures::FutureExt;
use futures::future::BoxFuture;
use pcof::arrow_schema::{DataType, Schema, SchemaRef};
use pcof::datafusion::catalog::{Session, TableProvider};
use pcof::datafusion::common::{DataFusionError, Result, TableReference, not_impl_err};
use pcof::datafusion::execution::{
    SessionState, SessionStateBuilder, SessionStateDefaults, TaskContext, TaskContextProvider,
};
use pcof::datafusion::functions::core::get_field;
use pcof::datafusion::logical_expr::dml::InsertOp;
use pcof::datafusion::logical_expr::{
    Expr, Extension, LogicalPlan, ScalarUDF, TableProviderFilterPushDown, TableType, Volatility,
    create_udf,
};
use pcof::datafusion::physical_plan::ExecutionPlan;
use pcof::sql::{PcofReadOptions, PcofTable};
use pcof::{Error, ErrorKind};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use tokio::runtime::Handle;

use crate::errors::to_python;
use crate::location::{StorageOptions, partition_columns, store_options};
use crate::runtime::{runtime, wait};

#[pyclass(module = "pcof._pcof", frozen)]
pub struct Provider(Arc<PcofTable>);

#[pymethods]
impl Provider {
    #[classattr]
    const DATAFUSION_VERSION: &str = pcof::datafusion::DATAFUSION_VERSION;

    #[new]
    fn new(
        py: Python<'_>,
        location: &str,
        storage_options: StorageOptions,
        schema: Option<PyArrowType<Schema>>,
        partitioning: Option<PyArrowType<Schema>>,
    ) -> PyResult<Self> {
        let mut options = PcofReadOptions::new();
        if let Some(PyArrowType(schema)) = schema {
            options = options.with_schema(Arc::new(schema));
        }
        if let Some(partitioning) = partitioning {
            options = options.with_partition_columns(partition_columns(partitioning));
        }
        wait(py, async {
            let table = PcofTable::open(location, &store_options(storage_options), options).await;
            Ok(Self(Arc::new(table.map_err(from_datafusion)?)))
        })
    }

    #[getter]
    fn schema(&self) -> PyArrowType<Schema> {
        PyArrowType(self.0.schema().as_ref().clone())
    }

    fn capsule<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        let runtime = runtime().map_err(to_python)?.handle().clone();
        let table = Arc::new(InRuntime { table: self.0.clone(), runtime: runtime.clone() });
        let functions: Arc<dyn TaskContextProvider> = FUNCTIONS.clone();
        let codec = Arc::new(UnknownFunctions);
        let provider = FFI_TableProvider::new(table, true, Some(runtime), &functions, Some(codec));
        PyCapsule::new_with_value(py, provider, c"datafusion_table_provider")
    }
}

/// Keeps the kind of the pcof error inside, which may be shared and so cannot be taken out.
fn from_datafusion(error: DataFusionError) -> Error {
    let mut causes = std::iter::successors(error.source(), |&cause| cause.source());
    let Some(ours) = causes.find_map(|cause| cause.downcast_ref::<Error>()) else {
        return Error::invalid_argument(error.find_root().message());
    };
    let message = ours.to_string();
    match (ours.kind(), ours.io_kind()) {
        (ErrorKind::Corrupt, _) => Error::corrupt(message),
        (ErrorKind::Unsupported, _) => Error::unsupported(message),
        (_, Some(kind)) => Error::io(kind, message),
        _ => Error::invalid_argument(message),
    }
}

/// The FFI executes plans in this library's runtime, but makes them outside it.
#[derive(Debug)]
struct InRuntime {
    table: Arc<dyn TableProvider>,
    runtime: Handle,
}

impl InRuntime {
    async fn run<T>(&self, mut work: BoxFuture<'_, T>) -> T {
        poll_fn(|context| {
            let _entered = self.runtime.enter();
            work.poll_unpin(context)
        })
        .await
    }
}

#[async_trait]
impl TableProvider for InRuntime {
    fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    fn table_type(&self) -> TableType {
        self.table.table_type()
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        self.table.supports_filters_pushdown(filters)
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.run(self.table.scan(state, projection, filters, limit)).await
    }

    async fn insert_into(
        &self,
        state: &dyn Session,
        input: Arc<dyn ExecutionPlan>,
        operation: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.run(self.table.insert_into(state, input, operation)).await
    }
}

/// The functions known by name: `s.x` is a call, and a table never evaluates those with lambdas.
static FUNCTIONS: LazyLock<Arc<SessionState>> = LazyLock::new(|| {
    let state = SessionStateBuilder::new()
        .with_scalar_functions(vec![get_field()])
        .with_higher_order_functions(SessionStateDefaults::default_higher_order_functions());
    Arc::new(state.build())
});

/// Decodes every other function as a volatile one, which a table does not take on.
#[derive(Debug)]
struct UnknownFunctions;

impl LogicalExtensionCodec for UnknownFunctions {
    fn try_decode_udf(&self, name: &str, _: &[u8]) -> Result<Arc<ScalarUDF>> {
        let body = Arc::new(|_: &[_]| unknown());
        Ok(Arc::new(create_udf(name, Vec::new(), DataType::Null, Volatility::Volatile, body)))
    }

    fn try_decode(&self, _: &[u8], _: &[LogicalPlan], _: &TaskContext) -> Result<Extension> {
        unknown()
    }

    fn try_encode(&self, _: &Extension, _: &mut Vec<u8>) -> Result<()> {
        unknown()
    }

    fn try_decode_table_provider(
        &self,
        _: &[u8],
        _: &TableReference,
        _: SchemaRef,
        _: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        unknown()
    }

    fn try_encode_table_provider(
        &self,
        _: &TableReference,
        _: Arc<dyn TableProvider>,
        _: &mut Vec<u8>,
    ) -> Result<()> {
        unknown()
    }
}

fn unknown<T>() -> Result<T> {
    not_impl_err!("a pcof table cannot evaluate this filter")
}
