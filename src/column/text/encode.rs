//! Chooses and drafts the encoding of a stream of strings.
//!
//! The candidates are first tried on two stretches of the text. Such a trial understates zstd, which
//! finds more matches in a whole page than in a stretch. So a candidate that beats zstd there is
//! drafted for the whole chunk and then compared with zstd again, on whole pages.

use std::ops::Range;

use super::compress::{compress, front_code, quick_size, shares_fronts};
use super::draft::{TextDraft, append_table};
use super::pattern::Pattern;
use super::repeats::RepeatedValues;
use super::template::{self, Extent};
use super::tokens::Tokenizer;
use super::{Strings, counts_of};
use crate::Result;
use crate::column::Effort;
use crate::column::draft::Draft;
use crate::column::integers::StreamEncoder;
use crate::column::integers::estimate::sample_positions;
use crate::format::Encoding;

/// Less text than this cannot repay a table of tokens.
const LEAST_FOR_TOKENS: usize = 1 << 18;

/// On less text than this a template saves too little to be worth needing a newer reader.
const LEAST_FOR_TEMPLATES: usize = 1 << 14;

/// The text in each of the stretches that encodings are tried on.
const TRIAL_BYTES: usize = 1 << 17;

/// Values of this mean length repeat passages that are longer than a token can be, so zstd suits them.
const LONG_VALUE_BYTES: usize = 256;

/// Values of this mean length are documents, which get the higher zstd level however well they shrink.
const DOCUMENT_BYTES: usize = 1024;

/// Other long values get the higher level only if zstd leaves them more than this share of their
/// size. Text that shrinks more has many matches to weigh, which makes that level several times slower.
const HARD_TO_SHRINK: f64 = 0.1;

/// An encoding that takes less than this share of zstd's size, both in the trial and in the whole
/// chunk, is kept without running zstd again.
const FAR_AHEAD: f64 = 0.7;

/// A closer race is checked on one page in this many, and on at least `LEAST_CHECKED_PAGES`.
const PAGES_PER_CHECK: usize = 8;
const LEAST_CHECKED_PAGES: usize = 3;

/// The text that is drawn from all over a chunk to tell whether tokens are worth learning.
const SCATTERED_BYTES: usize = 1 << 16;

/// How much more than the `fast` preset's choice an encoding may take for being quicker to decode.
const TOLERANCE: f64 = 1.005;

/// Drafts all the strings of a chunk, which `pages` cover in order.
pub(crate) fn encode(
    strings: &Strings,
    pages: &[Range<usize>],
    effort: &Effort,
) -> Result<TextDraft> {
    Ok(encode_or_keep(strings, pages, effort, None)?.expect("there is no other draft to keep"))
}

/// Like [`encode`], but returns `None` if `other`, another draft of the same strings, is smaller.
/// That can often be told without drafting all the strings again.
pub(crate) fn encode_or_keep(
    strings: &Strings,
    pages: &[Range<usize>],
    effort: &Effort,
    other: Option<&TextDraft>,
) -> Result<Option<TextDraft>> {
    let beats_other = |draft: &TextDraft| other.is_none_or(|other| draft.size() <= other.size());
    if let Some(draft) = draft_pattern(strings, pages, effort)? {
        return Ok(Some(draft.into()).filter(beats_other));
    }
    let trial = Trial::run(strings, pages, effort)?;
    let repeats = RepeatedValues::find(strings, pages, effort)
        .map(|repeated| {
            repeated.draft(effort, |strings, pages| encode_inner(strings, pages, effort))
        })
        .transpose()?
        .map(TextDraft::from)
        .filter(beats_other);
    // Repeats decode more slowly, so they have to save a share of the size.
    let allowance = if repeats.is_some() { 1.0 - effort.text_speed_share } else { 1.0 };
    let Some(leader) = repeats.as_ref().or(other) else { return trial.draft_whole().map(Some) };
    if trial.text.wins_checked_pages(leader, trial.best(), allowance)? {
        return Ok(repeats);
    }
    let whole = trial.draft_whole()?;
    let leader_stays = (leader.size() as f64) < allowance * whole.size() as f64;
    Ok(if leader_stays { repeats } else { Some(whole).filter(beats_other) })
}

/// Adds `table` to the head of `draft`.
pub(crate) fn encode_table(table: &Strings, effort: &Effort, draft: &mut Draft) -> Result<()> {
    // Tables are small and often sorted, so front coding is always worth a try.
    let effort =
        Effort { text_trials: effort.text_trials || table.size() < LEAST_FOR_TOKENS, ..*effort };
    append_table(draft, table, &|strings, pages| encode_inner(strings, pages, &effort))
}

/// Drafts strings that are part of another encoding.
fn encode_inner(strings: &Strings, pages: &[Range<usize>], effort: &Effort) -> Result<Draft> {
    match draft_pattern(strings, pages, effort)? {
        Some(draft) => Ok(draft),
        None => Ok(Trial::run(strings, pages, effort)?.draft_whole()?.into_stream()),
    }
}

