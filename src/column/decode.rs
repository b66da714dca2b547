//! Decodes pages of one chunk to nulls and integers or strings, short of Arrow arrays.

use std::borrow::Cow;
use std::cell::RefCell;
use std::sync::{Arc, OnceLock};

use arrow_buffer::{BooleanBufferBuilder, NullBuffer, ScalarBuffer};
use arrow_schema::DataType;

use super::head::{Head, Integers};
use super::integers::decimal::{FloatBits, to_floats};
use super::integers::{ByLane, LaneBuffer, LaneSlice, Pages, Patched, by_lane, check_codes};
use super::picked::Picked;
use super::predict::nearby::PageLayout;
use super::predict::{Links, Predictors};
use super::text::{
    CheckedStrings, Excerpts, Filled, Sources, Strings, push_integer, size_mismatch,
};
use super::wanted::{Wanted, make_rising, places_in};
use super::{Column, Storage, nulls};
use crate::codec::convert;
use crate::format::{Cursor, StoredStatistics};
use crate::{Error, Result};

/// All or some of the slots of some pages.
pub(crate) struct Decoded {
    pub head: Arc<Head>,
    /// Which slots of the pages it holds, if not all. The other fields are about these alone.
    held: Option<Vec<u32>>,
    /// Slots, null or not.
    pub count: usize,
    pub nulls: Option<NullBuffer>,
    pub values: Values,
    /// What a decimal or a template contributes to a prediction, where that is not its values.
    main_integers: Option<LaneBuffer>,
    /// The links between its slots as keys, once a column that it predicts has needed them.
    links: OnceLock<Arc<Links>>,
    /// The bytes of the strings in all the slots of the pages.
    text_size: usize,
    is_utf8: bool,
}

/// The values that are not null.
pub(crate) enum Values {
    None,
    /// Numbers, a dictionary's codes, or the lengths, type ids or keys of a nested column.
    Integers(LaneBuffer),
    Words(Vec<Vec<i64>>),
    Text(CheckedStrings),
    /// It is spelled out when first needed, since a prediction takes only its main integers.
    Template(Filled, OnceLock<CheckedStrings>),
}

/// What to decode of a chunk.
pub(crate) struct Request<'a> {
    pub column: &'a Column,
    pub pages: &'a [(&'a [u8], &'a StoredStatistics)],
    pub slots: Wanted<'a>,
    /// Whether another column may be predicted from the result.
    pub is_predictor: bool,
    /// For each of the chunk's own predictors, how many slots it has in each of the pages.
    pub predictor_slots: &'a [Vec<usize>],
    /// Given a predictor's number, it decodes at least the given slots of the same pages.
    pub predictor: &'a mut dyn FnMut(usize, Wanted) -> Result<Arc<Decoded>>,
}

