//! Builds prediction tables and the residuals that go with them.

use std::cmp::Reverse;

use super::{Links, Method, product};
use crate::Result;
use crate::column::draft::Draft;
use crate::column::integers::{Distinct, Lane, Split, StreamEncoder, extremes};
use crate::column::ranges_of;
use crate::format::Put;

/// A key's usual value is taken from at most this many of its rows.
const VOTERS: usize = 31;

/// A chunk's integers, split into what a prediction needs and what is left to store.
pub(crate) struct Predicted<L> {
    method: Method,
    /// The keys of a table, in rising order.
    keys: Vec<i64>,
    /// For a table of ranks, how many of `values` each key has.
    counts: Vec<i32>,
    /// The values of a table, or under [`Method::Latest`] those that are the first of their key.
    values: Vec<L>,
    /// Under [`Method::Latest`], how many of `values` each page has.
    first_counts: Vec<usize>,
    /// Under [`Method::Reference`], how far away the predictor has each value.
    distances: Vec<Option<i32>>,
    /// What the chunk's main stream holds.
    residuals: Vec<L>,
}

/// What the predictors say about each value of a chunk.
pub(crate) enum Clues {
    /// Its key.
    Keys(Vec<i64>),
    /// For [`Method::Reference`]: how many slots away the predictor has the value, if it has it.
    Distances(Vec<Option<i32>>),
    /// For [`Method::Latest`]: where the latest value with its key is.
    Links(Links),
}

impl<L: Lane> Predicted<L> {
    /// `None` if a table would have an entry for most of the values.
    pub fn new(method: Method, values: &[L], clues: Clues) -> Option<Self> {
        let mut predicted = Self {
            method,
            keys: Vec::new(),
            counts: Vec::new(),
            values: Vec::new(),
            first_counts: Vec::new(),
            distances: Vec::new(),
            residuals: Vec::new(),
        };
        match (method, clues) {
            (_, Clues::Distances(distances)) => {
                let alone = values.iter().zip(&distances).filter(|(_, found)| found.is_none());
                predicted.residuals = alone.map(|(&value, _)| value).collect();
                predicted.distances = distances;
            }
            (_, Clues::Links(links)) => {
                (predicted.values, predicted.residuals) = links.split(values);
                predicted.first_counts = links.first_counts;
            }
            (Method::Reference | Method::Latest, Clues::Keys(_)) => return None,
            (Method::Product { factor }, Clues::Keys(keys)) => {
                let residual = |(value, key): (&L, i64)| value.minus(product(key, factor));
                predicted.residuals = values.iter().zip(keys).map(residual).collect();
            }
            (Method::Sum { shift }, Clues::Keys(keys)) => {
                let residual = |(value, key): (&L, i64)| value.minus(L::wrap(key >> shift));
                predicted.residuals = values.iter().zip(keys).map(residual).collect();
            }
            (Method::Lookup, Clues::Keys(keys)) => predicted.fill_lookup(values, &keys)?,
            (Method::Rank, Clues::Keys(keys)) => predicted.fill_ranks(values, &keys)?,
        }
        Some(predicted)
    }

    fn fill_lookup(&mut self, values: &[L], keys: &[i64]) -> Option<()> {
        let distinct = Distinct::of(keys, values.len() / 2)?;
        let groups: Vec<_> =
            ranges_of(distinct.counts().into_iter().map(|count| count as usize)).collect();
        let mut next: Vec<u32> = groups.iter().map(|group| group.start as u32).collect();
        let mut grouped = vec![L::default(); values.len()];
        for (&code, &value) in distinct.codes.iter().zip(values) {
            grouped[next[code as usize] as usize] = value;
            next[code as usize] += 1;
        }
        let usual: Vec<L> = groups.into_iter().map(|group| usual_value(&grouped[group])).collect();
        let residual = |(value, &code): (&L, &i32)| value.minus(usual[code as usize]);
        self.residuals = values.iter().zip(&distinct.codes).map(residual).collect();
        let mut table: Vec<_> =
            distinct.firsts.iter().map(|&at| keys[at as usize]).zip(usual).collect();
        table.sort_unstable_by_key(|&(key, _)| key);
        (self.keys, self.values) = table.into_iter().unzip();
        Some(())
    }