fn draft_pattern(
    strings: &Strings,
    pages: &[Range<usize>],
    effort: &Effort,
) -> Result<Option<Draft>> {
    let Some((pattern, numbers)) = Pattern::find(strings) else { return Ok(None) };
    let mut draft = Draft::new(Encoding::Pattern);
    pattern.write(&mut draft.head);
    draft.append(StreamEncoder::new(effort).encode(&numbers, &counts_of(pages))?);
    Ok(Some(draft))
}

enum Method {
    Zstd { level: i32 },
    FrontCoded { level: i32 },
    Tokens(Box<Tokenizer>),
    Template(Extent),
}

/// A method, and how it did on the stretches.
struct Candidate {
    method: Method,
    draft: TextDraft,
    /// The bytes that the whole chunk is expected to take.
    size: f64,
    /// How many times the size of the baseline it may take and still be preferred.
    allowance: f64,
}

/// The outcome of trying each method on some stretches of the text.
struct Trial<'a> {
    text: Stretches<'a>,
    /// The best of the methods that use zstd.
    baseline: Candidate,
    /// The best of the others, if it beat the baseline.
    rival: Option<Candidate>,
}

/// The text of a chunk, and the stretches of it that methods are tried on.
struct Stretches<'a> {
    strings: &'a Strings,
    pages: &'a [Range<usize>],
    stretches: Vec<Range<usize>>,
    effort: &'a Effort,
}

impl<'a> Trial<'a> {
    fn run(strings: &'a Strings, pages: &'a [Range<usize>], effort: &'a Effort) -> Result<Self> {
        let stretches =
            if effort.text_trials { stretches_of(strings, pages) } else { pages.to_vec() };
        let text = Stretches { strings, pages, stretches, effort };
        let mut baseline = text.try_zstd(Method::Zstd { level: Effort::FAST.zstd_level })?;
        if !effort.text_trials {
            return Ok(Self { text, baseline, rival: None });
        }
        let fast_size = baseline.size;
        let has_long_values = strings.size() >= LONG_VALUE_BYTES * strings.len();
        let repays_search = strings.size() >= DOCUMENT_BYTES * strings.len()
            || (has_long_values && fast_size > HARD_TO_SHRINK * strings.size() as f64);
        let mut level = if repays_search { effort.long_text_zstd_level } else { effort.zstd_level };
        if level != Effort::FAST.zstd_level {
            // On random digits the higher levels only find matches that cost more than they save.
            let stronger = text.try_zstd(Method::Zstd { level })?;
            if stronger.size <= baseline.size {
                baseline = stronger;
            } else {
                level = Effort::FAST.zstd_level;
            }
        }
        if shares_fronts(strings, &text.stretches) {
            let fronts = text.try_zstd(Method::FrontCoded { level })?;
            let nanoseconds = 3.0 * strings.len() as f64 + 0.2 * strings.size() as f64;
            if fronts.size + nanoseconds * effort.bits_per_nanosecond / 8.0 < baseline.size {
                baseline = fronts;
            }
        }

        let if_quicker = (1.0 + effort.text_speed_share).min(TOLERANCE * fast_size / baseline.size);
        let beats_baseline = |rival: &Candidate| rival.size < rival.allowance * baseline.size;
        let mut rival = None::<Candidate>;
        if effort.templates
            && strings.size() >= LEAST_FOR_TEMPLATES
            && effort.allows(Encoding::Template)
        {
            for suggestion in template::suggestions(strings) {
                let allowance = if suggestion.is_quick {
                    if_quicker
                } else {
                    1.0 - 2.0 * effort.text_speed_share
                };
                let tried = text.try_out(Method::Template(suggestion.extent), allowance)?;
                let both = rival.into_iter().chain(tried.filter(beats_baseline));
                rival = both.min_by(|one, other| one.size.total_cmp(&other.size));
            }
        }
        if rival.is_none() && !has_long_values && text.may_suit_tokens(&baseline)? {
            let tokens = Method::Tokens(Box::new(Tokenizer::learn(strings)));
            rival = text.try_out(tokens, if_quicker)?.filter(beats_baseline);
        }
        Ok(Self { text, baseline, rival })
    }

    fn best(&self) -> &Candidate {
        self.rival.as_ref().unwrap_or(&self.baseline)
    }

    /// Drafts the whole chunk with the best method.
    fn draft_whole(self) -> Result<TextDraft> {
        let Self { text, baseline, rival } = self;
        if text.stretches == text.pages {
            return Ok(rival.unwrap_or(baseline).draft);
        }
        let draft_baseline =
            || Ok(text.draft(&baseline.method, text.pages)?.expect("zstd takes any text"));
        let Some(rival) = rival else { return draft_baseline() };
        let Some(draft) = text.draft(&rival.method, text.pages)? else { return draft_baseline() };
        if rival.size.max(draft.size() as f64) < FAR_AHEAD * baseline.size
            || text.wins_checked_pages(&draft, &baseline, rival.allowance)?
        {
            return Ok(draft);
        }
        let other = draft_baseline()?;
        Ok(if (draft.size() as f64) < rival.allowance * other.size() as f64 {
            draft
        } else {
            other
        })
    }
}

