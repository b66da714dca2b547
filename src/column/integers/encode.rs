//! Chooses and drafts the encoding of a stream of integers.

use super::estimate::{Sample, period, sample_positions, span_bits};
use super::sequences::Sequences;
use super::split::{Split, count_changes, count_others};
use super::{Distinct, Lane, renumber};
use crate::Result;
use crate::codec::{DeltaChoice, EncodeOptions, ModeChoice};
use crate::column::draft::Draft;
use crate::column::{Effort, ranges_of};
use crate::format::{Encoding, Put};

/// What a stream costs before its first value: tags, a few bins, a page's start.
const OVERHEAD_BITS: f64 = 160.0;

/// A stream often takes this many times its estimate. If the best draft so far is larger than that for
/// some other candidate's estimate, the other candidate gets a trial too.
const ESTIMATE_ERROR: f64 = 1.05;

/// If there is at most one run or patch in this many values, storing those is far quicker to decode
/// than Pco, and about as small.
const RARE: usize = 8;

/// What Pco's lookback spends on saying how far back each value looks, when there is a period.
const LOOKBACK_BITS: f64 = 1.0;

/// Zstd is tried on this many values of a stream before it is run on all.
const PROBED_VALUES: usize = 8192;

/// A stream that takes fewer bytes than this, or fewer for each page, cannot repay zstd's frames.
const LEAST_BYTES_FOR_SEQUENCES: usize = 1024;
const LEAST_PAGE_BYTES_FOR_SEQUENCES: usize = 128;

/// The time to decode sequences, which goes to widening the values and to following zstd's matches.
fn sequences_nanoseconds(count: usize, bits: f64) -> f64 {
    0.4 * count as f64 + 0.6 * bits
}

/// The time to decode a value through a dictionary.
/// A large dictionary falls out of the cache, and even a read of one row must decode all of it.
fn dictionary_nanoseconds(entries: f64, count: usize) -> f64 {
    1.6 + (entries / 16_384.0).min(4.0) * (1.0 + 2.0 * entries / count as f64)
}

#[derive(Clone, Copy, Debug)]
enum Choice {
    Constant,
    Pco(ModeChoice, DeltaChoice),
    Runs,
    Sparse(i64),
    Dictionary,
}

#[derive(Clone, Copy)]
struct Candidate {
    choice: Choice,
    bits: f64,
    /// How many fewer bits it may take by a gain that a sample cannot show. They count in choosing
    /// what to try, but not in an estimate.
    hoped_saving: f64,
    /// Roughly how long it takes to decode all the values.
    nanoseconds: f64,
}

impl Candidate {
    fn new(choice: Choice, bits: f64, nanoseconds: f64) -> Self {
        Self { choice, bits, hoped_saving: 0.0, nanoseconds }
    }
}

/// Chooses how to encode streams of one kind. The candidates are priced on a sample, and the closest
/// are drafted to learn their real sizes.
#[derive(Clone, Copy)]
pub(crate) struct StreamEncoder<'a> {
    effort: &'a Effort,
    /// Whether the lanes are the bits of floats.
    floats: bool,
    /// Whether a dictionary is among the candidates.
    dictionary: bool,
    /// How many more levels of runs, patches or dictionaries may nest.
    levels: u8,
}

impl<'a> StreamEncoder<'a> {
    pub fn new(effort: &'a Effort) -> Self {
        Self { effort, floats: false, dictionary: true, levels: 2 }
    }

    pub fn with_floats(self, floats: bool) -> Self {
        Self { floats, ..self }
    }

    pub fn with_dictionary(self) -> Self {
        Self { dictionary: true, ..self }
    }

    /// For values that are codes already.
    pub fn without_dictionary(self) -> Self {
        Self { dictionary: false, ..self }
    }

    /// The encoder for the values of runs or patches.
    fn for_values(self) -> Self {
        Self { levels: self.levels.saturating_sub(1), ..self }
    }

    /// The encoder for run lengths, gaps and codes.
    fn for_spans(self) -> Self {
        self.for_values().with_floats(false).without_dictionary()
    }

