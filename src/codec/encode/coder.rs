//! Turns one variable's latents into bits: finds each latent's bin, makes the bins' tANS codes from
//! the last to the first, and packs codes and offsets from the first to the last.

use super::histogram::Window;
use crate::codec::bits::Burst;
use crate::codec::kernels::{CodeTable, Codes, RangeTree};
use crate::codec::metadata::Binning;
use crate::codec::number::{Word, low_ones};
use crate::codec::{BATCH, LANES, with_best_features};

/// The tables that encode one variable.
pub(super) struct Coder<W> {
    tree: RangeTree<W>,
    /// If most latents lie in a short window: its start, and the bin of each latent in it. Looking
    /// a bin up there is faster than searching the tree.
    direct: Option<(W, Vec<u16>)>,
    table: CodeTable,
    /// The lower bound and offset bits of each bin.
    bounds: Vec<(W, u32)>,
    max_offset_bits: u32,
}

/// One variable of a page, ready to be packed.
pub(super) struct CodedPage<'a, W> {
    coder: &'a Coder<W>,
    pub latents: &'a [W],
    bins: Vec<u16>,
    codes: Vec<Codes>,
}

impl<W: Word> Coder<W> {
    pub fn new(binning: &Binning, window: Option<Window<W>>) -> Self {
        let bins = &binning.bins;
        let lowers: Vec<W> = bins.iter().map(|bin| W::cut(bin.lower)).collect();
        let direct = window.filter(|_| bins.len() > 1).map(|window| {
            let mut table = Vec::with_capacity(window.length);
            for (index, next) in lowers[1..].iter().enumerate() {
                let end = next.wide().saturating_sub(window.start.wide()).min(window.length as u64);
                table.resize(end as usize, index as u16);
            }
            table.resize(window.length, bins.len() as u16 - 1);
            (window.start, table)
        });
        Self {
            tree: RangeTree::new(&lowers),
            direct,
            table: CodeTable::new(binning),
            bounds: lowers.into_iter().zip(bins.iter().map(|bin| bin.offset_bits)).collect(),
            max_offset_bits: binning.max_offset_bits(),
        }
    }

    /// Writes the bin of each latent, from the window if it lies in there and from the tree if not.
    #[inline(never)]
    fn look_up(&self, start: W, table: &[u16], latents: &[W], bins: &mut [u16]) {
        let bin = |latent: W| {
            let index = usize::try_from(latent.minus(start).wide()).ok();
            index.and_then(|index| table.get(index)).copied().unwrap_or_else(|| self.search(latent))
        };
        let ((groups, rest), (group_bins, rest_bins)) =
            (latents.as_chunks::<4>(), bins.as_chunks_mut::<4>());
        for (&[a, b, c, d], bins) in groups.iter().zip(group_bins) {
            (bins[0], bins[1], bins[2], bins[3]) = (bin(a), bin(b), bin(c), bin(d));
        }
        rest.iter().zip(rest_bins).for_each(|(&latent, found)| *found = bin(latent));
    }

    #[cold]
    fn search(&self, latent: W) -> u16 {
        self.tree.find(&[latent])[0] as u16
    }

    /// Finds the bins and tANS codes of a page of latents. Also returns the slots from which a
    /// decoder starts.
    pub fn code<'a>(&'a self, latents: &'a [W]) -> (CodedPage<'a, W>, [u32; LANES]) {
        let mut page =
            CodedPage { coder: self, latents, bins: vec![0; latents.len()], codes: Vec::new() };
        if self.bounds.len() == 1 {
            return (page, [0; LANES]);
        }
        match &self.direct {
            Some((start, table)) => self.look_up(*start, table, latents, &mut page.bins),
            None => self.tree.find_all(latents, &mut page.bins),
        }
        let slots;
        (page.codes, slots) = self.table.encode(&page.bins);
        (page, slots)
    }
}

impl<W: Word> CodedPage<'_, W> {
    /// Writes the codes and then the offsets of the batch that begins with latent `start`.
    pub fn write_batch(&self, start: usize, burst: &mut Burst) {
        let end = self.latents.len().min(start + BATCH);
        let codes = self.codes.get(start / LANES..end.div_ceil(LANES)).unwrap_or_default();
        with_best_features(
            #[inline(always)]
            || burst.write_each(codes.iter().copied(), Codes::bits_and_length),
        );

        let (latents, bins) = (&self.latents[start..end], &self.bins[start..end]);
        let offsets = Offsets { latents, bins, bounds: &self.coder.bounds };
        match self.coder.max_offset_bits {
            0 => {}
            bits if 4 * bits <= Burst::MAX_FIELD => offsets.write::<4>(burst),
            bits if 2 * bits <= Burst::MAX_FIELD => offsets.write::<2>(burst),
            bits if bits <= Burst::MAX_FIELD => offsets.write::<1>(burst),
            _ => offsets.write_in_halves(burst),
        }
    }
}

/// What it takes to write the offsets of one batch.
#[derive(Clone, Copy)]
struct Offsets<'a, W> {
    latents: &'a [W],
    bins: &'a [u16],
    bounds: &'a [(W, u32)],
}

impl<W: Word> Offsets<'_, W> {
    /// A latent's offset within its bin, and the width of that offset.
    #[inline(always)]
    fn offset(self, latent: W, bin: u16) -> (u64, u32) {
        let (lower, bits) = self.bounds[usize::from(bin)];
        (latent.minus(lower).wide(), bits)
    }

    /// The offsets of `N` latents as one field, and its width.
    #[inline(always)]
    fn join<const N: usize>(self, latents: &[W; N], bins: &[u16; N]) -> (u64, u32) {
        let (mut field, mut length) = (0, 0);
        for index in 0..N {
            let (offset, bits) = self.offset(latents[index], bins[index]);
            field |= offset << length;
            length += bits;
        }
        (field, length)
    }

    /// Joins every `N` offsets into one field, which they must fit, and writes the fields.
    fn write<const N: usize>(self, burst: &mut Burst) {
        let (groups, rest) = self.latents.as_chunks::<N>();
        let (group_bins, rest_bins) = self.bins.as_chunks::<N>();
        with_best_features(
            #[inline(always)]
            || {
                burst.write_each(
                    groups.iter().zip(group_bins),
                    #[inline(always)]
                    move |(latents, bins)| self.join(latents, bins),
                )
            },
        );
        for (&latent, &bin) in rest.iter().zip(rest_bins) {
            let (offset, bits) = self.offset(latent, bin);
            burst.write(offset, bits);
        }
    }

    /// Writes offsets that may be too wide for one field.
    fn write_in_halves(self, burst: &mut Burst) {
        for (&latent, &bin) in self.latents.iter().zip(self.bins) {
            let (offset, bits) = self.offset(latent, bin);
            burst.write(offset & low_ones(32), bits.min(32));
            burst.write(offset >> 32, bits.saturating_sub(32));
        }
    }
}
