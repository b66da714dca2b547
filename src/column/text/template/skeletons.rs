//! Finds the skeletons that some strings share, and chooses a stream for each field.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use foldhash::fast::FixedState;
use hashbrown::{HashMap, HashSet};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::field::{Field, Kind};
use super::scan::{Found, scan};
use super::{MAIN_STREAM, MOST_FIELDS};
use crate::format::Put;

/// Only this many bytes of a string are searched for fields.
const SEARCHED_BYTES: usize = 1024;

/// Once this many skeletons have been seen, new ones are ignored. That bounds the memory.
const MOST_CANDIDATES: usize = 1 << 14;

/// A skeleton must serve this many strings to be kept.
const LEAST_USES: usize = 3;

/// The skeletons and the streams are parsed even to read one row, so the writer keeps fewer than the
/// format allows.
const KEPT_SKELETONS: usize = 1024;
const KEPT_SKELETON_BYTES: usize = 1 << 16;
const OWN_STREAMS: usize = 32;

/// A field shares a stream with others of its kind unless it has this many values in each page.
const LEAST_VALUES_PER_PAGE: usize = 32;

/// How much of each string its skeleton covers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Extent {
    Whole,
    /// This many fields at its start. What follows them is one text field.
    Start {
        fields: usize,
    },
}

impl Extent {
    /// Replaces `found` by the fields of `string`, and returns the part that a skeleton would cover.
    /// `None` if the string is too long to be covered whole.
    pub(super) fn scan<'a>(self, string: &'a [u8], found: &mut Vec<Found>) -> Option<&'a [u8]> {
        match self {
            Self::Whole if string.len() > SEARCHED_BYTES => return None,
            Self::Whole => scan(string, usize::MAX, found),
            Self::Start { fields } => {
                scan(&string[..string.len().min(SEARCHED_BYTES)], fields, found);
                return found.last().map(|last| &string[..last.bytes.end]);
            }
        }
        Some(string)
    }
}

/// Writes a string's *shape*: the literals and the kinds of its fields. Strings of one shape share a
/// skeleton. A shape leaves out how many digits a number has, because only after all the strings
/// have been seen is it known whether that number is padded with zeros.
pub(super) fn write_shape(string: &[u8], found: &[Found], shape: &mut Vec<u8>) {
    shape.clear();
    let mut done = 0;
    for field in found {
        shape.put_sized(&string[done..field.bytes.start]);
        let digits = if may_be_padded(field.kind) { 0 } else { field.digits };
        shape.extend([field.kind as u8, digits, field.places]);
        done = field.bytes.end;
    }
    shape.put_sized(&string[done..]);
}

fn may_be_padded(kind: Kind) -> bool {
    matches!(kind, Kind::Number | Kind::Fraction)
}

/// A skeleton that some strings have.
pub(super) struct Candidate<'a> {
    pub slots: Vec<FieldSlot<'a>>,
    /// `None` if it ends in a text field instead.
    last_literal: Option<&'a [u8]>,
    uses: usize,
    /// `None` unless it is kept.
    pub code: Option<i32>,
}

/// A field of a candidate, with the literal before it.
pub(super) struct FieldSlot<'a> {
    literal: &'a [u8],
    pub field: Field,
    /// Fields with the same context probably mean the same thing, in whatever skeleton they stand.
    context: Context,
    /// The most digits of a value that started with a zero.
    padded_digits: u8,
}

/// A field's kind, and a hash of what stands before it.
type Context = (Kind, u64);

/// A field's value in one string.
#[derive(Clone, Copy)]
pub(super) struct Value {
    pub value: i64,
    digits: u8,
    starts_with_zero: bool,
}

impl<'a> Candidate<'a> {
    fn new(string: &'a [u8], found: &[Found], extent: Extent) -> Self {
        /// A shorter literal is mere punctuation, such as the dots of an address. It does not tell
        /// what the next field means, so the context of the field before it is mixed in.
        const TELLING_BYTES: usize = 3;
        /// Only the end of a literal names the field after it.
        const NAME_BYTES: usize = 12;
        let (mut done, mut hash) = (0, 0);
        let slot = |found: &Found| {
            let literal = &string[done..found.bytes.start];
            let seed = if literal.len() < TELLING_BYTES { hash } else { 0 };
            hash = xxh3_64_with_seed(&literal[literal.len().saturating_sub(NAME_BYTES)..], seed);
            done = found.bytes.end;
            let Found { kind, digits, places, .. } = *found;
            let field = Field { kind, stream: MAIN_STREAM, digits, places };
            FieldSlot { literal, field, context: (kind, hash), padded_digits: 0 }
        };
        let slots = found.iter().map(slot).collect();
        let last_literal = (extent == Extent::Whole).then(|| &string[done..]);
        Self { slots, last_literal, uses: 0, code: None }
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        for slot in &self.slots {
            out.put_sized(slot.literal);
            slot.field.write(out);
        }
        match self.last_literal {
            Some([]) => {}
            Some(literal) => out.put_sized(literal),
            None => write_text_field(out),
        }
    }

    /// Whether the skeleton spells `values` with the digits that they had.
    pub fn spells(&self, values: &[Value]) -> bool {
        self.slots.iter().zip(values).all(|(slot, value)| match value.starts_with_zero {
            true => value.digits == slot.field.digits,
            false => value.digits >= slot.field.digits,
        })
    }
}

/// A text field with no literal before it.
pub(super) fn write_text_field(skeleton: &mut Vec<u8>) {
    skeleton.put_sized(&[]);
    Field::TEXT.write(skeleton);
}

