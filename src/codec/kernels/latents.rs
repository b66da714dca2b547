//! Reads a batch of one variable's latents: the safe entry to the decoding kernels.

use bytemuck::{Pod, Zeroable};

use super::dispatch::{InstructionSet, KernelPath, with_best_features};
use super::marks::{Marks, OVERREAD, Offsets, bin_step, code_position, offset_position};
use super::portable;
use super::sparse::{self, SparseTable};
use super::symbols::{SymbolTable, Walk};
#[cfg(target_arch = "x86_64")]
use super::{avx2, avx512};
use crate::codec::metadata::{Bin, Binning};
use crate::codec::number::{Word, low_ones};
use crate::codec::{BATCH, LANES};

/// Room for a batch of latents, aligned for vector stores.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Batch([u64; BATCH]);

// SAFETY: an array of integers whose size is a multiple of the alignment, so without padding.
unsafe impl Zeroable for Batch {}
// SAFETY: as above.
unsafe impl Pod for Batch {}

impl Default for Batch {
    fn default() -> Self {
        Self::zeroed()
    }
}

impl Batch {
    #[inline(always)]
    pub fn words<W: Word>(&mut self) -> &mut [W; BATCH] {
        bytemuck::cast_slice_mut(&mut self.0).first_chunk_mut().unwrap()
    }
}

/// Calls the kernel of this name that belongs to a path.
macro_rules! on_path {
    ($path:expr, $kernel:ident($($argument:expr),*)) => {
        match $path.instruction_set() {
            InstructionSet::Portable => portable::$kernel($($argument),*),
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => avx2::$kernel($($argument),*),
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512 => avx512::$kernel($($argument),*),
        }
    };
}

/// Where one page stands in one variable, and the space to decode it in.
pub struct Stream<'a, W> {
    pub bytes: &'a [u8],
    /// The next bit of `bytes`.
    pub position: &'a mut usize,
    /// The state of the four tANS lanes. A page begins with what [`LatentTable::start`] gives.
    pub lanes: &'a mut [u32; LANES],
    pub latents: &'a mut [W; BATCH],
}

/// How the bin of each latent is found.
enum Symbols {
    /// By walking the tANS table one symbol at a time.
    Coded(SymbolTable),
    /// By skipping through the table, because nearly all latents are the same.
    Sparse(SparseTable),
    /// With one bin there are no codes, and every batch has the same marks.
    Fixed(Box<Marks>),
    /// With one bin and no offsets, every latent is this one.
    Constant(u64),
}

/// How a bin's tag gives its lower bound.
enum Lowers {
    /// Every latent is at most `u32::MAX` above this least one, and a tag is the distance from it
    /// to the bin's lower bound. Such latents need no lookup, and fit 32-bit lanes.
    Near(u64),
    /// The latents are too far apart for that, so a tag is an index into these lower bounds. They
    /// are padded to a length that is a power of two and at least 8, so that kernels can load whole
    /// vectors and can mask an index.
    Far(Vec<u64>),
}

/// All that it takes to decode one variable of a chunk.
pub struct LatentTable {
    symbols: Symbols,
    lowers: Lowers,
    max_latent_bits: usize,
    max_offset_bits: u32,
}

impl LatentTable {
    /// Builds the table. `shift` is added to every latent that it reads, with wrapping. In those
    /// latents, the bits above the variable's width mean nothing.
    pub fn new(binning: &Binning, shift: u64) -> Self {
        let bins = &binning.bins;
        let max_offset_bits = binning.max_offset_bits();
        assert!(max_offset_bits <= binning.width && binning.width <= 64);
        let least = bins.iter().map(|bin| bin.lower).min().unwrap_or(0);
        let near = binning.width <= 32
            || bins.iter().all(|bin| {
                (bin.lower - least).saturating_add(low_ones(bin.offset_bits)) <= u32::MAX.into()
            });
        let bin_steps = bins.iter().enumerate().map(|(index, bin)| {
            bin_step(bin.offset_bits, if near { (bin.lower - least) as u32 } else { index as u32 })
        });
        let symbols = if bins.len() > 1 {
            let bin_steps: Vec<u64> = bin_steps.collect();
            let table = with_best_features(
                #[inline(always)]
                || SymbolTable::new(binning, &bin_steps),
            );
            match SparseTable::common_bin(binning) {
                Some(bin) => Symbols::Sparse(SparseTable::new(table, bin_steps[bin])),
                None => Symbols::Coded(table),
            }
        } else if max_offset_bits > 0 {
            Symbols::Fixed(Marks::repeating(bin_step(max_offset_bits, 0)))
        } else {
            Symbols::Constant(least.wrapping_add(shift))
        };
        let lowers = if near {
            Lowers::Near(least.wrapping_add(shift))
        } else {
            let lower =
                |index| bins.get(index).map_or(0, |bin: &Bin| bin.lower.wrapping_add(shift));
            Lowers::Far((0..bins.len().next_power_of_two().max(8)).map(lower).collect())
        };
        Self {
            symbols,
            lowers,
            max_offset_bits,
            max_latent_bits: (binning.table_log + max_offset_bits) as usize,
        }
    }

