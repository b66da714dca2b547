//! Text as codes for pieces that were learned from it.

use std::cmp::Reverse;
use std::ops::Range;

use onpair::{Dictionary, DictionaryView, MAX_TOKEN_SIZE, Parser, Rows, Threshold};
use rayon::prelude::*;

use super::draft::{EncodeText, append_table};
use super::{Strings, TextStream, size_mismatch};
use crate::codec::Filler;
use crate::column::Effort;
use crate::column::draft::Draft;
use crate::column::integers::{Context, StreamEncoder, check_codes};
use crate::format::{Cursor, Encoding, limits};
use crate::{Error, Result};

const MAX_TOKENS: usize = 4096;

/// Learning from more text than this finds hardly better tokens.
const TRAINING_BYTES: usize = 1 << 21;

/// Tokens are padded to one size, so that copying one is a single move.
pub(crate) struct TokenTable {
    bytes: Box<[[u8; MAX_TOKEN_SIZE]; MAX_TOKENS]>,
    lengths: Box<[u8; MAX_TOKENS]>,
    count: usize,
}

impl TokenTable {
    pub fn parse(head: &mut Cursor, context: Context) -> Result<Self> {
        let tokens =
            TextStream::parse_table(head, context, MAX_TOKENS, MAX_TOKENS * MAX_TOKEN_SIZE)?;
        let bytes = Box::new([[0; MAX_TOKEN_SIZE]; MAX_TOKENS]);
        context.count_memory(MAX_TOKENS * (MAX_TOKEN_SIZE + 1));
        let mut table = Self { bytes, lengths: Box::new([0; MAX_TOKENS]), count: tokens.len() };
        for (code, token) in tokens.iter(0..tokens.len()).enumerate() {
            if !(1..=MAX_TOKEN_SIZE).contains(&token.len()) {
                return Err(Error::corrupt("a token is empty or over 16 bytes"));
            }
            table.bytes[code][..token.len()].copy_from_slice(token);
            table.lengths[code] = token.len() as u8;
        }
        Ok(table)
    }

    /// The strings whose codes start at `starts`, which ends with the number of codes. They may
    /// total at most `size_limit` bytes.
    pub fn spell(
        &self,
        mut starts: Vec<i32>,
        mut codes: Vec<i32>,
        size_limit: usize,
    ) -> Result<Strings> {
        check_codes(&codes, self.count)?;
        let (bytes, lengths) = (&*self.bytes, &*self.lengths);
        let mut data = Filler::new(size_limit.min(codes.len() * MAX_TOKEN_SIZE));
        // One loop over all codes, since a loop for each string would mispredict its end. Each code
        // is replaced by the offset of its token.
        for slot in &mut codes {
            let code = std::mem::replace(slot, data.len() as i32) as usize % MAX_TOKENS;
            data.push_block(bytes[code], lengths[code].into());
        }
        let data = data.finish().ok_or_else(size_mismatch)?;
        for start in &mut starts {
            *start = codes.get(*start as usize).copied().unwrap_or(data.len() as i32);
        }
        Ok(Strings { offsets: starts, data })
    }
}

struct StringRows<'a>(&'a Strings, Range<usize>);

impl Rows for StringRows<'_> {
    fn num_rows(&self) -> usize {
        self.1.len()
    }

    fn total_bytes(&self) -> usize {
        self.0.bytes(self.1.clone()).len()
    }

    #[inline]
    fn row(&self, row: usize) -> &[u8] {
        self.0.get(self.1.start + row)
    }
}

pub(crate) struct Tokenizer(Parser);

impl Tokenizer {
    pub fn learn(strings: &Strings) -> Self {
        let share = (TRAINING_BYTES as f64 / strings.size() as f64).min(0.5);
        let mut config = onpair::DEFAULT_CONFIG;
        config.threshold = Threshold::new(share).unwrap_or(config.threshold);
        Self(Parser::train_rows(&StringRows(strings, 0..strings.len()), config))
    }

    /// `None` if there would be more codes than a chunk holds.
    pub fn encode(
        &self,
        strings: &Strings,
        pages: &[Range<usize>],
        effort: &Effort,
        encode_text: EncodeText,
    ) -> Result<Option<Draft>> {
        let parse = |page: &Range<usize>| {
            let (mut codes, mut starts) = (Vec::new(), Vec::<u32>::new());
            self.0.parse_rows_into(&StringRows(strings, page.clone()), &mut codes, &mut starts);
            (codes, starts)
        };
        let parsed: Vec<_> = pages.par_iter().map(parse).collect();
        let code_counts: Vec<usize> = parsed.iter().map(|(codes, _)| codes.len()).collect();
        let code_count: usize = code_counts.iter().sum();
        if code_count > limits::CHUNK_VALUES {
            return Ok(None);
        }

        // Commonest first makes the codes' distribution smooth, so a few Pco bins fit it.
        let mut uses = [0u32; MAX_TOKENS];
        parsed.iter().flat_map(|(codes, _)| codes).for_each(|&code| uses[usize::from(code)] += 1);
        let mut used: Vec<u16> =
            (0..MAX_TOKENS as u16).filter(|&code| uses[usize::from(code)] > 0).collect();
        used.sort_by_key(|&code| Reverse(uses[usize::from(code)]));
        let mut new_codes = [0; MAX_TOKENS];
        used.iter().enumerate().for_each(|(new, &old)| new_codes[usize::from(old)] = new as i32);
        let (mut codes, mut lengths) = (Vec::with_capacity(code_count), Vec::new());
        for (old_codes, starts) in parsed {
            codes.extend(old_codes.iter().map(|&old| new_codes[usize::from(old)]));
            lengths.extend(starts.windows(2).map(|ends| (ends[1] - ends[0]) as i32));
        }

        let tokens = self.0.dict.as_view();
        let table: Strings = used.iter().map(|&code| tokens.token(code)).collect();
        let counts: Vec<usize> = pages.iter().map(Range::len).collect();
        let encoder = StreamEncoder::new(effort).without_dictionary();
        let mut draft = Draft::new(Encoding::Tokens);
        append_table(&mut draft, &table, encode_text)?;
        draft.append(encoder.encode(&lengths, &counts)?);
        draft.append(encoder.encode(&codes, &code_counts)?);
        Ok(Some(draft))
    }
}
