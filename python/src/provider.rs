//! A table as the `datafusion` package takes it.
//!
//! Filters cross the FFI as bytes, in which a function is only a name, and the other side may have
//! any function under any name. So a filter that calls one is left for that side to apply.

use std::future::poll_fn;
use std::sync::{Arc, LazyLock};

use async_trait::async_trait;
use datafusion_ffi::table_provider::FFI_TableProvider;
use datafusion_proto::logical_plan::LogicalExtensionCodec;
use futures::FutureExt;
use futures::future::BoxFuture;
use pcof::arrow_schema::{DataType, SchemaRef};
use pcof::datafusion::catalog::{Session, TableProvider};
use pcof::datafusion::common::{Result, TableReference, not_impl_err};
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
use tokio::runtime::Handle;

use crate::runtime::runtime;

pub fn export(table: Arc<dyn TableProvider>) -> pcof::Result<FFI_TableProvider> {
    let runtime = runtime()?.handle().clone();
    let table = Arc::new(InRuntime { table, runtime: runtime.clone() });
    let functions: Arc<dyn TaskContextProvider> = FUNCTIONS.clone();
    Ok(FFI_TableProvider::new(
        table,
        true,
        Some(runtime),
        &functions,
        Some(Arc::new(UnknownFunctions)),
    ))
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
