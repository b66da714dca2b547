//! Decodes pages of one chunk to nulls and integers or strings, short of Arrow arrays.

use std::sync::{Arc, OnceLock};

use arrow_buffer::{BooleanBufferBuilder, NullBuffer, ScalarBuffer};
use arrow_schema::DataType;

use super::head::Head;
use super::integers::{ByLane, LaneBuffer, check_codes};
use super::predict::Predictors;
use super::predict::nearby::PageLayout;
use super::text::{Quoted, Strings, Text, size_mismatch};
use super::{Column, nulls};
use crate::format::{Cursor, Summary};
use crate::{Error, Result};

pub(crate) struct Decoded {
    pub head: Arc<Head>,
    /// Slots, null or not.
    pub count: usize,
    /// The same for each page.
    page_slots: Vec<usize>,
    pub nulls: Option<NullBuffer>,
    pub values: Values,
    /// What the strings must add up to.
    pub text_size: usize,
    /// All its strings, if they had to be built for another column that quotes them.
    pub built_strings: OnceLock<Strings>,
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
    /// Strings that still lack what they quote from `sources`.
    Quoted {
        text: Quoted,
        sources: Vec<Arc<Decoded>>,
    },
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

        let slots: Vec<_> = pages.iter().map(|(_, page)| page.value_count as usize).collect();
        let layout = PageLayout { slots: &slots, nulls: nulls.as_ref() };
        let integers = match *head {
            Head::Quotes(_) => Vec::new(),
            _ => predictors
                .iter()
                .map(|predictor| predictor.as_predictor(&slots))
                .collect::<Result<_>>()?,
        };
        let keys = &Predictors { integers, layout };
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
            Head::Template { template, main } => {
                let fields = template.decode(cursors, &counts, text_size)?;
                let ByLane::Wide(main) = main.decode(cursors, &counts, keys)? else {
                    return Err(Error::corrupt("a template's fields must be 8 bytes wide"));
                };
                Values::Text(Text::Filled(Box::new(fields.with_main(main))))
            }
            Head::Quotes(quotes) => {
                let theirs: Vec<_> =
                    predictors.iter().map(|source| &source.page_slots[..]).collect();
                let text = quotes.decode(cursors, &counts, layout, &theirs, text_size)?;
                Values::Quoted { text, sources: predictors.to_vec() }
            }
            Head::Text(text) => Values::Text(text.decode(cursors, &counts, text_size)?),
        };
        cursors.iter().try_for_each(Cursor::finish)?;
        Ok(Self {
            head,
            count,
            page_slots: slots,
            nulls,
            values,
            text_size,
            built_strings: OnceLock::new(),
        })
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

    /// An integer for each slot, zero where it is null.
    fn as_predictor(&self, page_slots: &[usize]) -> Result<LaneBuffer> {
        if self.page_slots != page_slots {
            return Err(Error::corrupt(
                "a predictor has other slots than the column that it predicts",
            ));
        }
        let integers = match &self.values {
            Values::Integers(integers) | Values::Decimal { integers, .. } => integers.clone(),
            Values::Text(Text::Filled(template)) => ByLane::Wide(template.main()),
            _ => return Err(Error::corrupt("a predictor has no integer for each row")),
        };
        Ok(integers.rearranged(self.nulls.as_ref(), nulls::spread, nulls::spread))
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
