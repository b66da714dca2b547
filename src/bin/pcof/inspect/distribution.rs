//! A histogram made from the bins that Pco keeps in each chunk's head, with no page read.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use arrow::util::display::array_value_to_string;
use futures::{StreamExt, TryStreamExt};
use pcof::Bin;
use pcof::store::AsyncReader;
use serde::Serialize;

use crate::failure::Result;

const BUCKETS: f64 = 24.0;
/// The heads of at most this many row groups are read, spread through the file.
const SAMPLED_ROW_GROUPS: usize = 64;
/// This share of the values at each end goes into the outermost buckets. Otherwise a few outliers
/// would squeeze all the other values into one bucket.
const TAIL: f64 = 0.005;

#[derive(Serialize)]
pub struct Bucket {
    /// Where it starts; it ends where the next one does. The first has no start.
    pub from: Option<String>,
    pub share: f64,
}

/// Empty unless the bins describe most of the values.
pub async fn read(reader: &AsyncReader, column: usize) -> Result<Vec<Bucket>> {
    let metadata = reader.metadata();
    let statistics = metadata.row_group_statistics(column)?;
    let count = metadata.row_groups().len();
    let sampled = (0..count).step_by(count.div_ceil(SAMPLED_ROW_GROUPS).max(1));
    let heads =
        futures::stream::iter(sampled.clone()).map(|group| reader.distribution(column, group));
    let heads: Vec<_> = heads.buffered(16).try_collect().await?;

    let (mut bins, mut all) = (Vec::new(), 0.0);
    for (group, head) in sampled.zip(heads) {
        let present = (statistics.value_counts[group] - statistics.null_counts[group]) as f64;
        all += present;
        let finite = head
            .into_iter()
            .flatten()
            .filter(|bin: &Bin| bin.least.is_finite() && bin.greatest.is_finite());
        bins.extend(finite.map(|bin| (bin.least, bin.greatest, bin.share * present)));
    }
    let described: f64 = bins.iter().map(|bin| bin.2).sum();
    if described == 0.0 || described < 0.9 * all {
        return Ok(Vec::new());
    }
    let data_type = match metadata.columns()[column].field().data_type() {
        DataType::Dictionary(_, values) => values,
        other => other,
    };
    // An integer bin holds its greatest value too.
    let unit = if data_type.is_floating() { 0.0 } else { 1.0 };
    let below = |edge: f64| {
        let part = |&(least, greatest, weight): &(f64, f64, f64)| match greatest + unit - least {
            _ if edge <= least => 0.0,
            width if width > 0.0 => weight * ((edge - least) / width).min(1.0),
            _ => weight,
        };
        bins.iter().map(part).sum::<f64>() / described
    };
    let range = bins
        .iter()
        .fold((f64::MAX, f64::MIN), |(low, high), bin| (low.min(bin.0), high.max(bin.1 + unit)));
    let quantile = |share: f64| {
        let (mut low, mut high) = range;
        for _ in 0..200 {
            let middle = low / 2.0 + high / 2.0;
            *(if below(middle) < share { &mut low } else { &mut high }) = middle;
        }
        high
    };
    let (low, high) = (quantile(TAIL), quantile(1.0 - TAIL));
    let step = round_step((high - low) / BUCKETS).max(unit);
    if !step.is_normal() {
        return Ok(Vec::new());
    }
    let edges = (0..=BUCKETS as u32).map(|at| ((low / step).floor() + f64::from(at)) * step);
    let edges: Vec<_> = edges.take_while(|&edge| edge < high).collect();
    let mut buckets = Vec::new();
    if let Some(share) = edges.first().map(|&edge| below(edge)).filter(|&share| share > 0.0) {
        buckets.push(Bucket { from: None, share });
    }
    for (at, &edge) in edges.iter().enumerate() {
        let share = edges.get(at + 1).map_or(1.0, |&next| below(next)) - below(edge);
        buckets.push(Bucket { from: Some(label(edge, step, data_type)), share });
    }
    Ok(buckets)
}

/// Rounds `step` up to 1, 2 or 5 times a power of ten.
fn round_step(step: f64) -> f64 {
    let power = 10f64.powf(step.log10().floor());
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|digit| digit * power)
        .find(|&round| round >= step)
        .unwrap_or(10.0 * power)
}

/// Formats the edge of a bucket, which is in the units that the file stores, as a value of the
/// column's type.
fn label(edge: f64, step: f64, data_type: &DataType) -> String {
    if data_type.is_temporal() {
        let stored: ArrayRef = Arc::new(Int64Array::from(vec![edge as i64]));
        let width =
            if data_type.primitive_width() == Some(4) { DataType::Int32 } else { DataType::Int64 };
        let value = cast(&stored, &width).and_then(|stored| cast(&stored, data_type));
        if let Ok(text) = value.and_then(|value| array_value_to_string(&value, 0)) {
            return text;
        }
    }
    let divisor = match *data_type {
        DataType::Decimal32(_, scale)
        | DataType::Decimal64(_, scale)
        | DataType::Decimal128(_, scale)
        | DataType::Decimal256(_, scale) => 10f64.powi(scale.into()),
        _ => 1.0,
    };
    let (edge, decimals) =
        (edge / divisor + 0.0, (-((step / divisor).log10() + 1e-9).floor()).max(0.0) as usize);
    if decimals > 9 || edge.abs() >= 1e20 {
        format!("{edge:.3e}")
    } else {
        format!("{edge:.decimals$}")
    }
}
