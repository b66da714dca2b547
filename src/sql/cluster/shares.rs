//! Which bytes of a scan go to which task.
//!
//! The rules of `datafusion-distributed` are not used, for two reasons. They share out even a scan
//! of one partition, though the operators above such a scan rely on seeing every row. And they cut
//! files that cannot be read from the middle, such as compressed ones.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion_datasource::file_groups::FileGroup;
use datafusion_datasource::source::DataSourceExec;
use datafusion_distributed::{
    DesiredTaskCountEvent, DesiredTaskCountEventResponse, DistributedConfig, DistributedLeafExec,
    ScaleUpLeafNodeEvent, ScaleUpLeafNodeEventResponse,
};

use super::{PlanRef, file_scan};

/// A cut between two shares is moved to a boundary between files if one is near: within the size of
/// a share divided by this.
const SLACK: u64 = 8;

/// How many tasks a scan is divided into. It goes to all workers, unless the plan relies on how it
/// is partitioned: it has only one partition, or declares a partitioning.
pub fn task_count(event: DesiredTaskCountEvent) -> Option<Result<DesiredTaskCountEventResponse>> {
    if event.plan.downcast_ref::<RepartitionExec>().is_some_and(RepartitionExec::preserve_order) {
        return Some(datafusion::common::plan_err!("it needs a shuffle that keeps rows in order"));
    }
    let scan = file_scan(event.plan)?;
    if scan.file_groups.len() < 2 || scan.output_partitioning.is_some() {
        return Some(Ok(DesiredTaskCountEventResponse::maximum(1)));
    }
    let config = DistributedConfig::from_session_config(event.session_config);
    Some(config.map(|config| DesiredTaskCountEventResponse::desired(config.max_tasks_per_stage)))
}

/// Divides a scan among tasks. Each gets one consecutive run of bytes from each partition, so that
/// any order that a partition has still holds within the task.
pub fn divide(event: ScaleUpLeafNodeEvent) -> Option<Result<ScaleUpLeafNodeEventResponse>> {
    let (scan, tasks) = (file_scan(event.plan)?, event.task_count);
    let can_cut =
        scan.file_source.supports_repartitioning() && !scan.file_compression_type.is_compressed();
    let mut empty = scan.clone();
    empty.file_groups.clear();
    if event.plan.output_ordering().is_none() {
        // The order does not hold for the whole scan. It might happen to hold in one task's share,
        // and the engine would then assume that it holds in all of them.
        empty.output_ordering.clear();
    }
    let mut shares = vec![empty; tasks];
    for (partition, group) in scan.file_groups.iter().enumerate() {
        // When there is little data, only the first runs have any. Rotating them among the tasks
        // spreads the load.
        for (number, run) in runs(group, tasks, can_cut).into_iter().enumerate() {
            shares[(partition + number) % tasks].file_groups.push(run);
        }
    }
    let shares = shares.into_iter().map(|share| DataSourceExec::from_data_source(share) as PlanRef);
    let leaf = DistributedLeafExec::try_new(Arc::clone(event.plan), shares);
    Some(leaf.map(|leaf| ScaleUpLeafNodeEventResponse::new(Arc::new(leaf))))
}

/// Cuts a group into `count` consecutive runs of about equal bytes.
fn runs(group: &FileGroup, count: usize, can_cut: bool) -> Vec<FileGroup> {
    let total: u64 = group.iter().map(|file| file.effective_size()).sum();
    let share = total.div_ceil(count as u64).max(1);
    let mut runs = vec![FileGroup::default(); count];
    let mut offset = 0;
    for file in group.iter() {
        let ((start, end), size) = (file.range(), file.effective_size());
        let slack = if can_cut { share / SLACK } else { size };
        // Run `n` begins at byte `n * share` of the group: this is where that is in the file.
        let cut = |run: u64| match (run * share).saturating_sub(offset).min(size) {
            at if at <= slack && at < size - at => start,
            at if size - at <= slack => end,
            at => start + at,
        };
        let last = ((offset + size) / share).min(count as u64 - 1);
        for run in (offset / share).min(last)..=last {
            let (from, to) = (cut(run), if run == last { end } else { cut(run + 1) });
            if from < to {
                runs[run as usize].push(match (from, to) == (start, end) {
                    true => file.clone(),
                    false => file.clone().with_range(from as i64, to as i64),
                });
            }
        }
        offset += size;
    }
    runs
}

#[cfg(test)]
mod tests {
    use datafusion_datasource::PartitionedFile;
    use rand::prelude::*;

    use super::*;

    #[test]
    fn runs_hold_every_byte_once_and_in_order() {
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..2000 {
            let (count, can_cut) = (random.random_range(1..9), random.random());
            let files = (0..random.random_range(0..12)).map(|name| {
                let size = *[0, 1, 3, 40, 41, 300].choose(&mut random).unwrap();
                let file = PartitionedFile::new(name.to_string(), size + 7 * u64::from(can_cut));
                if can_cut { file.with_range(5, 5 + size as i64) } else { file }
            });
            let group: FileGroup = files.collect();
            let bytes = |groups: &[FileGroup]| -> Vec<_> {
                let files = groups.iter().flat_map(FileGroup::iter);
                let of = |file: &PartitionedFile| {
                    let (name, (start, end)) = (file.path().clone(), file.range());
                    (start..end).map(move |byte| (name.clone(), byte))
                };
                files.flat_map(of).collect()
            };
            let runs = runs(&group, count, can_cut);
            let all = bytes(&[group]);
            assert_eq!((runs.len(), &bytes(&runs)), (count, &all));
            let most = all.len().div_ceil(count) * 5 / 4;
            for run in runs {
                match can_cut {
                    true => assert!(bytes(&[run]).len() <= most),
                    false => assert!(run.iter().all(|file| file.range.is_none())),
                }
            }
        }
    }
}
