//! Decodes one page, or two in lockstep, a batch at a time.

use std::cell::Cell;
use std::ops::Range;

use super::cursor::Cursor;
use super::delta::Predictor;
use super::join::join;
use crate::codec::bits::BitReader;
use crate::codec::kernels::{Batch, KernelPath, LatentTable, Marks, OVERREAD, Output, Stream};
use crate::codec::metadata::{Binning, DeltaCoding};
use crate::codec::number::{Bits, Word};
use crate::codec::{BATCH, ChunkMetadata, LANES};
use crate::{Error, Result};

// The indexes of the variables, in the order in which a page holds them.
const LOOKBACKS: usize = 0;
const PRIMARY: usize = 1;
const SECONDARY: usize = 2;

/// The working space for two pages. Each thread keeps one, so that decoding allocates nothing.
#[derive(Default)]
struct Scratch {
    marks: [Marks; 2],
    pages: [PageScratch; 2],
}

#[derive(Default)]
struct PageScratch {
    batches: [Batch; 3],
    /// The cursor's padded copy of the end of the page.
    end: Vec<u8>,
}

thread_local! {
    static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) };
}

/// One of the sequences of latents that a page interleaves.
struct Variable {
    table: LatentTable,
    width: u32,
    table_log: u32,
    has_bins: bool,
    has_delta: bool,
    /// A page has this many fewer latents than numbers, because its delta state stands for the
    /// first ones.
    omitted: usize,
}

/// A chunk's metadata with the tables built from it.
pub(super) struct Chunk {
    pub metadata: ChunkMetadata,
    variables: [Option<Variable>; 3],
    /// The most bits that one number takes, over all variables.
    max_number_bits: usize,
}

/// A page to decode.
pub(super) struct Request<'a> {
    pub bytes: &'a [u8],
    /// How many numbers the page holds.
    pub count: usize,
    /// The positions of the numbers to write out.
    pub wanted: Range<usize>,
}

/// How far the decoding of a page has come.
struct Page<'a, W> {
    cursor: Cursor<'a>,
    count: usize,
    wanted: Range<usize>,
    lanes: [[u32; LANES]; 3],
    predictors: [Predictor<W>; 3],
    batches: &'a mut [Batch; 3],
}

impl<W: Word> Page<'_, W> {
    #[inline]
    fn stream(&mut self, variable: usize) -> Stream<'_, W> {
        let (bytes, position) = self.cursor.bytes_and_position();
        let (lanes, latents) = (&mut self.lanes[variable], self.batches[variable].words());
        Stream { bytes, position, lanes, latents }
    }
}

impl Chunk {
    pub fn new(metadata: ChunkMetadata) -> Self {
        let state_length = metadata.delta.state_length();
        let variable = |binning: &Binning, has_delta: bool, omitted| Variable {
            // Deltas are stored with the middle value added. Shifting the bins by that value
            // removes it again, at no cost for each latent.
            table: LatentTable::new(binning, u64::from(has_delta) << (binning.width - 1)),
            width: binning.width,
            table_log: binning.table_log,
            has_bins: !binning.bins.is_empty(),
            has_delta,
            omitted,
        };
        let has_delta = metadata.delta != DeltaCoding::None;
        let variables = [
            metadata.lookbacks.as_ref().map(|binning| variable(binning, false, state_length)),
            Some(variable(&metadata.primary, has_delta, state_length)),
            metadata.secondary.as_ref().map(|binning| match metadata.delta_on_secondary {
                true => variable(binning, true, state_length),
                false => variable(binning, false, 0),
            }),
        ];
        let max_number_bits =
            variables.iter().flatten().map(|variable| variable.table.max_latent_bits()).sum();
        Self { metadata, variables, max_number_bits }
    }

    fn variables(&self) -> impl Iterator<Item = (usize, &Variable)> {
        self.variables
            .iter()
            .enumerate()
            .filter_map(|(index, found)| Some((index, found.as_ref()?)))
    }

    pub fn memory_size(&self) -> usize {
        let bins = self.metadata.binnings().map(|binning| size_of_val(&binning.bins[..]));
        let tables = self.variables().map(|(_, variable)| variable.table.memory_size());
        size_of_val(&self.metadata.dictionary[..]) + bins.chain(tables).sum::<usize>()
    }

    /// Decodes one or two pages. Returns the size in bytes of each whose last number is wanted, and
    /// 0 for any other.
    pub fn decode<B: Bits, const N: usize>(
        &self,
        pages: [Request; N],
        outputs: &mut [Output<B>; N],
    ) -> Result<[usize; N]> {
        let mut scratch = SCRATCH.try_with(Cell::take).ok().flatten().unwrap_or_default();
        let mut sizes = [0; N];
        let Scratch { marks, pages: [one, other] } = &mut *scratch;
        let result = self.open(&pages[0], one).and_then(|first| match pages.get(1) {
            Some(second) => {
                let pages = &mut [first, self.open(second, other)?];
                self.decode_batches(pages, marks, outputs, &mut sizes)
            }
            None => self.decode_batches(&mut [first], marks, outputs, &mut sizes),
        });
        // This only fails while the thread is ending, when the space is of no more use.
        let _ = SCRATCH.try_with(|kept| kept.set(Some(scratch)));
        result.map(|()| sizes)
    }

