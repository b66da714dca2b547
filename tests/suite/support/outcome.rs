//! How a run of the command ended.

use std::process::Child;

#[derive(Debug)]
pub struct Outcome {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Outcome {
    pub fn of(child: Child) -> Self {
        let output = child.wait_with_output().unwrap();
        let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
        Self { status: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
    }

    /// It failed with one line that has these words.
    #[track_caller]
    pub fn assert_fails(&self, words: &[&str]) {
        let is_one_line = self.err.lines().count() == 1;
        assert!(matches!(self.status, Some(1 | 2)) && is_one_line, "{self:?}");
        assert!(words.iter().all(|word| self.err.contains(word)), "{words:?}: {self:?}");
    }
}