    /// Drafts `values`, cut into pages of `counts`.
    pub fn encode<L: Lane>(self, values: &[L], counts: &[usize]) -> Result<Draft> {
        let cost = |bits: f64, candidate: &Candidate| {
            bits + candidate.nanoseconds * self.effort.bits_per_nanosecond
        };
        let hoped_cost = |one: &Candidate| cost(one.bits - one.hoped_saving, one);
        let mut candidates = self.candidates(values);
        candidates.sort_by(|one, other| hoped_cost(one).total_cmp(&hoped_cost(other)));
        let close = hoped_cost(&candidates[0]) * self.effort.trial_margin;
        let (mut best, mut trials) = (None::<(f64, Draft)>, 0);
        // Returns the least cost so far, or `None` if this candidate cannot be drafted.
        let mut try_out = |candidate: &Candidate| -> Result<Option<f64>> {
            let Some(draft) = self.draft(candidate.choice, values, counts)? else {
                return Ok(None);
            };
            let cost = cost(draft.size() as f64 * 8.0, candidate);
            if best.as_ref().is_none_or(|(least, _)| cost < *least) {
                best = Some((cost, draft));
            }
            Ok(best.as_ref().map(|(least, _)| *least))
        };
        let mut least = f64::MAX;
        for candidate in &candidates {
            let estimate = hoped_cost(candidate);
            let is_close = trials < self.effort.trials && estimate <= close;
            // The candidates that were tried turned out worse than their estimates.
            let may_still_win = self.effort.trials > 1 && estimate * ESTIMATE_ERROR < least;
            if (trials == 0 || is_close || may_still_win)
                && let Some(found) = try_out(candidate)?
            {
                (least, trials) = (found, trials + 1);
            }
        }
        let is_pco = |candidate: &Candidate| matches!(candidate.choice, Choice::Pco(..));
        if self.effort.pco_detection
            && values.len() >= 1024
            && candidates.iter().take(2).any(is_pco)
        {
            let choice = Choice::Pco(ModeChoice::Auto, DeltaChoice::Auto);
            try_out(&Candidate::new(choice, 0.0, 4.0 * values.len() as f64))?;
        }
        let (least, best) =
            best.expect("only a dictionary can be refused, and it is never the only candidate");
        let sequences = self.draft_sequences(values, counts, &best)?.filter(|draft| {
            let bits = draft.size() as f64 * 8.0;
            bits + sequences_nanoseconds(values.len(), bits) * self.effort.bits_per_nanosecond
                < least
        });
        Ok(sequences.unwrap_or(best))
    }

    /// Drafts `values` under zstd, if that beats `best` on one page. A sample cannot price this
    /// encoding, since it does not show which stretches of values come again.
    fn draft_sequences<L: Lane>(
        self,
        values: &[L],
        counts: &[usize],
        best: &Draft,
    ) -> Result<Option<Draft>> {
        let least_size =
            LEAST_BYTES_FOR_SEQUENCES.max(LEAST_PAGE_BYTES_FOR_SEQUENCES * counts.len());
        let is_wanted = self.effort.finds_sequences
            && self.effort.allows(Encoding::Sequences)
            && best.pages_size >= least_size;
        let Some(sequences) = is_wanted.then(|| Sequences::of(values)).flatten() else {
            return Ok(None);
        };
        // The page with the most changes holds the most bits, or nearly so.
        let (number, page) = (ranges_of(counts.iter().copied()).enumerate())
            .filter(|(_, page)| !page.is_empty())
            .max_by_key(|(_, page)| count_changes(&values[page.clone()]))
            .expect("a stream that takes bytes has values");
        let mut bytes = Vec::new();
        best.write_page(number, &mut bytes);
        let probed = &values[page.start..page.end.min(page.start + PROBED_VALUES)];
        let probed_size = sequences.compress(probed, Effort::DEFAULT.zstd_level)?.len();
        let is_smaller =
            probed_size as f64 / (probed.len() as f64) < bytes.len() as f64 / page.len() as f64;
        is_smaller
            .then(|| sequences.draft(values, counts, self.effort.long_text_zstd_level))
            .transpose()
    }