impl Decoded {
    pub fn new(head: Arc<Head>, request: Request) -> Result<Self> {
        let Request { column, pages, slots, is_predictor, predictor_slots, predictor } = request;
        let by_page = |count: fn(&StoredStatistics) -> u64| -> Vec<usize> {
            pages.iter().map(|(_, statistics)| count(statistics) as usize).collect()
        };
        let page_slots = by_page(|page| page.slot_count);
        let counts = &by_page(|page| page.slot_count - page.null_count);
        let (slot_count, present) = (page_slots.iter().sum(), counts.iter().sum());
        let recorded_size = pages.iter().map(|(_, page)| page.text_size).sum();
        let text_size = text_size(column, recorded_size, slot_count, present)?;
        let cursors = &mut pages.iter().map(|(bytes, _)| Cursor::new(bytes)).collect::<Vec<_>>();

        let mut nulls = None;
        if present < slot_count {
            let mut bits = BooleanBufferBuilder::new(slot_count);
            for ((cursor, &slots), &count) in cursors.iter_mut().zip(&page_slots).zip(counts) {
                nulls::parse(cursor, slots, slots - count, &mut bits)?;
            }
            nulls = Some(NullBuffer::new(bits.finish()));
        }
        let layout = PageLayout { slots: &page_slots, nulls: nulls.as_ref() };
        let picked = Picked::new(slot_count, layout.nulls, slots.map(Cow::from));
        let wanted = picked.values.as_deref();
        let mut decoded = Self {
            head: Arc::clone(&head),
            held: slots.map(Vec::from),
            count: picked.count,
            nulls: picked.nulls.clone(),
            values: Values::None,
            main_integers: None,
            links: OnceLock::new(),
            text_size,
            is_utf8: column.storage == Storage::Text { utf8: true },
        };

        let predictor = RefCell::new(predictor);
        let key_column = |number: usize, slots: Wanted| {
            if predictor_slots[number] != page_slots {
                let message = "a predictor has other slots than the column that it predicts";
                return Err(Error::corrupt(message));
            }
            predictor.borrow_mut()(number, slots)
        };
        let predictors = &mut Predictors {
            integers: &mut |number, slots| key_column(number, slots)?.as_predictor(slots),
            links: &mut || key_column(0, None)?.links(&page_slots),
            layout,
            wanted_slots: slots,
            wanted_nulls: picked.nulls.as_ref(),
        };
        decoded.values = match &*head {
            Head::Empty => Values::None,
            // Widening here handles each run or dictionary entry once.
            Head::Integers(narrow @ ByLane::Narrow(_))
                if column.data_type().primitive_width() == Some(8) && !is_predictor =>
            {
                let wide = narrow.decode_as(cursors, counts, wanted, predictors, widen)?;
                Values::Integers(ByLane::Wide(wide.into()))
            }
            Head::Integers(integers) => {
                Values::Integers(integers.decode(cursors, counts, wanted, predictors)?)
            }
            Head::Decimal { exponent, patches, integers } => {
                let patched = patches.decode(cursors, counts, wanted)?;
                if is_predictor {
                    decoded.main_integers =
                        Some(integers.decode(cursors, counts, wanted, predictors)?);
                }
                let known = decoded.main_integers.as_ref().map(LaneBuffer::as_slice);
                let decimals = Decimals { exponent: *exponent, patched, integers, known };
                Values::Integers(match column.storage {
                    Storage::Float { width: 4 } => {
                        ByLane::Narrow(decimals.floats(cursors, counts, wanted, predictors)?)
                    }
                    _ => ByLane::Wide(decimals.floats(cursors, counts, wanted, predictors)?),
                })
            }
            Head::Words(words) => {
                let words = words.iter().map(|word| word.decode(cursors, counts, wanted));
                Values::Words(words.collect::<Result<_>>()?)
            }
            Head::Dictionary { dictionary, codes } => {
                let codes = narrow(codes.decode(cursors, counts, wanted, predictors)?)?;
                check_codes(&codes, dictionary.entries().len())?;
                Values::Integers(ByLane::Narrow(codes))
            }
            Head::Template { template, main } => {
                let filled = template.decode(cursors, counts, wanted, text_size)?;
                decoded.main_integers = Some(main.decode(cursors, counts, wanted, predictors)?);
                Values::Template(filled, OnceLock::new())
            }
            Head::Quotes(quotes) => {
                let mut excerpts = |number: usize, mut quoted: Vec<u32>| {
                    let rising = slots.map(|_| make_rising(&mut quoted));
                    let source = predictor.borrow_mut()(number, rising.as_deref())?;
                    source.excerpts(rising.as_deref(), quoted)
                };
                let sources =
                    Sources { layout, page_slots: predictor_slots, excerpts: &mut excerpts };
                let strings = quotes.decode(cursors, counts, wanted, text_size, sources)?;
                Values::Text(decoded.check(strings)?)
            }
            Head::Text(text) => {
                Values::Text(decoded.check(text.decode(cursors, counts, wanted, text_size)?)?)
            }
        };
        cursors.iter().try_for_each(Cursor::finish)?;
        Ok(decoded)
    }

    /// How many of its slots are not null.
    pub fn present(&self) -> usize {
        self.count - self.nulls.as_ref().map_or(0, NullBuffer::null_count)
    }

    /// Whether it has all these slots of the pages.
    pub fn holds(&self, slots: Wanted) -> bool {
        match (&self.held, slots) {
            (None, _) => true,
            (Some(held), Some(slots)) => held == slots || places_in(held, slots).is_some(),
            (Some(_), None) => false,
        }
    }

