//! Chooses and drafts the encoding of a stream of strings.
//!
//! The candidates are first tried on two stretches of the text. That flatters all of them against
//! zstd, which finds more matches in a whole page than in a stretch. So unless the winner is far
//! ahead, zstd is also run on the whole chunk and the real sizes decide.

use std::ops::Range;

use super::compress::{compress, front_code, shares_fronts};
use super::pattern::Pattern;
use super::repeats::RepeatedValues;
use super::template::{self, Extent, MainField};
use super::tokens::Tokenizer;
use super::{Strings, counts_of};
use crate::Result;
use crate::column::Effort;
use crate::column::draft::Draft;
use crate::column::integers::StreamEncoder;
use crate::format::{Encoding, Put};

/// Less text than this cannot repay a table of tokens.
const LEAST_FOR_TOKENS: usize = 1 << 18;

/// On less text than this a template saves too little to be worth needing a newer reader.
const LEAST_FOR_TEMPLATES: usize = 1 << 14;

/// The text in each of the stretches that encodings are tried on.
const TRIAL_BYTES: usize = 1 << 17;

/// Values of this mean length have repeats within and between them that are too long for tokens.
const LONG_VALUE_BYTES: usize = 256;

/// Values of this mean length are documents, which get the higher zstd level however well they shrink.
const DOCUMENT_BYTES: usize = 1024;

/// Other long values get it only if they keep this share of their size. Text that shrinks more has
/// many matches to weigh, which makes the higher level several times slower.
const HARD_TO_SHRINK: f64 = 0.1;

/// A draft that takes less than this share of what was estimated for its rival surely beats it.
const FAR_AHEAD: f64 = 0.7;

/// The same, when the stretches are whole pages and so do not put zstd at a disadvantage.
const FAR_AHEAD_ON_WHOLE_PAGES: f64 = 0.88;

/// How much more than the `fast` preset's choice an encoding may take for being quicker to decode.
const TOLERANCE: f64 = 1.005;

/// A text stream, perhaps short of a template's main field, which may yet be given a prediction.
pub(crate) struct TextDraft {
    pub start: Draft,
    pub main: Option<MainField>,
}

impl From<Draft> for TextDraft {
    fn from(start: Draft) -> Self {
        Self { start, main: None }
    }
}

impl TextDraft {
    pub fn size(&self) -> usize {
        self.start.size() + self.main.as_ref().map_or(0, |main| main.unpredicted.size())
    }

    /// Its size if its pages were `scale` times as large.
    fn scaled_size(&self, scale: f64) -> f64 {
        let main = self.main.as_ref().map(|main| &main.unpredicted);
        let scaled = |draft: &Draft| draft.head.len() as f64 + draft.pages_size as f64 * scale;
        scaled(&self.start) + main.map_or(0.0, scaled)
    }

    /// The whole stream, for a place where it cannot be predicted.
    pub fn into_stream(mut self) -> Draft {
        self.main.into_iter().for_each(|main| self.start.append(main.unpredicted));
        self.start
    }
}

/// Drafts all the strings of a chunk, which `pages` cover in order.
pub(crate) fn encode(
    strings: &Strings,
    pages: &[Range<usize>],
    effort: &Effort,
) -> Result<TextDraft> {
    if let Some(draft) = draft_pattern(strings, pages, effort)? {
        return Ok(draft.into());
    }
    let trial = Trial::run(strings, pages, effort)?;
    let Some(repeated) = RepeatedValues::find(strings, pages, effort) else {
        return trial.draft_whole();
    };
    let repeats = repeated.draft(effort, |strings, pages| encode_inner(strings, pages, effort))?;
    if (repeats.size() as f64) < FAR_AHEAD * trial.least_size() {
        return Ok(repeats.into());
    }
    let other = trial.draft_whole()?;
    let pays = (repeats.size() as f64) < other.size() as f64 * (1.0 - effort.text_speed_share);
    Ok(if pays { repeats.into() } else { other })
}

/// Adds `table` to the head of `draft`.
pub(crate) fn encode_table(table: &Strings, effort: &Effort, draft: &mut Draft) -> Result<()> {
    draft.head.put_count(table.len());
    draft.head.put_count(table.size());
    // Tables are small and often sorted, so front coding is always worth a try.
    let effort =
        Effort { text_trials: effort.text_trials || table.size() < LEAST_FOR_TOKENS, ..*effort };
    draft.append_table(encode_inner(table, std::slice::from_ref(&(0..table.len())), &effort)?);
    Ok(())
}

/// Drafts strings that are part of another encoding.
pub(super) fn encode_inner(
    strings: &Strings,
    pages: &[Range<usize>],
    effort: &Effort,
) -> Result<Draft> {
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
            for outlook in template::outlooks(strings) {
                let allowance =
                    if outlook.is_quick { if_quicker } else { 1.0 - 2.0 * effort.text_speed_share };
                let tried = text.try_out(Method::Template(outlook.extent), allowance)?;
                let both = rival.into_iter().chain(tried.filter(beats_baseline));
                rival = both.min_by(|one, other| one.size.total_cmp(&other.size));
            }
        }
        // Text that zstd hardly shrinks has no pieces to learn, and text that it shrinks very much
        // has longer pieces than a token can be.
        let suits_tokens = (0.07..0.9).contains(&(baseline.size / strings.size() as f64));
        if rival.is_none() && suits_tokens && !has_long_values && strings.size() >= LEAST_FOR_TOKENS
        {
            let tokens = Method::Tokens(Box::new(Tokenizer::learn(strings)));
            rival = text.try_out(tokens, if_quicker)?.filter(beats_baseline);
        }
        Ok(Self { text, baseline, rival })
    }

    fn least_size(&self) -> f64 {
        self.rival.as_ref().unwrap_or(&self.baseline).size
    }

    fn draft_whole(self) -> Result<TextDraft> {
        let Self { text, baseline, rival } = self;
        if text.stretches == text.pages {
            return Ok(rival.unwrap_or(baseline).draft);
        }
        let draft_baseline =
            || Ok(text.draft(&baseline.method, text.pages)?.expect("zstd takes any text"));
        let Some(rival) = rival else { return draft_baseline() };
        let Some(draft) = text.draft(&rival.method, text.pages)? else { return draft_baseline() };
        let are_whole_pages = text.stretches.iter().all(|stretch| text.pages.contains(stretch));
        let far_ahead = if are_whole_pages { FAR_AHEAD_ON_WHOLE_PAGES } else { FAR_AHEAD };
        if rival.size.max(draft.size() as f64) < far_ahead * baseline.size {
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
        Ok(match method {
            Method::Zstd { level } => Some(compress(strings, pages, *level, effort)?.into()),
            Method::FrontCoded { level } => {
                Some(front_code(strings, pages, *level, effort)?.into())
            }
            Method::Tokens(tokenizer) => tokenizer.encode(strings, pages, effort)?.map(Into::into),
            Method::Template(extent) => template::encode(strings, pages, *extent, effort)?,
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