    /// Drafts a table for a head.
    pub fn encode_table<L: Lane>(self, values: &[L]) -> Result<Draft> {
        self.encode(values, &[values.len()])
    }

    /// Drafts patches: their count in each page, their gaps and their values.
    pub fn encode_patches<L: Lane>(self, patches: &Split<L>, counts: &[usize]) -> Result<Draft> {
        let mut draft = Draft::default();
        draft.append_counts(&patches.counts, counts);
        draft.append(self.for_spans().encode(&patches.spans, &patches.counts)?);
        draft.append(self.for_values().encode(&patches.values, &patches.counts)?);
        Ok(draft)
    }

    /// About the bits that [`Self::encode_patches`] would take.
    pub fn estimate_patches<L: Lane>(self, patches: &Split<L>) -> f64 {
        self.for_values().estimate(&patches.values) + self.for_spans().estimate(&patches.spans)
    }

    /// About the bits that [`Self::encode`] would take, at a small part of its cost.
    pub fn estimate<L: Lane>(self, values: &[L]) -> f64 {
        self.candidates(values).iter().map(|candidate| candidate.bits).fold(f64::MAX, f64::min)
    }

    fn candidates<L: Lane>(self, values: &[L]) -> Vec<Candidate> {
        let count = values.len();
        let runs = count_changes(values) + 1;
        if runs == 1 {
            return vec![Candidate::new(Choice::Constant, 16.0, 0.0)];
        }
        let sample_size = (count / 16).clamp(128, self.effort.sample_size);
        let levels = Sample::of(values, sample_size);
        let (usual, usual_share) = levels.commonest();
        let others = if usual_share > 0.5 { count_others(values, L::wrap(usual)) } else { count };
        let split = |choice, parts: usize, bits| {
            Candidate::new(choice, bits + OVERHEAD_BITS, 4.0 * parts as f64)
        };

        if self.levels > 0 && count >= 64 && runs.min(others) <= count / RARE {
            // A sample would hold too few runs or patches, so all are split off and then sampled.
            let price = |choice, parts: Split<L>| {
                split(choice, parts.values.len(), self.estimate_patches(&parts))
            };
            let by_runs =
                (runs < 2 * others).then(|| price(Choice::Runs, Split::runs(values, &[count])));
            let by_gaps = (others < 2 * runs).then(|| {
                price(Choice::Sparse(usual), Split::sparse(values, &[count], L::wrap(usual)))
            });
            return by_runs.into_iter().chain(by_gaps).collect();
        }

        let mode = match levels.common_step() {
            _ if self.floats => ModeChoice::Auto,
            1 => ModeChoice::Classic,
            step => ModeChoice::IntMult(step),
        };
        let whole = |choice, bits: f64, nanoseconds: f64| {
            Candidate::new(choice, bits * count as f64 + OVERHEAD_BITS, nanoseconds * count as f64)
        };
        let level_bits = levels.binned_bits();
        let step_bits = Sample::of_steps(values, 1, sample_size).binned_bits();
        let mut candidates = vec![
            whole(Choice::Pco(mode, DeltaChoice::None), level_bits, 1.0),
            whole(Choice::Pco(mode, DeltaChoice::Consecutive(1)), step_bits, 1.2),
        ];
        if step_bits < level_bits - 2.0 && step_bits > 2.0 {
            let bends = sample_positions(count.saturating_sub(2), sample_size).map(|at| {
                values[at + 2].minus(values[at + 1]).minus(values[at + 1].minus(values[at])).into()
            });
            let bend_bits = Sample::new(bends.collect()).binned_bits();
            // Higher orders still are for Pco's own detection to find.
            let delta = if bend_bits < step_bits - 3.0 {
                DeltaChoice::Auto
            } else {
                DeltaChoice::Consecutive(2)
            };
            candidates.push(whole(Choice::Pco(mode, delta), bend_bits, 1.5));
        }
        if self.effort.finds_periods
            && let Some(period) = period(values)
        {
            let bits = Sample::of_steps(values, period, sample_size).binned_bits() + LOOKBACK_BITS;
            candidates.push(whole(Choice::Pco(mode, DeltaChoice::Lookback), bits, 4.0));
        }
        if self.levels == 0 || count < 64 {
            return candidates;
        }

        let mut value_bits = level_bits;
        let (entries, code_bits) = levels.as_dictionary(count);
        if self.dictionary && entries <= count as f64 * 0.75 {
            let entry_bits = (level_bits - code_bits).max(0.0) + 4.0;
            let table_bits = (entry_bits * entries + OVERHEAD_BITS) / count as f64;
            value_bits = value_bits.min(code_bits + table_bits);
            // Closing the gaps between values shrinks their steps too, though by less.
            let with_steps = (step_bits - (level_bits - code_bits) * 0.7).max(0.5 * step_bits);
            let bits = code_bits.min(step_bits);
            let nanoseconds = dictionary_nanoseconds(entries, count);
            candidates.push(Candidate {
                hoped_saving: (bits - with_steps).max(0.0) * count as f64,
                ..whole(Choice::Dictionary, bits + table_bits, nanoseconds)
            });
        }
        if runs <= count * 3 / 4 {
            // The first values of the runs cost more than the average value. A value that fills most
            // rows is cheap there, but it can start only every other run.
            let start_bits =
                value_bits.max((value_bits * count as f64 / others as f64).min(64.0) * 0.5 + 1.0);
            candidates.push(split(
                Choice::Runs,
                runs,
                runs as f64 * (span_bits(runs, count) + start_bits),
            ));
        }
        if others <= count / 3 {
            candidates.push(split(Choice::Sparse(usual), others, value_bits * count as f64));
        }
        candidates
    }