    /// Panics unless it [`holds`](Self::holds) these slots.
    pub fn pick<'a>(&self, slots: Wanted<'a>) -> Picked<'a> {
        let places = match (&self.held, slots) {
            (None, slots) => slots.map(Cow::from),
            (Some(held), Some(slots)) if held == slots => None,
            (Some(held), slots) => {
                Some(slots.and_then(|slots| places_in(held, slots)).expect("it holds them").into())
            }
        };
        Picked::new(self.count, self.nulls.as_ref(), places)
    }

    /// Its codes, lengths, type ids or keys.
    pub fn narrow_integers(&self) -> Result<ScalarBuffer<i32>> {
        match &self.values {
            Values::Integers(integers) => narrow(integers.clone()),
            _ if self.present() == 0 => Ok(Vec::new().into()),
            _ => Err(no_values()),
        }
    }

    /// The strings of a chunk that has no dictionary.
    pub fn strings(&self) -> Result<&CheckedStrings> {
        match (&self.values, &*self.head, &self.main_integers) {
            (Values::Text(strings), ..) => Ok(strings),
            (
                Values::Template(filled, spelled),
                Head::Template { template, .. },
                Some(ByLane::Wide(main)),
            ) => {
                if let Some(strings) = spelled.get() {
                    return Ok(strings);
                }
                let strings = self.check(template.spell(filled, main)?)?;
                Ok(spelled.get_or_init(|| strings))
            }
            _ => Err(no_values()),
        }
    }

    /// The bytes of some strings that were picked. `measure` is called unless they are all of them.
    pub fn text_size(&self, picked: &Picked, measure: impl FnOnce() -> usize) -> Result<usize> {
        if self.held.is_none() && picked.values.is_none() {
            return Ok(self.text_size);
        }
        Some(measure()).filter(|&size| size <= self.text_size).ok_or_else(size_mismatch)
    }

    fn check(&self, strings: Strings) -> Result<CheckedStrings> {
        if self.held.is_none() && strings.size() != self.text_size {
            return Err(size_mismatch());
        }
        CheckedStrings::new(strings, self.is_utf8)
    }

    /// An integer for each of `slots`, zero where it is null.
    fn as_predictor(&self, slots: Wanted) -> Result<LaneBuffer> {
        let picked = self.pick(slots);
        match (&self.main_integers, &self.values) {
            (Some(integers), _) | (None, Values::Integers(integers)) => Ok(match integers {
                ByLane::Narrow(integers) => ByLane::Narrow(picked.arrange(integers.clone())),
                ByLane::Wide(integers) => ByLane::Wide(picked.arrange(integers.clone())),
            }),
            _ => Err(Error::corrupt("a predictor has no integer for each row")),
        }
    }

    /// It must hold all the slots of its pages, which have `page_slots`.
    fn links(&self, page_slots: &[usize]) -> Result<Arc<Links>> {
        if let Some(links) = self.links.get() {
            return Ok(Arc::clone(links));
        }
        let links = by_lane!(self.as_predictor(None)?, keys => Links::new(&keys, page_slots));
        Ok(Arc::clone(self.links.get_or_init(|| Arc::new(links))))
    }

    /// The text that is quoted from it. `quoted` are positions among `slots`, in any order.
    fn excerpts(&self, slots: Wanted, quoted: Vec<u32>) -> Result<Excerpts> {
        let among = self.pick(slots);
        let picked = Picked::new(among.count, among.nulls.as_ref(), Some(quoted.into()));
        if picked.nulls.is_some() {
            return Err(Error::corrupt("a value quotes a null"));
        }
        let mut positions = picked.values.unwrap_or_default().into_owned();
        if let Some(values) = &among.values {
            positions.iter_mut().for_each(|at| *at = values[*at as usize]);
        }
        let strings = match (&self.values, &*self.head) {
            (_, Head::Dictionary { dictionary, .. }) => {
                let codes = self.narrow_integers()?;
                positions.iter_mut().for_each(|at| *at = codes[*at as usize] as u32);
                dictionary.entries().clone()
            }
            (Values::Integers(integers), Head::Integers(_)) => {
                let mut spelled = Strings::default();
                for at in &mut positions {
                    push_integer(&mut spelled, integers.as_slice().get(*at as usize));
                    *at = spelled.len() as u32 - 1;
                }
                CheckedStrings::new(spelled, false)?
            }
            (_, Head::Text(_) | Head::Template { .. }) => self.strings()?.clone(),
            _ => return Err(Error::corrupt("a quoted column holds neither text nor integers")),
        };
        Ok(Excerpts { strings, positions })
    }
}

/// A chunk of decimals whose patches have been decoded.
struct Decimals<'a> {
    exponent: u8,
    patched: Patched<i64>,
    integers: &'a Integers,
    /// The wanted integers, if they have been decoded too.
    known: Option<LaneSlice<'a>>,
}

impl Decimals<'_> {
    /// The bits of the wanted floats.
    fn floats<F: FloatBits>(
        self,
        pages: &mut Pages,
        counts: &[usize],
        wanted: Wanted,
        predictors: &mut Predictors,
    ) -> Result<ScalarBuffer<F>> {
        let to_floats = |integers: LaneSlice| to_floats::<F>(integers, self.exponent);
        let mut floats = match self.known {
            Some(integers) => to_floats(integers),
            None => self.integers.decode_as(pages, counts, wanted, predictors, to_floats)?,
        };
        for (&at, &bits) in self.patched.positions.iter().zip(&self.patched.values) {
            floats[at as usize] = F::wrap(bits);
        }
        Ok(floats.into())
    }
}

pub(crate) fn no_values() -> Error {
    Error::corrupt("the index counts values that the chunk does not hold")
}

fn widen(integers: LaneSlice) -> Vec<i64> {
    match integers {
        ByLane::Narrow(integers) => convert(integers, i64::from),
        ByLane::Wide(integers) => integers.to_vec(),
    }
}

fn narrow(integers: LaneBuffer) -> Result<ScalarBuffer<i32>> {
    match integers {
        ByLane::Narrow(integers) => Ok(integers),
        ByLane::Wide(_) => Err(Error::corrupt("codes, lengths and keys must be 4 bytes wide")),
    }
}

/// The bytes of the strings that are not null. The index counts a fixed size for null ones too.
fn text_size(column: &Column, recorded: u64, slots: usize, present: usize) -> Result<usize> {
    let recorded = i32::try_from(recorded).map_err(|_| size_mismatch())? as usize;
    match column.data_type() {
        DataType::FixedSizeBinary(width)
            if slots.checked_mul(*width as usize) != Some(recorded) =>
        {
            Err(size_mismatch())
        }
        DataType::FixedSizeBinary(width) => Ok(present * *width as usize),
        _ => Ok(recorded),
    }
}