impl Stretches<'_> {
    /// `None` if the method cannot hold these strings.
    fn draft(&self, method: &Method, pages: &[Range<usize>]) -> Result<Option<TextDraft>> {
        let Self { strings, effort, .. } = *self;
        let inner_effort = Effort { templates: false, ..*effort };
        let inner = &|text: &Strings, pages: &[_]| encode_inner(text, pages, &inner_effort);
        Ok(match method {
            Method::Zstd { level } => Some(compress(strings, pages, *level, effort)?.into()),
            Method::FrontCoded { level } => {
                Some(front_code(strings, pages, *level, effort)?.into())
            }
            Method::Tokens(tokenizer) => {
                tokenizer.encode(strings, pages, effort, inner)?.map(Into::into)
            }
            Method::Template(extent) => template::encode(strings, pages, *extent, effort, inner)?,
        })
    }

    fn try_out(&self, method: Method, allowance: f64) -> Result<Option<Candidate>> {
        let Some(draft) = self.draft(&method, &self.stretches)? else { return Ok(None) };
        let tried: usize =
            self.stretches.iter().map(|stretch| self.strings.bytes(stretch.clone()).len()).sum();
        let size = draft.scaled_size(self.strings.size().max(1) as f64 / tried.max(1) as f64);
        Ok(Some(Candidate { method, draft, size, allowance }))
    }

    fn try_zstd(&self, method: Method) -> Result<Candidate> {
        Ok(self.try_out(method, 1.0)?.expect("zstd takes any text"))
    }

    /// Whether `draft`, which covers the whole chunk, takes less than `allowance` times what `other`
    /// takes on each of a few whole pages. If so, `other` need not be drafted for the remaining pages.
    fn wins_checked_pages(
        &self,
        draft: &TextDraft,
        other: &Candidate,
        allowance: f64,
    ) -> Result<bool> {
        let text_in = |page: usize| self.strings.bytes(self.pages[page].clone()).len();
        let filled: Vec<usize> = (0..self.pages.len()).filter(|&page| text_in(page) > 0).collect();
        let count = (filled.len() / PAGES_PER_CHECK).max(LEAST_CHECKED_PAGES);
        if 2 * count > filled.len() || self.stretches == self.pages {
            // The check would cost nearly as much as it could spare.
            return Ok(false);
        }
        let checked: Vec<_> = sample_positions(filled.len(), count).map(|at| filled[at]).collect();
        let ranges: Vec<_> = checked.iter().map(|&page| self.pages[page].clone()).collect();
        let Some(theirs) = self.draft(&other.method, &ranges)? else { return Ok(false) };
        Ok(checked.iter().enumerate().all(|(number, &page)| {
            let share = text_in(page) as f64 / self.strings.size() as f64;
            draft.page_cost(page, share) < allowance * theirs.page_cost(number, share)
        }))
    }

    /// Whether tokens have enough of a chance against `baseline` to be worth learning, which is slow.
    fn may_suit_tokens(&self, baseline: &Candidate) -> Result<bool> {
        let strings = self.strings;
        let share_left = baseline.size / strings.size() as f64;
        // Text that zstd hardly shrinks has no pieces to learn, and text that it shrinks very much
        // has longer pieces than a token can be.
        if strings.size() < LEAST_FOR_TOKENS || !(0.07..0.9).contains(&share_left) {
            return Ok(false);
        }
        // Tokens gain nothing from neighbours that are alike. So they compete with what zstd makes of
        // strings from all over the chunk, and lose if it does much better on the real order.
        let count =
            (strings.len() as u64 * SCATTERED_BYTES as u64 / strings.size() as u64) as usize;
        let scattered: Strings =
            sample_positions(strings.len(), count).map(|at| strings.get(at)).collect();
        let scattered_size = quick_size(&scattered, &[scattered.len()])? as f64;
        Ok(share_left * scattered.size() as f64 > self.effort.least_token_share * scattered_size)
    }
}

/// The starts of a few pages, or all of them if there is little text.
fn stretches_of(strings: &Strings, pages: &[Range<usize>]) -> Vec<Range<usize>> {
    if strings.size() <= 2 * TRIAL_BYTES {
        return pages.to_vec();
    }
    let page_at = |byte: usize| {
        &pages[pages.partition_point(|page| strings.offsets[page.end] as usize <= byte)]
    };
    let mut chosen = [page_at(strings.size() / 3), page_at(strings.size() * 2 / 3)].to_vec();
    chosen.dedup();
    let cut = |page: &Range<usize>| {
        let limit = strings.offsets[page.start] as usize + TRIAL_BYTES;
        page.start
            ..page.start
                + strings.offsets[page.clone()].partition_point(|&start| (start as usize) < limit)
    };
    chosen.into_iter().map(cut).collect()
}