    /// The one latent that the variable has, if it takes no bits.
    pub fn constant(&self) -> Option<u64> {
        if let Symbols::Constant(latent) = self.symbols { Some(latent) } else { None }
    }

    /// About how many bytes the table takes on the heap.
    pub fn memory_size(&self) -> usize {
        let symbols = match &self.symbols {
            Symbols::Coded(table) => table.memory_size(),
            Symbols::Sparse(table) => table.memory_size(),
            Symbols::Fixed(_) => size_of::<Marks>(),
            Symbols::Constant(_) => 0,
        };
        match &self.lowers {
            Lowers::Near(_) => symbols,
            Lowers::Far(lowers) => symbols + size_of_val(&lowers[..]),
        }
    }

    /// The most bits that one latent takes.
    pub fn max_latent_bits(&self) -> usize {
        self.max_latent_bits
    }

    /// The lanes of a page that starts from these slots.
    #[inline]
    pub fn start(&self, slots: [u32; LANES]) -> [u32; LANES] {
        if let Symbols::Sparse(table) = &self.symbols { table.start(slots) } else { slots }
    }

    /// Reads `count` latents from each stream, and may overwrite the rest of its batch.
    ///
    /// Panics unless each has the bytes for the longest possible latents and [`OVERREAD`] more.
    #[inline(always)]
    pub fn read<W: Word, const N: usize>(
        &self,
        path: KernelPath,
        streams: &mut [Stream<W>; N],
        marks: &mut [Marks; N],
        count: usize,
    ) {
        streams.iter().for_each(|stream| self.assert_room(stream, count));
        match &self.symbols {
            Symbols::Coded(table) => {
                // SAFETY: the path proves its features, and the count and lengths were checked.
                unsafe { on_path!(path, walk(table, &mut walks(streams), marks, count)) };
                for (stream, marks) in streams.iter_mut().zip(marks) {
                    // SAFETY: as above, and the walk has just made these marks.
                    unsafe { self.read_offsets(path, stream, marks, count) };
                }
            }
            Symbols::Sparse(table) => path.run(
                #[inline(always)]
                || {
                    let progress = table.walk(&mut walks(streams), marks, count);
                    for (page, (listed, end)) in progress.into_iter().enumerate() {
                        let stream = &mut streams[page];
                        *stream.position = *stream.position / 8 * 8 + end;
                        stream.latents.fill(W::cut(self.lower(table.common_tag())));
                        self.patch(stream, &marks[page].all()[..listed]);
                    }
                },
            ),
            Symbols::Fixed(marks) => {
                for stream in streams {
                    // SAFETY: the count and lengths were checked, and the marks are this table's.
                    unsafe { self.read_offsets(path, stream, marks, count) };
                }
            }
            Symbols::Constant(latent) => path.run(
                #[inline(always)]
                || {
                    streams
                        .iter_mut()
                        .for_each(|stream| stream.latents[..count].fill(W::cut(*latent)))
                },
            ),
        }
    }

    /// Moves a stream past `count` latents, and may overwrite its batch. Panics as [`Self::read`].
    pub fn skip<W: Word>(
        &self,
        path: KernelPath,
        stream: Stream<W>,
        marks: &mut Marks,
        count: usize,
    ) {
        self.assert_room(&stream, count);
        let (streams, marks) = (&mut [stream], std::array::from_mut(marks));
        let marks = match &self.symbols {
            Symbols::Coded(table) => {
                // SAFETY: the path proves its features, and the count and lengths were checked.
                unsafe { on_path!(path, walk(table, &mut walks(streams), marks, count)) };
                marks[0].all()
            }
            Symbols::Fixed(marks) => marks.all(),
            Symbols::Sparse(_) | Symbols::Constant(_) => {
                return self.read(path, streams, marks, count);
            }
        };
        let code_bits = code_position(marks[count]) - code_position(marks[0]);
        *streams[0].position += code_bits + offset_position(marks[count]);
    }

