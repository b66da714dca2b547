//! Skips through the tANS codes of a variable that nearly always has the same latent.
//!
//! Most slots of its table give that latent, read no bits and lead straight to another such slot.
//! Each lane jumps over those to its next *event*, a slot that does anything else. Events must be
//! taken in order, since the lanes share one stream of bits, and there are few enough of them that
//! this beats visiting every symbol. Sorted, sparse and slowly changing columns are like this.

use super::marks::{Marks, code_position, offset_position};
use super::symbols::{SymbolTable, Walk};
use crate::codec::metadata::{Binning, MAX_TABLE_LOG};
use crate::codec::{BATCH, LANES};

/// An event is packed into one integer, as its latent's index in the batch times this, plus its
/// slot. Events so sort in the order in which they happen.
const EVENT_INDEX_UNIT: u32 = 1 << MAX_TABLE_LOG;

/// Skipping beats the ordinary walk once at most one symbol in this many is not the common one.
const RARITY: u32 = 20;

pub(super) struct SparseTable {
    symbols: SymbolTable,
    /// For each slot, the first event that a lane meets if it stands on that slot at index 0.
    events: Vec<u32>,
    /// The step of the common bin.
    common: u64,
}

impl SparseTable {
    /// The bin that is common enough for skipping to pay, if there is one.
    pub fn common_bin(binning: &Binning) -> Option<usize> {
        let slots = 1u32 << binning.table_log;
        binning
            .bins
            .iter()
            .position(|bin| bin.offset_bits == 0 && bin.weight >= slots - slots / RARITY)
    }

    pub fn new(symbols: SymbolTable, common: u64) -> Self {
        let mut events = vec![0; symbols.size()];
        for slot in 0..events.len() {
            // A slot that reads no bits always leads to a lower slot, whose event is known already.
            events[slot] = match symbols.slot(slot) {
                (step, next) if step == common => events[next] + LANES as u32 * EVENT_INDEX_UNIT,
                _ => slot as u32,
            };
        }
        Self { symbols, events, common }
    }

    pub fn memory_size(&self) -> usize {
        self.symbols.memory_size() + size_of_val(&self.events[..])
    }

    pub fn common_tag(&self) -> u32 {
        (self.common >> 32) as u32
    }

    /// The lanes' first events, in order.
    pub fn start(&self, slots: [u32; LANES]) -> [u32; LANES] {
        let mut events = std::array::from_fn(|lane| {
            self.events[slots[lane] as usize] + lane as u32 * EVENT_INDEX_UNIT
        });
        events.sort_unstable();
        events
    }

    /// Takes each walk's events among the next `count` symbols. An event of any bin but the common
    /// one is added to the walk's list, in the form that [`unpack`] reads. Returns the length of
    /// each list and the bit at which the codes end.
    #[inline(always)]
    pub fn walk<const N: usize>(
        &self,
        walks: &mut [Walk; N],
        lists: &mut [Marks; N],
        count: usize,
    ) -> [(usize, usize); N] {
        let end = count as u32 * EVENT_INDEX_UNIT;
        let mut queues = walks.each_ref().map(|walk| *walk.lanes);
        let mut progress = walks.each_ref().map(|walk| (0, walk.first_bit));
        let bytes = walks.each_ref().map(|walk| walk.bytes);
        macro_rules! take {
            ($page:expr) => {
                self.take(&mut queues[$page], bytes[$page], &mut progress[$page], &mut lists[$page])
            };
        }
        while queues.iter().all(|queue| queue[0] < end) {
            for page in 0..N {
                take!(page);
            }
        }
        for page in 0..N {
            while queues[page][0] < end {
                take!(page);
            }
        }
        for (walk, queue) in walks.iter_mut().zip(queues) {
            *walk.lanes = queue.map(|event| event - end);
        }
        progress
    }

    /// Takes the earliest of the four lanes' events, and puts that lane's next event at its place
    /// in the sorted queue.
    #[inline(always)]
    fn take(
        &self,
        queue: &mut [u32; LANES],
        bytes: &[u8],
        (listed, position): &mut (usize, usize),
        list: &mut Marks,
    ) {
        let [event, second, third, fourth] = *queue;
        let (step, base) = self.symbols.slot((event % EVENT_INDEX_UNIT) as usize);
        let word = u32::from_le_bytes(bytes[*position / 8..*position / 8 + 4].try_into().unwrap());
        let slot = base + (word >> (*position % 8) & !u32::MAX.wrapping_shl(step as u32)) as usize;
        *position += code_position(step);
        // Every event is written, but the list only grows for a rare bin. That avoids a branch.
        list.all_mut()[*listed % BATCH] = step & !0xffff | u64::from(event / EVENT_INDEX_UNIT);
        *listed += usize::from(step >> 16 != self.common >> 16);
        let next =
            event - event % EVENT_INDEX_UNIT + LANES as u32 * EVENT_INDEX_UNIT + self.events[slot];
        let (later, latest) = (next.max(second), next.max(third));
        *queue = [next.min(second), later.min(third), latest.min(fourth), next.max(fourth)];
    }
}

/// A listed event is its slot's step, with the index of its latent in place of the code length.
/// This gives that index, the width of its offset and its bin's tag.
#[inline(always)]
pub(super) fn unpack(listed: u64) -> (usize, u32, u32) {
    (code_position(listed) % BATCH, offset_position(listed) as u32, (listed >> 32) as u32)
}