    fn draft<L: Lane>(
        self,
        choice: Choice,
        values: &[L],
        counts: &[usize],
    ) -> Result<Option<Draft>> {
        let mut draft;
        match choice {
            Choice::Constant => {
                draft = Draft::new(Encoding::Constant);
                draft.head.put_signed(values.first().map_or(0, |&value| value.into()));
            }
            Choice::Pco(mode, delta) => {
                let options = EncodeOptions::default().with_level(self.effort.pco_level);
                let options = options.with_mode(mode).with_delta(delta);
                draft = Draft::new(Encoding::Pco);
                draft.head.push(self.floats.into());
                if self.floats {
                    let floats: Vec<_> = values.iter().map(|value| value.to_float()).collect();
                    draft.append_pco(&floats, counts, &options)?;
                } else {
                    draft.append_pco(values, counts, &options)?;
                }
            }
            Choice::Runs => {
                let runs = Split::runs(values, counts);
                draft = Draft::new(Encoding::Runs);
                draft.append_counts(&runs.counts, counts);
                draft.append(self.for_values().encode(&runs.values, &runs.counts)?);
                draft.append(self.for_spans().encode(&runs.spans, &runs.counts)?);
            }
            Choice::Sparse(usual) => {
                draft = Draft::new(Encoding::Sparse);
                draft.head.put_signed(usual);
                draft.append(
                    self.encode_patches(&Split::sparse(values, counts, L::wrap(usual)), counts)?,
                );
            }
            Choice::Dictionary => return self.draft_dictionary(values, counts),
        }
        Ok(Some(draft))
    }

    fn draft_dictionary<L: Lane>(self, values: &[L], counts: &[usize]) -> Result<Option<Draft>> {
        let Some(mut distinct) = Distinct::of(values, values.len() * 3 / 4) else {
            return Ok(None);
        };
        let entries: Vec<L> = distinct.firsts.iter().map(|&at| values[at as usize]).collect();
        let mut sorted: Vec<u32> = (0..entries.len() as u32).collect();
        sorted.sort_unstable_by_key(|&code| entries[code as usize]);
        let table_encoder = Self { levels: 0, ..self };
        let table =
            |order: &[u32]| order.iter().map(|&code| entries[code as usize]).collect::<Vec<_>>();
        let order = renumber(&mut distinct, &sorted, |order| table_encoder.estimate(&table(order)));

        let mut draft = Draft::new(Encoding::Dictionary);
        draft.head.put_count(order.len());
        draft.append_table(table_encoder.encode_table(&table(&order))?);
        draft.append(self.for_spans().encode(&distinct.codes, counts)?);
        Ok(Some(draft))
    }
}
