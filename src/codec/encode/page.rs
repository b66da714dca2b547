//! Writes a page: the start of each variable, and then their batches in turn.

use super::variable::Variable;
use crate::codec::bits::BitWriter;
use crate::codec::number::Word;
use crate::codec::{BATCH, ChunkMetadata};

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
    for start in (0..longest).step_by(BATCH) {
        for page in coded.iter().filter(|page| start < page.latents.len()) {
            writer.write_burst(&mut buffer, |burst| page.write_batch(start, burst));
        }
    }
    writer.align();
}
