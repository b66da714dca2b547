//! From numbers to bytes.
//!
//! `detect` chooses the mode and the delta encoding. `split` applies the mode, and `delta` or
//! `lookback` the delta encoding. `histogram`, `partition` and `weights` choose each variable's
//! bins. `coder` and `page` write the bits.
//!
//! Every choice rests on integer arithmetic or on basic IEEE operations in a fixed order, so the
//! bytes are the same on every processor.

mod coder;
mod delta;
mod detect;
mod grouping;
mod histogram;
mod job;
mod log2;
mod lookback;
mod page;
mod partition;
mod sample;
mod span;
mod split;
mod variable;
mod weights;

use std::borrow::Cow;
use std::fmt;

use self::detect::Choice;
pub(super) use self::job::check_options;
use self::job::{Job, check_pages};
use self::lookback::LookbackSearch;
use self::split::Splitter;
use self::variable::{Latents, Variable};
use super::metadata::{DeltaCoding, LOOKBACK_WIDTH};
use super::number::{Bits, Word};
use super::{ChunkMetadata, EncodeOptions, Number};
use crate::Result;

/// Lookback is slow to decode, so it is kept only if it takes at most this share of the bits that
/// the runner-up was estimated to take.
const MAX_LOOKBACK_SHARE: f32 = 0.96;

/// Compresses one chunk: it is analysed when this is made, and its pages are written on request.
///
/// The same numbers, pages and options give the same bytes on every processor. See the
/// [module](super) for an example.
pub struct ChunkEncoder {
    metadata: ChunkMetadata,
    variables: Variables,
}

/// The variables that the chunk has, in the order of [`ChunkMetadata::binnings`].
enum Variables {
    Narrow(Vec<Variable<u32>>),
    Wide(Vec<Variable<u64>>),
}

impl ChunkEncoder {
    /// Analyses 1 to [`MAX_CHUNK_LENGTH`](super::MAX_CHUNK_LENGTH) numbers, to be written as pages
    /// of the given lengths. The lengths sum to the count of numbers, and none is 0.
    ///
    /// # Errors
    /// [`ErrorKind::InvalidArgument`](crate::ErrorKind::InvalidArgument) if the count of numbers or
    /// the lengths are not as above, if the level or the order of deltas is out of range, or if the
    /// mode does not suit `T`.
    pub fn new<T: Number>(
        numbers: &[T],
        page_lengths: &[usize],
        options: &EncodeOptions,
    ) -> Result<Self> {
        check_pages(numbers.len(), page_lengths)?;
        let mode = check_options(options, T::TYPE)?;
        let words: Cow<[<T::Bits as Bits>::Word]> = match size_of::<T>() {
            4.. => bytemuck::cast_slice(numbers).into(),
            _ => numbers
                .iter()
                .map(|&number| bytemuck::cast::<T, T::Bits>(number).to_word())
                .collect(),
        };
        let job = Job { number_type: T::TYPE, page_lengths, mode, options };
        Ok(match size_of::<T>() {
            8 => job.encode_wide(bytemuck::cast_slice(&words)),
            _ => job.encode_narrow(bytemuck::cast_slice(&words)),
        })
    }

    /// How the chunk is encoded.
    pub fn metadata(&self) -> &ChunkMetadata {
        &self.metadata
    }

    /// Appends the chunk metadata to `out`.
    pub fn write_metadata(&self, out: &mut Vec<u8>) {
        self.metadata.write(out);
    }

    /// Appends a page, counted from 0, to `out`.
    ///
    /// # Panics
    /// If the chunk has no such page.
    pub fn write_page(&self, page: usize, out: &mut Vec<u8>) {
        match &self.variables {
            Variables::Narrow(variables) => page::write(&self.metadata, variables, page, out),
            Variables::Wide(variables) => page::write(&self.metadata, variables, page, out),
        }
    }

    /// About how many bytes the metadata and all pages take, worked out from the bins alone.
    pub fn estimated_size(&self) -> usize {
        fn page_bits<W: Word>(variables: &[Variable<W>]) -> u64 {
            let padding = 7 * variables[0].latents.page_count() as u64;
            variables.iter().map(|variable| variable.estimated_bits).sum::<u64>() + padding
        }
        let bits = match &self.variables {
            Variables::Narrow(variables) => page_bits(variables),
            Variables::Wide(variables) => page_bits(variables),
        };
        let mut metadata = Vec::with_capacity(512);
        self.write_metadata(&mut metadata);
        metadata.len() + (bits / 8) as usize
    }
}

