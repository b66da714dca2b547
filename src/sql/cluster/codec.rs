//! A pcof scan as bytes.

use std::sync::Arc;

use datafusion::common::{Result, not_impl_err, plan_datafusion_err, plan_err};
use datafusion::execution::TaskContext;
use datafusion_datasource::file::FileSource;
use datafusion_datasource::file_groups::FileGroup;
use datafusion_datasource::file_scan_config::FileScanConfig;
use datafusion_datasource::source::DataSourceExec;
use datafusion_proto::physical_plan::from_proto::{
    parse_physical_exprs, parse_physical_sort_expr, parse_protobuf_file_scan_config,
    parse_table_schema_from_proto,
};
use datafusion_proto::physical_plan::to_proto::{
    serialize_file_scan_config, serialize_physical_exprs, serialize_physical_sort_expr,
};
use datafusion_proto::physical_plan::{
    PhysicalExtensionCodec, PhysicalPlanDecodeContext, PhysicalProtoConverterExtension,
};
use datafusion_proto::protobuf::{FileScanExecConf, PhysicalExprNode, PhysicalSortExprNode};
use prost::Message;

use super::{PlanRef, VERSION, file_scan, scanned_root};
use crate::sql::PcofSource;

/// The [`PhysicalExtensionCodec`] for pcof scans, for any DataFusion cluster.
///
/// It carries the projection, the filters, the limit, the ordering and the version of each file.
/// It names the store by its URL and carries no credentials: the process that decodes a scan reads
/// through its own store for that URL. Both ends need the same version of pcof.
///
/// ```
/// use pcof::datafusion::prelude::SessionContext;
/// use pcof::sql::WithPcof;
/// use pcof::sql::cluster::PcofCodec;
/// use pcof::sql::cluster::datafusion_proto::bytes::{
///     physical_plan_from_bytes_with_extension_codec as decode,
///     physical_plan_to_bytes_with_extension_codec as encode,
/// };
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("numbers.pcof").display().to_string();
/// let here = SessionContext::new().with_pcof();
/// # here.sql(&format!("COPY (SELECT * FROM range(100)) TO '{path}'")).await?.collect().await?;
/// let query = here.sql(&format!("SELECT value FROM '{path}' WHERE value = 7")).await?;
/// let bytes = encode(query.create_physical_plan().await?, &PcofCodec::new())?;
///
/// let there = SessionContext::new().task_ctx();
/// let plan = decode(&bytes, &there, &PcofCodec::new())?;
/// let batches = pcof::datafusion::physical_plan::collect(plan, there).await?;
/// assert_eq!(batches[0].num_rows(), 1);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct PcofCodec;

impl PcofCodec {
    /// A codec.
    pub fn new() -> Self {
        Self
    }
}

/// A scan as it is sent: DataFusion's own message for a file scan, and the parts that it leaves out.
#[derive(Message)]
struct Scan {
    #[prost(string, tag = "1")]
    pcof_version: String,
    #[prost(message, required, tag = "2")]
    base: FileScanExecConf,
    /// They are sent separately and not joined by `AND`, because a filter's type (dynamic or not)
    /// tells whether it must be applied exactly or only serves for skipping.
    #[prost(message, repeated, tag = "3")]
    filters: Vec<PhysicalExprNode>,
    #[prost(message, optional, tag = "4")]
    sort_hint: Option<PhysicalSortExprNode>,
    /// `base` has a limit too, but truncates it to 32 bits.
    #[prost(uint64, optional, tag = "5")]
    limit: Option<u64>,
    #[prost(bool, tag = "6")]
    preserve_order: bool,
    #[prost(uint64, tag = "7")]
    batch_rows: u64,
    /// One for each file of `base`, in order.
    #[prost(message, repeated, tag = "8")]
    versions: Vec<ObjectVersion>,
}

#[derive(Message)]
struct ObjectVersion {
    #[prost(string, optional, tag = "1")]
    e_tag: Option<String>,
    #[prost(string, optional, tag = "2")]
    version: Option<String>,
}

