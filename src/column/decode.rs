//! Decodes pages of one chunk to nulls and integers or strings, short of Arrow arrays.

use std::sync::Arc;

use arrow_buffer::{BooleanBufferBuilder, NullBuffer, ScalarBuffer};
use arrow_schema::DataType;

use super::head::{Head, LaneBuffer};
use super::integers::{ByLane, check_codes};
use super::text::{Text, size_mismatch};
use super::{Column, nulls, predict};
use crate::format::{Cursor, Summary};
use crate::{Error, Result};

pub(crate) struct Decoded {
    pub head: Arc<Head>,
    /// Slots, null or not.
    pub count: usize,
    pub nulls: Option<NullBuffer>,
    pub values: Values,
    /// What the strings must add up to.
    pub text_size: usize,
}

/// The values that are not null.
pub(crate) enum Values {
    None,
    /// Numbers, a dictionary's codes, or the lengths, type ids or keys of a nested column.
    Integers(LaneBuffer),
    Decimal {
        exponent: u8,
        integers: LaneBuffer,
        exceptions: (Vec<i32>, Vec<i64>),
    },
    Words(Vec<Vec<i64>>),
    Text(Text),
}

impl Decoded {
    /// `predictors` are the same pages of the chunk's predictors.
    pub fn new(
        column: &Column,
        head: Arc<Head>,
        pages: &[(&[u8], &Summary)],
        predictors: &[Arc<Decoded>],
    ) -> Result<Self> {
        let total = |count: fn(&Summary) -> u64| {
            pages.iter().map(|(_, summary)| count(summary)).sum::<u64>()
        };
        let (count, null_count) =
            (total(|page| page.value_count) as usize, total(|page| page.null_count) as usize);
        let text_size = text_size(column, total(|page| page.text_size), count, null_count)?;
        let counts: Vec<_> =
            pages.iter().map(|(_, page)| (page.value_count - page.null_count) as usize).collect();
        let cursors = &mut pages.iter().map(|(bytes, _)| Cursor::new(bytes)).collect::<Vec<_>>();

        let mut nulls = None;
        if null_count > 0 {
            let mut bits = BooleanBufferBuilder::new(count);
            for (cursor, (_, page)) in cursors.iter_mut().zip(pages) {
                nulls::parse(
                    cursor,
                    page.value_count as usize,
                    page.null_count as usize,
                    &mut bits,
                )?;
            }
            nulls = Some(NullBuffer::new(bits.finish()));
        }

        let predictors: Vec<_> = predictors
            .iter()
            .map(|predictor| predictor.as_predictor(count))
            .collect::<Result<_>>()?;
        let keys = |weights: &[i64]| {
            if let ([only], [1]) = (&predictors[..], weights) {
                return only.rearranged(nulls.as_ref(), nulls::compact, nulls::compact);
            }
            let terms: Vec<_> =
                predictors.iter().map(LaneBuffer::as_slice).zip(weights.iter().copied()).collect();
            ByLane::Wide(predict::keys(&terms, count, nulls.as_ref()).into())
        };
        let values = match &*head {
            Head::Empty => Values::None,
            Head::Integers(integers) => Values::Integers(integers.decode(cursors, &counts, keys)?),
            Head::Decimal { exponent, exceptions, integers } => Values::Decimal {
                exponent: *exponent,
                exceptions: exceptions.decode(cursors, &counts)?,
                integers: integers.decode(cursors, &counts, keys)?,
            },
            Head::Words(words) => Values::Words(
                words.iter().map(|word| word.decode(cursors, &counts)).collect::<Result<_>>()?,
            ),
            Head::Dictionary { dictionary, codes } => {
                let codes = narrow(codes.decode(cursors, &counts, keys)?)?;
                check_codes(&codes, dictionary.entries().len())?;
                Values::Integers(ByLane::Narrow(codes))
            }
            Head::Text(text) => Values::Text(text.decode(cursors, &counts, text_size)?),
        };
        cursors.iter().try_for_each(Cursor::finish)?;
        Ok(Self { head, count, nulls, values, text_size })
    }

    pub fn present(&self) -> usize {
        self.count - self.nulls.as_ref().map_or(0, NullBuffer::null_count)
    }

    /// Its codes, lengths, type ids or keys.
    pub fn narrow_integers(&self) -> Result<ScalarBuffer<i32>> {
        match &self.values {
            Values::Integers(integers) => narrow(integers.clone()),
            _ if self.present() == 0 => Ok(Vec::new().into()),
            _ => Err(no_values()),
        }
    }

    /// An integer for each of `count` rows, zero where it is null.
    fn as_predictor(&self, count: usize) -> Result<LaneBuffer> {
        match (&self.values, &self.nulls) {
            (Values::Integers(integers) | Values::Decimal { integers, .. }, nulls)
                if self.count == count =>
            {
                Ok(integers.rearranged(nulls.as_ref(), nulls::spread, nulls::spread))
            }
            _ => Err(Error::corrupt("a predictor has no integer for each row")),
        }
    }
}

pub(crate) fn no_values() -> Error {
    Error::corrupt("the index counts values that the chunk does not hold")
}

fn narrow(integers: LaneBuffer) -> Result<ScalarBuffer<i32>> {
    match integers {
        ByLane::Narrow(integers) => Ok(integers),
        ByLane::Wide(_) => Err(Error::corrupt("codes, lengths and keys must be 4 bytes wide")),
    }
}

fn text_size(column: &Column, recorded: u64, count: usize, null_count: usize) -> Result<usize> {
    let recorded = i32::try_from(recorded).map_err(|_| size_mismatch())? as usize;
    match column.data_type() {
        DataType::FixedSizeBinary(width)
            if count.checked_mul(*width as usize) != Some(recorded) =>
        {
            Err(size_mismatch())
        }
        DataType::FixedSizeBinary(width) => Ok((count - null_count) * *width as usize),
        _ => Ok(recorded),
    }
}