impl fmt::Debug for ChunkEncoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ChunkEncoder").field(&self.metadata).finish()
    }
}

impl Job<'_> {
    // These two functions are not generic, so the encoder is compiled once in this crate and not
    // again for each caller and type.
    fn encode_narrow(&self, numbers: &[u32]) -> ChunkEncoder {
        let (metadata, variables) = self.encode(numbers);
        ChunkEncoder { metadata, variables: Variables::Narrow(variables) }
    }

    fn encode_wide(&self, numbers: &[u64]) -> ChunkEncoder {
        let (metadata, variables) = self.encode(numbers);
        ChunkEncoder { metadata, variables: Variables::Wide(variables) }
    }

    /// `numbers` holds the bits of each number.
    fn encode<W: Word>(&self, numbers: &[W]) -> (ChunkMetadata, Vec<Variable<W>>) {
        let Choice { splitter, delta, fallback } = detect::choose(self, numbers);
        let (mut metadata, mut variables) = self.encode_as(numbers, &splitter, delta);
        if let Some((delta, bits_per_number)) = fallback {
            // With Lookback, the first two variables are the lookbacks and the primary latents.
            let bits: u64 = variables[..2].iter().map(|variable| variable.estimated_bits).sum();
            if bits as f32 > MAX_LOOKBACK_SHARE * bits_per_number * numbers.len() as f32 {
                (metadata, variables) = self.encode_as(numbers, &splitter, delta);
            }
        }
        metadata.dictionary = splitter.dictionary;
        (metadata, variables)
    }

    /// Encodes with this mode and delta encoding. The caller has to add the dictionary to the
    /// metadata.
    fn encode_as<W: Word>(
        &self,
        numbers: &[W],
        splitter: &Splitter<W>,
        delta: DeltaCoding,
    ) -> (ChunkMetadata, Vec<Variable<W>>) {
        let (lookbacks, primary, secondary) = self.latents(numbers, splitter, &delta);
        let mut variables = Vec::with_capacity(3);
        let mut bin = |latents| {
            let (variable, binning) = Variable::new(latents, self.options.level);
            variables.push(variable);
            binning
        };
        let metadata = ChunkMetadata {
            number_type: self.number_type,
            mode: splitter.mode,
            dictionary: Vec::new(),
            delta,
            delta_on_secondary: false,
            lookbacks: lookbacks.map(&mut bin),
            primary: bin(primary),
            secondary: secondary.map(&mut bin),
        };
        (metadata, variables)
    }

    /// Makes the lookbacks, primary and secondary latents, a page at a time while it is in cache.
    fn latents<W: Word>(
        &self,
        mut numbers: &[W],
        splitter: &Splitter<W>,
        delta: &DeltaCoding,
    ) -> (Option<Latents<W>>, Latents<W>, Option<Latents<W>>) {
        let width = splitter.primary_width();
        let count = numbers.len();
        let mut primary = Latents::new(width, count);
        let has_secondary = splitter.mode.has_secondary();
        let mut secondary = Latents::new(width, if has_secondary { count } else { 0 });
        let mut lookbacks = match *delta {
            DeltaCoding::Lookback { window_log, .. } => {
                Some((LookbackSearch::new(window_log, width), Latents::new(LOOKBACK_WIDTH, count)))
            }
            _ => None,
        };
        for &length in self.page_lengths {
            let (page, start) = (numbers.split_off(..length).unwrap(), primary.values.len());
            splitter.split(page, &mut primary.values, &mut secondary.values);
            if let Some((search, lookbacks)) = &mut lookbacks {
                primary.states.push(primary.values[start]);
                search.encode(&mut primary.values, start, 1, &mut lookbacks.values);
                lookbacks.end_page();
            } else {
                delta::take_differences(&mut primary, start, delta.state_length());
            }
            primary.end_page();
            secondary.end_page_omitting_constants();
        }
        (lookbacks.map(|(_, latents)| latents), primary, has_secondary.then_some(secondary))
    }
}