impl PhysicalExtensionCodec for PcofCodec {
    fn try_encode(
        &self,
        node: PlanRef,
        buffer: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let scan = file_scan(&node).and_then(|of| Some((of, of.file_source.downcast_ref()?)));
        let Some((config, source)) = scan else {
            return not_impl_err!("{} is not a pcof scan", node.name());
        };
        if config.expr_adapter_factory.is_some() {
            return not_impl_err!("a scan with an expression adapter cannot be sent");
        }
        // The pattern has no `..`, so that adding a field fails to compile until it is handled here.
        let PcofSource {
            filters,
            sort_hint,
            batch_rows,
            // These travel in `base`.
            own_store: _,
            table_schema: _,
            projection: _,
            // Each process has its own.
            cache: _,
            metrics: _,
        } = source;

        let mut base = serialize_file_scan_config(config, self, converter)?;
        base.object_store_url = scanned_root(config).into();
        let versions = config.file_groups.iter().flat_map(FileGroup::iter).map(|file| {
            let object = &file.object_meta;
            ObjectVersion { e_tag: object.e_tag.clone(), version: object.version.clone() }
        });
        let sort_hint =
            sort_hint.clone().map(|hint| serialize_physical_sort_expr(hint, self, converter));
        let scan = Scan {
            pcof_version: VERSION.to_owned(),
            base,
            filters: serialize_physical_exprs(filters, self, converter)?,
            sort_hint: sort_hint.transpose()?,
            limit: config.limit.map(|limit| limit as u64),
            preserve_order: config.preserve_order,
            batch_rows: *batch_rows as u64,
            versions: versions.collect(),
        };
        buffer.extend(scan.encode_to_vec());
        Ok(())
    }

    fn try_decode(
        &self,
        buffer: &[u8],
        _: &[PlanRef],
        task: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<PlanRef> {
        let scan = Scan::decode(buffer);
        let Scan {
            pcof_version,
            base,
            filters,
            sort_hint,
            limit,
            preserve_order,
            batch_rows,
            versions,
        } = scan.map_err(|error| plan_datafusion_err!("this is not a pcof scan: {error}"))?;
        if pcof_version != VERSION {
            return plan_err!("the scan comes from {pcof_version:?}, and this is {VERSION}");
        }
        let size = |number: u64| usize::try_from(number).unwrap_or(usize::MAX);

        let context = PhysicalPlanDecodeContext::new(task, self);
        let table = parse_table_schema_from_proto(&base)?;
        let schema = Arc::clone(table.table_schema());
        let sort_hint =
            sort_hint.map(|hint| parse_physical_sort_expr(&hint, &context, &schema, converter));
        let source = PcofSource::new(table)
            .with_filters(parse_physical_exprs(&filters, &context, &schema, converter)?)
            .with_sort_hint(sort_hint.transpose()?)
            .with_cache(task.runtime_env().cache_manager.get_file_metadata_cache())
            .with_batch_size(size(batch_rows));

        let mut config = parse_protobuf_file_scan_config(&base, &context, converter, source)?;
        config.limit = limit.map(size);
        config.preserve_order = preserve_order;
        restore_versions(&mut config, versions)?;
        Ok(DataSourceExec::from_data_source(config))
    }
}

fn restore_versions(config: &mut FileScanConfig, versions: Vec<ObjectVersion>) -> Result<()> {
    if versions.len() != config.file_groups.iter().map(FileGroup::len).sum::<usize>() {
        return plan_err!("the scan does not have one version for each file");
    }
    let mut versions = versions.into_iter();
    for group in &mut config.file_groups {
        let mut files = std::mem::take(group).into_inner();
        for (file, ObjectVersion { e_tag, version }) in files.iter_mut().zip(&mut versions) {
            (file.object_meta.e_tag, file.object_meta.version) = (e_tag, version);
        }
        *group = FileGroup::new(files);
    }
    Ok(())
}
