//! Tells from a sample which templates are worth a trial.

use hashbrown::HashSet;

use super::MOST_FIELDS;
use super::skeletons::{Extent, write_shape};
use crate::column::integers::estimate::sample_positions;
use crate::column::text::Strings;

const SAMPLE_STRINGS: usize = 256;

/// Zstd decodes about this many bytes in the time that one field takes.
const BYTES_PER_FIELD: usize = 6;

/// The most fields that are taken from the start of strings whose rest is free text.
const MOST_STARTING_FIELDS: usize = 8;

/// The strings count as having common starts if the sample has at most this many skeletons for them.
const MOST_STARTS: usize = 24;

/// A template that a sample suggests.
pub(crate) struct Suggestion {
    pub extent: Extent,
    /// Whether it should decode at least as fast as zstd.
    pub is_quick: bool,
}

/// What the sample looks like under one extent.
#[derive(Default)]
struct Survey {
    shapes: usize,
    fields: usize,
    /// The strings whose shape an earlier one had too, and their bytes.
    repeats: usize,
    repeat_bytes: usize,
}

impl Survey {
    fn of(sample: &[&[u8]], extent: Extent) -> Self {
        let (mut survey, mut shapes) = (Self::default(), HashSet::new());
        let (mut found, mut shape) = (Vec::new(), Vec::new());
        for string in sample {
            let Some(covered) = extent.scan(string, &mut found) else { continue };
            write_shape(covered, &found, &mut shape);
            survey.fields += found.len();
            if !shapes.contains(&shape) {
                shapes.insert(shape.clone());
            } else if !found.is_empty() {
                survey.repeats += 1;
                survey.repeat_bytes += string.len();
            }
        }
        Self { shapes: shapes.len(), ..survey }
    }
}

/// The templates that are worth a trial. One that covers whole strings is suggested if most of the
/// text has a common skeleton. One that covers only their first fields is suggested if the strings
/// start alike but go on in many different ways, as the lines of a log do.
pub(crate) fn suggestions(strings: &Strings) -> Vec<Suggestion> {
    let sample: Vec<&[u8]> =
        sample_positions(strings.len(), SAMPLE_STRINGS).map(|at| strings.get(at)).collect();
    let bytes: usize = sample.iter().map(|string| string.len()).sum();
    let whole = Survey::of(&sample, Extent::Whole);
    let fits = |survey: &Survey| survey.fields * strings.len() <= MOST_FIELDS * sample.len();
    let mut suggestions = Vec::new();
    if whole.repeat_bytes * 2 > bytes && fits(&whole) {
        let is_quick = whole.fields * BYTES_PER_FIELD <= bytes;
        suggestions.push(Suggestion { extent: Extent::Whole, is_quick });
    }
    let are_common = |survey: &Survey| {
        fits(survey) && survey.shapes <= MOST_STARTS && survey.repeats * 4 >= sample.len() * 3
    };
    if !are_common(&whole) {
        let extents = (1..=MOST_STARTING_FIELDS).map(|fields| Extent::Start { fields });
        let longest = extents.take_while(|&extent| are_common(&Survey::of(&sample, extent))).last();
        // The rest of each string still has to be decompressed.
        suggestions.extend(longest.map(|extent| Suggestion { extent, is_quick: false }));
    }
    suggestions
}
