//! Reads a batch of one variable's latents: the safe entry to the decoding kernels.

use bytemuck::{Pod, Zeroable};

use super::dispatch::{InstructionSet, KernelPath};
use super::portable;
use super::symbols::{Marks, SymbolTable, Walk, bin_step, code_position, offset_position};
#[cfg(target_arch = "x86_64")]
use super::{avx2, avx512};
use crate::codec::metadata::Binning;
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
    pub slots: &'a mut [u16; LANES],
    pub marks: &'a mut Marks,
    pub latents: &'a mut [W; BATCH],
}

/// The offsets of a batch, as the kernels take them.
///
/// Its invariant is the contract of every offset kernel: `count` is at most `BATCH`, the offset
/// positions of `marks[..=count]` never fall, and `bytes` goes on for [`LatentTable::OVERREAD`]
/// bytes after bit `first_bit` plus the last of them. Later marks hold anything.
#[derive(Clone, Copy)]
pub(super) struct Offsets<'a> {
    pub bytes: &'a [u8],
    /// Under 8.
    pub first_bit: usize,
    pub marks: &'a [u64; BATCH + 1],
    pub count: usize,
}

enum Symbols {
    /// With one bin there are no codes, and every batch has the same marks.
    Fixed(Box<Marks>),
    Coded(SymbolTable),
    /// Nor are there offsets.
    Constant(u64),
}

enum Lowers {
    /// Every latent is at most `u32::MAX` above this, and a tag is its bin's distance from it.
    Near(u64),
    /// A tag is an index into these.
    Far(Vec<u64>),
}

/// All that it takes to decode one variable of a chunk.
pub struct LatentTable {
    symbols: Symbols,
    lowers: Lowers,
    max_latent_bits: usize,
}

impl LatentTable {
    /// How far past the last bit of a batch the kernels may read, in bytes.
    pub const OVERREAD: usize = 80;

    /// A table whose latents all come out greater by `shift`, wrapping. Bits of the results above
    /// the variable's width mean nothing.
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
            Symbols::Coded(super::with_best_features(
                #[inline(always)]
                || SymbolTable::new(binning, &bin_steps),
            ))
        } else if max_offset_bits > 0 {
            Symbols::Fixed(Marks::repeating(bin_step(max_offset_bits, 0)))
        } else {
            Symbols::Constant(least.wrapping_add(shift))
        };
        let lowers = match near {
            true => Lowers::Near(least.wrapping_add(shift)),
            false => Lowers::Far(bins.iter().map(|bin| bin.lower.wrapping_add(shift)).collect()),
        };
        Self { symbols, lowers, max_latent_bits: (binning.table_log + max_offset_bits) as usize }
    }

    /// The one latent that the variable has, if it takes no bits.
    pub fn constant(&self) -> Option<u64> {
        if let Symbols::Constant(latent) = self.symbols { Some(latent) } else { None }
    }

    /// The most bits that one latent takes.
    pub fn max_latent_bits(&self) -> usize {
        self.max_latent_bits
    }

    /// Reads `count` latents from each stream, and may overwrite the rest of its batch.
    ///
    /// Panics unless each has the bytes for the longest possible latents and [`Self::OVERREAD`] more.
    pub fn read<W: Word, const N: usize>(
        &self,
        path: KernelPath,
        mut streams: [Stream<W>; N],
        count: usize,
    ) {
        assert!(count <= BATCH);
        for stream in &streams {
            let room = stream.bytes.len().saturating_sub(*stream.position / 8);
            assert!(room >= (count * self.max_latent_bits).div_ceil(8) + 1 + Self::OVERREAD);
        }
        if let Symbols::Coded(table) = &self.symbols {
            let walks = streams.each_mut().map(|stream| Walk {
                bytes: &stream.bytes[*stream.position / 8..],
                first_bit: *stream.position % 8,
                slots: stream.slots,
                marks: stream.marks,
            });
            // SAFETY: the path proves its features, and the count and lengths were checked above.
            unsafe { on_path!(path, walk(table, walks, count)) }
        }
        for stream in streams {
            let marks = match &self.symbols {
                Symbols::Constant(latent) => {
                    stream.latents[..count].fill(W::cut(*latent));
                    continue;
                }
                Symbols::Fixed(marks) => marks.all(),
                Symbols::Coded(_) => stream.marks.all(),
            };
            let start = *stream.position + code_position(marks[count]) - code_position(marks[0]);
            *stream.position = start + offset_position(marks[count]);
            let offsets =
                Offsets { bytes: &stream.bytes[start / 8..], first_bit: start % 8, marks, count };
            // SAFETY: the path proves its features. The marks are sums of this table's steps, so
            // they rise by no more than the longest latents, for which there are bytes.
            unsafe { self.add_offsets(path, offsets, stream.latents) }
        }
    }

    /// # Safety
    /// `offsets` keeps its invariant.
    #[inline(always)]
    unsafe fn add_offsets<W: Word>(
        &self,
        path: KernelPath,
        offsets: Offsets,
        out: &mut [W; BATCH],
    ) {
        let empty = offset_position(offsets.marks[offsets.count]) == 0;
        // SAFETY: the path proves its features, and the caller vouches for the offsets.
        unsafe {
            match &self.lowers {
                Lowers::Near(least) if empty => {
                    on_path!(path, near_lowers(offsets, W::cut(*least), out))
                }
                Lowers::Near(least) => on_path!(path, near_latents(offsets, W::cut(*least), out)),
                Lowers::Far(lowers) => {
                    let out = bytemuck::cast_slice_mut(out).try_into().expect("64-bit words");
                    if empty {
                        portable::far_lowers(offsets, lowers, out);
                    } else {
                        on_path!(path, far_latents(offsets, lowers, out));
                    }
                }
            }
        }
    }
}

/// Replaces each of the first `count` values by `total` plus the values before it. Returns the
/// total after them if they are a whole batch. May overwrite the rest of the batch.
#[inline]
pub fn running_sum<W: Word>(
    path: KernelPath,
    values: &mut [W; BATCH],
    count: usize,
    total: W,
) -> W {
    // SAFETY: the path proves its features, and these kernels ask for nothing else.
    unsafe { on_path!(path, running_sum(values, count, total)) }
}
