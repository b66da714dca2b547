//! Writes a page: finds each latent's bin, codes the bins backwards, then packs bits forwards.

use super::histogram::Window;
use super::variable::Variable;
use crate::codec::bits::{BitWriter, Burst};
use crate::codec::kernels::{CodeTable, Codes, RangeTree};
use crate::codec::metadata::Binning;
use crate::codec::number::{Word, low_ones};
use crate::codec::{BATCH, ChunkMetadata, LANES, with_best_features};

pub(super) fn write<W: Word>(
    metadata: &ChunkMetadata,
    variables: &[Variable<W>],
    page: usize,
    out: &mut Vec<u8>,
) {
    let mut writer = BitWriter::new(out);
    let mut coded = Vec::with_capacity(variables.len());
    for (variable, binning) in variables.iter().zip(metadata.binnings()) {
        variable
            .latents
            .state(page)
            .iter()
            .for_each(|value| writer.write(value.wide(), binning.width));
        if binning.bins.len() > 1 || binning.max_offset_bits() > 0 {
            let (page, slots) = variable.coder(binning).code(variable.latents.page(page));
            slots.into_iter().for_each(|slot| writer.write(slot.into(), binning.table_log));
            coded.push(page);
        }
    }
    writer.align();
    let longest = coded.iter().map(|page| page.latents.len()).max().unwrap_or(0);
    let mut buffer = [0; _];
    with_best_features(
        #[inline(always)]
        || {
            for start in (0..longest).step_by(BATCH) {
                for page in coded.iter().filter(|page| start < page.latents.len()) {
                    writer.write_burst(
                        &mut buffer,
                        #[inline(always)]
                        |burst| page.write_batch(start, burst),
                    );
                }
            }
        },
    );
    writer.align();
}

/// The tables that encode one variable.
pub(super) struct Coder<W> {
    tree: RangeTree<W>,
    /// The start of the window, and the bin of each latent in it.
    direct: Option<(W, Vec<u16>)>,
    table: CodeTable,
    /// The lower bound and offset bits of each bin.
    bounds: Vec<(W, u32)>,
    max_offset_bits: u32,
}

/// One variable of a page, ready to be packed.
struct CodedPage<'a, W> {
    coder: &'a Coder<W>,
    latents: &'a [W],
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

    /// Also returns the slots from which a decoder starts.
    fn code<'a>(&'a self, latents: &'a [W]) -> (CodedPage<'a, W>, [u32; LANES]) {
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
    #[inline(always)]
    fn write_batch(&self, start: usize, burst: &mut Burst) {
        let end = self.latents.len().min(start + BATCH);
        for code in self.codes.get(start / LANES..end.div_ceil(LANES)).unwrap_or_default() {
            let (bits, length) = code.bits_and_length();
            burst.write(bits, length);
        }
        let (latents, bins) = (&self.latents[start..end], &self.bins[start..end]);
        match self.coder.max_offset_bits {
            0 => {}
            bits if 4 * bits <= Burst::MAX_FIELD => self.write_offsets::<4>(latents, bins, burst),
            bits if 2 * bits <= Burst::MAX_FIELD => self.write_offsets::<2>(latents, bins, burst),
            bits if bits <= Burst::MAX_FIELD => self.write_offsets::<1>(latents, bins, burst),
            _ => {
                for (&latent, &bin) in latents.iter().zip(bins) {
                    let (offset, bits) = self.offset(latent, bin);
                    burst.write(offset & low_ones(32), bits.min(32));
                    burst.write(offset >> 32, bits.saturating_sub(32));
                }
            }
        }
    }

    #[inline(always)]
    fn offset(&self, latent: W, bin: u16) -> (u64, u32) {
        let (lower, bits) = self.coder.bounds[usize::from(bin)];
        (latent.minus(lower).wide(), bits)
    }

    /// Writes offsets `N` to a field.
    #[inline(always)]
    fn write_offsets<const N: usize>(&self, latents: &[W], bins: &[u16], burst: &mut Burst) {
        let ((groups, rest), (group_bins, rest_bins)) =
            (latents.as_chunks::<N>(), bins.as_chunks::<N>());
        for (latents, bins) in groups.iter().zip(group_bins) {
            let (mut field, mut length) = (0, 0);
            for index in 0..N {
                let (offset, bits) = self.offset(latents[index], bins[index]);
                field |= offset << length;
                length += bits;
            }
            burst.write(field, length);
        }
        for (&latent, &bin) in rest.iter().zip(rest_bins) {
            let (offset, bits) = self.offset(latent, bin);
            burst.write(offset, bits);
        }
    }
}