    /// Checks what the kernels rely on: that `count` of the longest latents cannot run out of
    /// bytes.
    #[inline(always)]
    fn assert_room<W>(&self, stream: &Stream<W>, count: usize) {
        assert!(count <= BATCH);
        let room = stream.bytes.len().saturating_sub(*stream.position / 8);
        assert!(room > (count * self.max_latent_bits).div_ceil(8) + OVERREAD);
    }

    /// The lower bound of the bin that has this tag.
    #[inline(always)]
    fn lower(&self, tag: u32) -> u64 {
        match &self.lowers {
            Lowers::Near(least) => least.wrapping_add(tag.into()),
            Lowers::Far(lowers) => lowers[tag as usize],
        }
    }

    /// Reads the offsets of the events that a sparse table has listed.
    #[inline(always)]
    fn patch<W: Word>(&self, stream: &mut Stream<W>, events: &[u64]) {
        let mut position = *stream.position;
        for &event in events {
            let (index, offset_bits, tag) = sparse::unpack(event);
            let bytes = stream.bytes[position / 8..position / 8 + 16].try_into().unwrap();
            let offset =
                (u128::from_le_bytes(bytes) >> (position % 8)) as u64 & low_ones(offset_bits);
            stream.latents[index] = W::cut(self.lower(tag).wrapping_add(offset));
            position += offset_bits as usize;
        }
        *stream.position = position;
    }

    /// Moves the stream past the codes that the walk has read, and reads the offsets that follow
    /// them.
    ///
    /// # Safety
    /// The stream and count pass the checks of [`Self::read`], and the marks up to the count are
    /// sums of this table's steps.
    #[inline(always)]
    unsafe fn read_offsets<W: Word>(
        &self,
        path: KernelPath,
        stream: &mut Stream<W>,
        marks: &Marks,
        count: usize,
    ) {
        let marks = marks.all();
        let start = *stream.position + code_position(marks[count]) - code_position(marks[0]);
        let length = offset_position(marks[count]);
        *stream.position = start + length;
        let bytes = &stream.bytes[start / 8..];
        let offsets =
            &Offsets { bytes, first_bit: start % 8, marks, count, max_width: self.max_offset_bits };
        // SAFETY: the path proves its features. The marks rise by no more than the longest latents,
        // for which there are bytes, so `offsets` keeps its invariant. Their tags are this table's,
        // so those of far bins are indexes of `lowers`.
        unsafe {
            match &self.lowers {
                Lowers::Near(least) => {
                    let (least, out) = (W::cut(*least), &mut *stream.latents);
                    // A batch in which no latent has offset bits needs only the lower bounds.
                    match length {
                        0 => on_path!(path, near_lowers(offsets, least, out)),
                        _ if matches!(self.symbols, Symbols::Fixed(_))
                            && path.instruction_set() == InstructionSet::Portable =>
                        {
                            portable::even_latents(offsets, least, out)
                        }
                        _ => on_path!(path, near_latents(offsets, least, out)),
                    }
                }
                Lowers::Far(lowers) => {
                    let out = bytemuck::cast_slice_mut(stream.latents).try_into().expect("64 bits");
                    match length {
                        0 => on_path!(path, far_lowers(offsets, lowers, out)),
                        _ => on_path!(path, far_latents(offsets, lowers, out)),
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn walks<'a, W, const N: usize>(streams: &'a mut [Stream<W>; N]) -> [Walk<'a>; N] {
    streams.each_mut().map(|stream| Walk {
        bytes: &stream.bytes[*stream.position / 8..],
        first_bit: *stream.position % 8,
        lanes: stream.lanes,
    })
}

/// Replaces each of the first `count` values by `total` plus the values before it. Returns the
/// total after them if they are a whole batch. May overwrite the rest of the batch.
#[inline]
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_unsafe, reason = "the portable one is safe"))]
pub fn running_sum<W: Word>(
    path: KernelPath,
    values: &mut [W; BATCH],
    count: usize,
    total: W,
) -> W {
    // SAFETY: the path proves its features, and these kernels ask for nothing else.
    unsafe { on_path!(path, running_sum(values, count, total)) }
}