    /// Reads the delta states and start slots with which a page begins.
    #[inline]
    fn open<'a, W: Word>(
        &self,
        request: &Request<'a>,
        scratch: &'a mut PageScratch,
    ) -> Result<Page<'a, W>> {
        let (bytes, count, wanted) = (request.bytes, request.count, request.wanted.clone());
        let mut reader = BitReader::new(bytes);
        let mut lanes = [[0; LANES]; 3];
        let mut predictors = [const { Predictor::None }; 3];
        for (index, variable) in self.variables() {
            if !variable.has_bins && count > variable.omitted {
                return Err(Error::corrupt("a Pco page has latents but its chunk has no bins"));
            }
            if variable.has_delta {
                let reached = wanted.end.next_multiple_of(BATCH).min(count);
                predictors[index] =
                    Predictor::parse(&self.metadata.delta, &mut reader, variable.width, reached)?;
            }
            let starts = reader.read(LANES as u32 * variable.table_log)?;
            let slot =
                |lane| starts >> (lane as u32 * variable.table_log) & u64::ones(variable.table_log);
            lanes[index] = variable.table.start(std::array::from_fn(|lane| slot(lane) as u32));
        }
        let cursor = Cursor::new(bytes, reader.align()?, &mut scratch.end);
        Ok(Page { cursor, count, wanted, lanes, predictors, batches: &mut scratch.batches })
    }

    /// Decodes the pages up to their last wanted numbers, and notes the sizes of those that reach
    /// their end.
    fn decode_batches<B: Bits>(
        &self,
        pages: &mut [Page<B::Word>],
        marks: &mut [Marks; 2],
        outputs: &mut [Output<B>],
        sizes: &mut [usize],
    ) -> Result<()> {
        let path = KernelPath::current();
        let longest = pages.iter().map(|page| page.count).max().unwrap_or(0);
        // The four extra bytes allow for each variable starting or ending in the middle of a byte.
        let room = longest.min(BATCH) * self.max_number_bits / 8 + 4 + OVERREAD;
        let end = pages.iter().map(|page| page.wanted.end).max().unwrap_or(0);
        for done in (0..end).step_by(BATCH) {
            pages.iter_mut().for_each(|page| page.cursor.make_room(room));
            outputs.iter().for_each(Output::prefetch);
            self.read_latents(path, pages, marks, done);
            for (page, output) in pages.iter_mut().zip(&mut *outputs) {
                page.cursor.check()?;
                if done < page.wanted.end {
                    self.write_numbers(path, page, done, output)?;
                }
            }
        }
        for (page, size) in pages.iter().zip(sizes) {
            if page.wanted.end == page.count {
                *size = page.cursor.finish()?;
            }
        }
        Ok(())
    }

    /// Reads each variable's batch that follows the first `done` latents.
    fn read_latents<W: Word>(
        &self,
        path: KernelPath,
        pages: &mut [Page<W>],
        marks: &mut [Marks; 2],
        done: usize,
    ) {
        for (index, variable) in self.variables() {
            let table = &variable.table;
            if done > 0 && !variable.has_delta && table.constant().is_some() {
                // Every batch of this variable is the same, and the first is still in its buffer.
                continue;
            }
            let count =
                |page: &Page<W>| page.count.saturating_sub(variable.omitted + done).min(BATCH);
            // Batches before the first wanted number matter only if later batches build on them.
            let is_needed = variable.has_delta || index == LOOKBACKS || table.constant().is_some();
            match pages {
                [page] if !is_needed && done + BATCH <= page.wanted.start => {
                    let count = count(page);
                    table.skip(path, page.stream(index), &mut marks[0], count);
                }
                [first, second] if count(first) == count(second) => {
                    let count = count(first);
                    table.read(
                        path,
                        &mut [first.stream(index), second.stream(index)],
                        marks,
                        count,
                    );
                }
                _ => {
                    for page in &mut *pages {
                        let count = count(page);
                        table.read(
                            path,
                            &mut [page.stream(index)],
                            std::array::from_mut(&mut marks[0]),
                            count,
                        );
                    }
                }
            }
        }
    }

    /// Undoes the deltas of the batch that follows the first `done` numbers, and writes those of
    /// its numbers that are wanted.
    fn write_numbers<B: Bits>(
        &self,
        path: KernelPath,
        page: &mut Page<B::Word>,
        done: usize,
        output: &mut Output<B>,
    ) -> Result<()> {
        let count = (page.count - done).min(BATCH);
        let batches = page.batches.each_mut().map(Batch::words::<B::Word>);
        let [lookbacks, primary, secondary] = batches;
        const { assert!(LOOKBACKS == 0 && PRIMARY == 1 && SECONDARY == 2) };
        let delta = &self.metadata.delta;
        page.predictors[PRIMARY].undo(path, delta, primary, lookbacks, done, count)?;
        page.predictors[SECONDARY].undo(path, delta, secondary, lookbacks, done, count)?;
        let wanted = page.wanted.start.saturating_sub(done)..count.min(page.wanted.end - done);
        if wanted.is_empty() {
            return Ok(());
        }
        join(path, &self.metadata, &primary[wanted.clone()], &secondary[wanted], output)
    }
}