    fn fill_ranks(&mut self, values: &[L], keys: &[i64]) -> Option<()> {
        let ((least_key, greatest_key), (least, greatest)) = (extremes(keys), extremes(values));
        let width = least.into().abs_diff(greatest.into()).saturating_add(1);
        let span = least_key.abs_diff(greatest_key).saturating_add(1).saturating_mul(width);
        let rows = keys.iter().zip(values).map(|(&key, &value)| (key, value));
        let place = |(key, value): (i64, L)| {
            key.abs_diff(least_key) * width + value.into().abs_diff(least.into())
        };
        let go_on = |pairs, _| pairs <= values.len() / 2;
        let pairs = if Distinct::suits_table(span, values.len()) {
            Some(Distinct::by_table(rows.map(|row| place(row) as usize), span as usize))
                .filter(|pairs| go_on(pairs.firsts.len(), 0))
        } else if span < u64::MAX {
            Distinct::by_hash(rows.map(place), go_on)
        } else {
            Distinct::by_hash(rows, go_on)
        }?;

        let mut table: Vec<_> = (pairs.firsts.iter().zip(pairs.counts()).enumerate())
            .map(|(code, (&at, count))| {
                (keys[at as usize], Reverse(count), values[at as usize], code as u32)
            })
            .collect();
        table.sort_unstable();
        let mut ranks = vec![L::default(); table.len()];
        for of_key in table.chunk_by(|one, next| one.0 == next.0) {
            self.keys.push(of_key[0].0);
            self.counts.push(of_key.len() as i32);
            for (rank, &(_, _, value, code)) in of_key.iter().enumerate() {
                self.values.push(value);
                ranks[code as usize] = L::wrap(rank as i64);
            }
        }
        self.residuals = pairs.codes.iter().map(|&code| ranks[code as usize]).collect();
        Some(())
    }

    /// The encoder for what is stored in the pages, given the one for the column's own values.
    fn for_residuals<'a>(&self, encoder: StreamEncoder<'a>) -> StreamEncoder<'a> {
        let encoder = encoder.with_floats(false);
        if self.method == Method::Rank {
            encoder.without_dictionary()
        } else {
            encoder.with_dictionary()
        }
    }

    pub fn estimate(&self, encoder: StreamEncoder) -> f64 {
        let integers = encoder.with_floats(false).without_dictionary();
        let tables = integers.estimate(&self.keys)
            + integers.estimate(&self.counts)
            + encoder.estimate(&self.values);
        let distances = match self.method {
            Method::Reference => integers
                .estimate_patches(&Split::of_present(&self.distances, &[self.distances.len()])),
            _ => 0.0,
        };
        tables + distances + self.for_residuals(encoder).estimate(&self.residuals)
    }

    pub fn draft(
        &self,
        weights: &[i64],
        counts: &[usize],
        encoder: StreamEncoder,
    ) -> Result<Draft> {
        let mut draft = Draft::new(self.method.encoding());
        weights.iter().for_each(|&weight| draft.head.put_signed(weight));
        let integers = encoder.with_floats(false).without_dictionary();
        let mut residual_counts = counts.to_vec();
        match self.method {
            Method::Sum { shift } => draft.head.put_count(shift.into()),
            Method::Product { factor } => draft.head.put_varint(factor.to_bits()),
            Method::Reference => {
                let distances = Split::of_present(&self.distances, counts);
                residual_counts = distances.unpatched_counts(counts);
                draft.append(integers.encode_patches(&distances, counts)?);
            }
            Method::Latest => {
                let pages = residual_counts.iter_mut().zip(&self.first_counts);
                pages.for_each(|(count, firsts)| *count -= firsts);
                draft.append(encoder.encode(&self.values, &self.first_counts)?);
            }
            Method::Lookup | Method::Rank => {
                draft.head.put_count(self.keys.len());
                draft.append_table(integers.encode_table(&self.keys)?);
                if self.method == Method::Rank {
                    draft.append_table(integers.encode_table(&self.counts)?);
                }
                draft.append_table(encoder.encode_table(&self.values)?);
            }
        }
        draft.append(self.for_residuals(encoder).encode(&self.residuals, &residual_counts)?);
        Ok(draft)
    }
}

/// The commonest value if it is common enough to make many residuals zero, and else the median.
fn usual_value<L: Lane>(values: &[L]) -> L {
    let mut voters = [L::default(); VOTERS];
    let voters = &mut voters[..values.len().min(VOTERS)];
    let stride = values.len() / voters.len();
    voters.iter_mut().enumerate().for_each(|(number, voter)| *voter = values[number * stride]);
    voters.sort_unstable();
    let ties = voters.chunk_by(|one, next| one == next);
    let commonest = ties
        .max_by_key(|ties| ties.len())
        .filter(|ties| ties.len() > 1 && ties.len() * 3 > voters.len());
    commonest.map_or(voters[voters.len() / 2], |ties| ties[0])
}