/// Strings that have been split into skeletons and the values of their fields.
#[derive(Default)]
pub(super) struct Scanned<'a> {
    pub candidates: Vec<Candidate<'a>>,
    /// For each string that has a candidate, its number and the bytes that it covers.
    pub chosen: Vec<Option<(u16, u16)>>,
    /// The fields of those strings, end to end.
    pub values: Vec<Value>,
}

impl<'a> Scanned<'a> {
    pub fn new(strings: impl Iterator<Item = &'a [u8]>, extent: Extent) -> Self {
        let mut all = Self::default();
        let mut by_shape: HashMap<Vec<u8>, u16, FixedState> = HashMap::default();
        let (mut found, mut shape) = (Vec::new(), Vec::new());
        // Neighbours often have the same shape, and comparing it is quicker than looking it up.
        let (mut last_shape, mut chosen) = (Vec::new(), None);
        for string in strings {
            let has_room = all.values.len() < MOST_FIELDS;
            let Some(string) = has_room.then(|| extent.scan(string, &mut found)).flatten() else {
                all.chosen.push(None);
                continue;
            };
            write_shape(string, &found, &mut shape);
            if shape != last_shape {
                chosen = by_shape.get(&shape).copied();
                if chosen.is_none() && all.candidates.len() < MOST_CANDIDATES {
                    chosen = Some(all.candidates.len() as u16);
                    by_shape.insert(shape.clone(), all.candidates.len() as u16);
                    all.candidates.push(Candidate::new(string, &found, extent));
                }
                std::mem::swap(&mut shape, &mut last_shape);
            }
            all.chosen.push(chosen.map(|number| (number, string.len() as u16)));
            let Some(candidate) = chosen.map(|at| &mut all.candidates[at as usize]) else {
                continue;
            };
            candidate.uses += 1;
            for (slot, found) in candidate.slots.iter_mut().zip(&found) {
                let starts_with_zero =
                    may_be_padded(found.kind) && string[found.bytes.start] == b'0';
                slot.field.digits = slot.field.digits.min(found.digits);
                if starts_with_zero {
                    slot.padded_digits = slot.padded_digits.max(found.digits);
                }
                all.values.push(Value {
                    value: found.value,
                    digits: found.digits,
                    starts_with_zero,
                });
            }
        }
        for slot in all.candidates.iter_mut().flat_map(|candidate| &mut candidate.slots) {
            slot.field.digits = slot.field.digits.max(slot.padded_digits);
        }
        all
    }

    /// Gives codes from 1 to the commonest candidates, and returns those in the order of their codes.
    pub fn keep_commonest(&mut self) -> Vec<&mut Candidate<'a>> {
        let mut kept: Vec<_> =
            self.candidates.iter_mut().filter(|candidate| candidate.uses >= LEAST_USES).collect();
        kept.sort_by_key(|candidate| Reverse(candidate.uses));
        kept.truncate(KEPT_SKELETONS);
        let mut table = Vec::new();
        kept.retain(|candidate| {
            candidate.write(&mut table);
            table.len() <= KEPT_SKELETON_BYTES
        });
        kept.iter_mut().zip(1..).for_each(|(candidate, code)| candidate.code = Some(code));
        kept
    }
}

/// Gives each field its stream. Returns how many there are besides the main one, and that one's scale.
///
/// The commonest contexts get a stream each, and the others share one for each kind. The main stream
/// goes to a context that nearly every string has exactly once: a time if there is one, and else
/// the one with the most digits.
pub(super) fn assign_streams(
    kept: &mut [&mut Candidate],
    strings: usize,
    pages: usize,
) -> (u8, u8) {
    #[derive(Default)]
    struct Tally {
        values: usize,
        digits: u8,
        is_repeated_in_a_string: bool,
    }
    let mut tallies: BTreeMap<Context, Tally> = BTreeMap::new();
    for candidate in kept.iter() {
        let mut seen = HashSet::new();
        for slot in &candidate.slots {
            let tally = tallies.entry(slot.context).or_default();
            tally.values += candidate.uses;
            tally.digits = tally.digits.max(slot.field.digits + slot.field.places);
            tally.is_repeated_in_a_string |= !seen.insert(slot.context);
        }
    }
    let main = (tallies.iter())
        .filter(|(_, tally)| !tally.is_repeated_in_a_string && tally.values * 10 >= strings * 9)
        .max_by_key(|((kind, _), tally)| (*kind >= Kind::Date, tally.digits))
        .map(|(context, _)| *context);
    let mut common: Vec<_> =
        tallies.into_iter().filter(|(context, _)| Some(*context) != main).collect();
    common.retain(|(_, tally)| tally.values >= (LEAST_VALUES_PER_PAGE * pages).min(strings / 2));
    common.sort_by_key(|(_, tally)| Reverse(tally.values));
    common.truncate(OWN_STREAMS);

    let mut shared_kinds = Vec::new();
    for slot in kept.iter_mut().flat_map(|candidate| &mut candidate.slots) {
        if Some(slot.context) == main {
            continue;
        }
        let own = common.iter().position(|(context, _)| *context == slot.context);
        let stream = own.unwrap_or_else(|| {
            if !shared_kinds.contains(&slot.field.kind) {
                shared_kinds.push(slot.field.kind);
            }
            common.len() + shared_kinds.iter().take_while(|&&kind| kind != slot.field.kind).count()
        });
        slot.field.stream = stream as u8 + 1;
    }
    ((common.len() + shared_kinds.len()) as u8, main.map_or(0, |(kind, _)| kind.scale()))
}
