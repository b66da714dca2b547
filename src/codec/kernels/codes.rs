//! The serial half of encoding: turns bins into tANS codes, from the last to the first.

use super::dispatch::with_best_features;
use crate::codec::LANES;
use crate::codec::ans::Spread;
use crate::codec::metadata::Binning;

/// How encoding one bin changes a lane's state, which is a slot plus the size of the table.
///
/// The state gives up its low bits as the code, until what remains is at least the bin's weight and
/// under twice that. What remains then picks one of the bin's slots as the new state.
#[derive(Clone, Copy)]
struct Transition {
    /// Adding this to a state leaves the length of the code in the upper 16 bits.
    to_length: u32,
    /// Adding this to what remains of a state gives the place of the new state in
    /// `CodeTable::states`.
    to_place: u32,
}

/// A tANS table, arranged for encoding.
pub struct CodeTable {
    /// The transition of each bin. They are padded to a power of two, so that a mask can stand in
    /// for a bounds check.
    transitions: Vec<Transition>,
    /// The states that the first bin owns, then those of the second, and so on.
    states: Vec<u16>,
}

/// The codes of up to four latents: their bits above the low byte, and their length in it.
#[derive(Clone, Copy, Default)]
pub struct Codes(u64);

impl Codes {
    #[inline(always)]
    pub fn bits_and_length(self) -> (u64, u32) {
        (self.0 >> 8, u32::from(self.0 as u8))
    }
}

impl CodeTable {
    /// Panics if the weights do not fill the table.
    pub fn new(binning: &Binning) -> Self {
        let (spread, log) = (Spread::new(binning), binning.table_log);
        let (mut transitions, mut places, mut taken) = (Vec::new(), Vec::new(), 0u32);
        for bin in &binning.bins {
            let most = log - bin.weight.ilog2();
            let to_length = (most << 16).wrapping_sub(bin.weight << most);
            transitions.push(Transition { to_length, to_place: taken.wrapping_sub(bin.weight) });
            places.push(taken as usize);
            taken += bin.weight;
        }
        transitions.resize(transitions.len().next_power_of_two(), transitions[0]);
        let size = 1 << log;
        let mut states = vec![0; size];
        for slot in 0..size {
            let place = &mut places[spread.owner(slot)];
            states[*place] = (slot + size) as u16;
            *place += 1;
        }
        Self { transitions, states }
    }

    /// Encodes a page, given the bin of each latent. Returns the codes of each four latents, and
    /// the slots from which a decoder starts.
    pub fn encode(&self, bins: &[u16]) -> (Vec<Codes>, [u32; LANES]) {
        let size = self.states.len() as u32;
        let mut codes = vec![Codes::default(); bins.len().div_ceil(LANES)];
        let (transitions, table, all_codes) =
            (&self.transitions[..], &self.states[..], &mut codes[..]);
        let states = with_best_features(
            #[inline(always)]
            move || {
                let mut states = [size; LANES];
                let (groups, rest) = bins.as_chunks::<LANES>();
                let (group_codes, rest_codes) = all_codes.split_at_mut(groups.len());
                // SAFETY: the transitions and the states belong to this table, and the lanes only
                // ever hold its states.
                unsafe {
                    if let Some(codes) = rest_codes.first_mut() {
                        *codes = encode_group(transitions, table, &mut states, rest);
                    }
                    for (group, codes) in groups.iter().zip(group_codes).rev() {
                        *codes = encode_group(transitions, table, &mut states, group);
                    }
                }
                states
            },
        );
        (codes, states.map(|state| state - size))
    }
}

/// # Safety
/// `transitions` and `table` belong to one [`CodeTable`], and `states` are among its states.
#[inline(always)]
unsafe fn encode_group(
    transitions: &[Transition],
    table: &[u16],
    states: &mut [u32; LANES],
    bins: &[u16],
) -> Codes {
    let (mut code, mut length) = (0u64, 0);
    // The lanes are spelled out, because the compiler does not reliably unroll a loop over them,
    // and then keeps their states in memory.
    let [first, second, third, fourth] = states;
    let mut encode = |lane: usize, lane_state: &mut u32| {
        let Some(&bin) = bins.get(lane) else { return };
        let state = *lane_state;
        // SAFETY: the mask keeps the bin among the transitions, and by the definition of a
        // transition it leads from any state to one of the bin's places.
        unsafe {
            let Transition { to_length, to_place } =
                *transitions.get_unchecked(usize::from(bin) & (transitions.len() - 1));
            let bits = state.wrapping_add(to_length) >> 16;
            std::hint::assert_unchecked(bits < 16);
            *lane_state =
                (*table.get_unchecked((state >> bits).wrapping_add(to_place) as usize)).into();
            code = code << bits | u64::from(state & !(u32::MAX << bits));
            length += bits;
        }
    };
    encode(3, fourth);
    encode(2, third);
    encode(1, second);
    encode(0, first);
    Codes(code << 8 | u64::from(length))
}
