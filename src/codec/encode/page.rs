//! Writes a page: finds each latent's bin, codes the bins backwards, then packs bits forwards.

use super::histogram::Window;
use super::search::RangeTree;
use super::variable::Variable;
use crate::codec::ans::spread;
use crate::codec::bits::{BitWriter, Burst};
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
        let (state, latents) = variable.latents.page(page);
        state.iter().for_each(|value| writer.write(value.wide(), binning.width));
        if binning.bins.len() > 1 || binning.max_offset_bits() > 0 {
            let (page, slots) = variable.coder(binning).code(latents);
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

/// How one bin moves a tANS state, which runs from the table's size to twice that.
#[derive(Clone, Copy)]
struct Move {
    /// Added to a state, this leaves the number of bits to shed in the upper half.
    shed: u32,
    /// Added to what remains of the state, this gives an index into [`Coder::states`].
    first: u32,
}

/// The tables that encode one variable.
pub(super) struct Coder<W> {
    tree: RangeTree<W>,
    /// The start of the window, and the bin of each latent in it.
    direct: Option<(W, Vec<u16>)>,
    moves: Vec<Move>,
    /// The slots of each bin in turn, each plus the table's size.
    states: Vec<u16>,
    /// The lower bound and offset bits of each bin.
    bounds: Vec<(W, u32)>,
    max_offset_bits: u32,
}

/// One variable of a page, ready to be packed.
struct CodedPage<'a, W> {
    coder: &'a Coder<W>,
    latents: &'a [W],
    bins: Vec<u16>,
    /// For each four latents, their codes in the upper 56 bits and the length of those in the rest.
    codes: Vec<u64>,
}

impl<W: Word> Coder<W> {
    pub fn new(binning: &Binning, window: Option<Window<W>>) -> Self {
        let (bins, log) = (&binning.bins, binning.table_log);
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
        let (mut moves, mut next_of_bin, mut taken) = (Vec::new(), Vec::new(), 0u32);
        for bin in bins {
            let most = log - bin.weight.ilog2();
            let shed = (most << 16).wrapping_sub(bin.weight << most);
            moves.push(Move { shed, first: taken.wrapping_sub(bin.weight) });
            next_of_bin.push(taken as usize);
            taken += bin.weight;
        }
        let mut states = vec![0; 1 << log];
        for (slot, owner) in spread(binning).into_iter().enumerate() {
            let next = &mut next_of_bin[usize::from(owner)];
            states[*next] = (slot + (1 << log)) as u16;
            *next += 1;
        }
        Self {
            tree: RangeTree::new(&lowers),
            direct,
            moves,
            states,
            bounds: lowers.into_iter().zip(bins.iter().map(|bin| bin.offset_bits)).collect(),
            max_offset_bits: binning.max_offset_bits(),
        }
    }

    /// Also returns the slots from which a decoder starts.
    fn code<'a>(&'a self, latents: &'a [W]) -> (CodedPage<'a, W>, [u32; LANES]) {
        let mut page =
            CodedPage { coder: self, latents, bins: vec![0; latents.len()], codes: Vec::new() };
        if self.moves.len() == 1 {
            return (page, [0; LANES]);
        }
        match &self.direct {
            Some((start, table)) => {
                for (bin, &latent) in page.bins.iter_mut().zip(latents) {
                    let index = usize::try_from(latent.minus(*start).wide()).ok();
                    *bin = match index.and_then(|index| table.get(index)) {
                        Some(bin) => *bin,
                        None => self.tree.find(&[latent])[0] as u16,
                    };
                }
            }
            None => self.tree.find_all(latents, &mut page.bins),
        }
        page.codes = vec![0; latents.len().div_ceil(LANES)];
        let slots = with_best_features(
            #[inline(always)]
            || self.code_bins(&page.bins, &mut page.codes),
        );
        (page, slots)
    }

    #[inline(always)]
    fn code_bins(&self, bins: &[u16], codes: &mut [u64]) -> [u32; LANES] {
        let (moves, table) = (&self.moves[..], &self.states[..]);
        let size = table.len() as u32;
        let mut states = [size; LANES];
        let push = |state: &mut u32, bin: u16, (code, length): (u64, u32)| {
            let Move { shed, first } = moves[usize::from(bin)];
            let bits = state.wrapping_add(shed) >> 16;
            let low = *state & !u32::MAX.wrapping_shl(bits);
            *state = table[state.wrapping_shr(bits).wrapping_add(first) as usize].into();
            (code.wrapping_shl(bits) | u64::from(low), length + bits)
        };
        let (groups, rest) = bins.as_chunks::<LANES>();
        if !rest.is_empty() {
            let mut code = (0, 0);
            for lane in (0..LANES).rev() {
                if let Some(&bin) = rest.get(lane) {
                    code = push(&mut states[lane], bin, code);
                }
            }
            codes[groups.len()] = code.0 << 8 | u64::from(code.1);
        }
        for (group, packed) in groups.iter().zip(&mut codes[..groups.len()]).rev() {
            let mut code = (0, 0);
            for lane in (0..LANES).rev() {
                code = push(&mut states[lane], group[lane], code);
            }
            *packed = code.0 << 8 | u64::from(code.1);
        }
        states.map(|state| state - size)
    }
}

impl<W: Word> CodedPage<'_, W> {
    #[inline(always)]
    fn write_batch(&self, start: usize, burst: &mut Burst) {
        let end = self.latents.len().min(start + BATCH);
        for code in self.codes.get(start / LANES..end.div_ceil(LANES)).unwrap_or_default() {
            burst.write(code >> 8, u32::from(*code as u8));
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
