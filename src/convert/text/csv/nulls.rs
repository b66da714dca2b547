//! The words that stand for null.

/// These words mean null in a column of numbers or dates. In a column of text, the survey decides
/// for each word.
pub(super) const NULL_WORDS: [&str; 15] = [
    "NULL", "null", "Null", "\\N", "<NA>", "#N/A", "N/A", "n/a", "NA", "na", "None", "none", "nil",
    "-", "?",
];
/// The words that mean null even in a column of text, because they are never a real name, code or
/// category. They are the first of `NULL_WORDS`, up to `n/a`.
pub(super) const SURE_NULL_WORDS: &[&str] = NULL_WORDS.split_at(8).0;

/// Whether text must be quoted to be sure of not being read as null.
pub(in crate::convert) fn is_null_word(text: &str) -> bool {
    NULL_WORDS.contains(&text)
}

/// A set of words that every value of a file is looked up in.
pub(super) struct Words {
    words: Vec<String>,
    /// For each first byte, a bit for each length that a word has. That rules out most values.
    lengths: [u8; 256],
}

impl Words {
    pub fn new(words: &[&str]) -> Self {
        let mut lengths = [0; 256];
        for word in words.iter().filter(|word| !word.is_empty()) {
            lengths[usize::from(word.as_bytes()[0])] |= length_bit(word);
        }
        Self { words: words.iter().map(|&word| word.to_owned()).collect(), lengths }
    }

    #[inline(always)]
    pub fn contains(&self, text: &str) -> bool {
        text.bytes()
            .next()
            .is_some_and(|first| self.lengths[usize::from(first)] & length_bit(text) != 0)
            && self.words.iter().any(|word| word == text)
    }
}

#[inline(always)]
fn length_bit(text: &str) -> u8 {
    1 << text.len().min(7)
}
