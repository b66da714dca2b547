//! The real binary, run as a user would.

mod convert;
mod copy;
mod inspect;
mod partitions;
mod query;
mod remote;
mod usage;

use std::io::Write;
use std::path::{MAIN_SEPARATOR, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::support::outcome::Outcome;

const PEOPLE: &str = "id,Name,score\n3,Cy,1.5\n1,Ann,\n2,Bob,-2.25\n";
/// A statement that gives rows for longer than any test waits.
const ENDLESS: &str = "SELECT value, random() AS noise FROM generate_series(1, 9000000000000)";

/// A folder to run the command in, with no environment but what is added.
struct Sandbox {
    folder: TempDir,
    temporary: TempDir,
    environment: Vec<(String, String)>,
}

impl Sandbox {
    fn new() -> Self {
        let sandbox = Self {
            folder: TempDir::new().unwrap(),
            temporary: TempDir::new().unwrap(),
            environment: Vec::new(),
        };
        sandbox.put("people.csv", PEOPLE);
        sandbox
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn put(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    fn get(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    /// Every file, hidden ones too.
    fn files(&self) -> Vec<String> {
        let paths = glob::glob(self.path("**/*").to_str().unwrap()).unwrap().map(Result::unwrap);
        let relative = |path: PathBuf| {
            path.strip_prefix(self.folder.path())
                .unwrap()
                .to_str()
                .unwrap()
                .replace(MAIN_SEPARATOR, "/")
        };
        paths.filter(|path| path.is_file()).map(relative).collect()
    }

    fn start_program(&self, program: &str, arguments: &[&str]) -> Child {
        let mut command = Command::new(program);
        command
            .args(arguments)
            .current_dir(self.folder.path())
            .env_clear()
            .envs(self.environment.clone());
        command.env("TMPDIR", self.temporary.path()).env("TMP", self.temporary.path());
        // Windows opens no socket without this.
        command.envs(std::env::var_os("SystemRoot").map(|root| ("SystemRoot", root)));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    }

    fn start(&self, arguments: &[&str]) -> Child {
        self.start_program(env!("CARGO_BIN_EXE_pcof"), arguments)
    }

    fn finish(&self, child: Child) -> Outcome {
        let outcome = Outcome::of(child);
        let left = std::fs::read_dir(self.temporary.path()).unwrap().count();
        assert!(left == 0 || outcome.status.is_none(), "temporary files are left: {outcome:?}");
        outcome
    }

    fn run_with_input(&self, arguments: &[&str], input: &[u8]) -> Outcome {
        let mut child = self.start(arguments);
        child.stdin.take().unwrap().write_all(input).unwrap();
        self.finish(child)
    }

    fn run(&self, arguments: &[&str]) -> Outcome {
        self.run_with_input(arguments, b"")
    }

    #[track_caller]
    fn ok(&self, arguments: &[&str]) -> Outcome {
        let outcome = self.run(arguments);
        assert_eq!(outcome.status, Some(0), "{arguments:?}: {outcome:?}");
        outcome
    }

    /// Checks the status, and that the error is one line with these words.
    #[track_caller]
    fn fails(&self, arguments: &[&str], status: i32, words: &[&str]) {
        let outcome = self.run(arguments);
        assert_eq!(outcome.status, Some(status), "{arguments:?}: {outcome:?}");
        outcome.assert_fails(words);
    }

    #[track_caller]
    fn csv(&self, sql: &str) -> String {
        self.ok(&["query", sql, "--format", "csv"]).out
    }

    fn inspect(&self, file: &str) -> serde_json::Value {
        serde_json::from_str(&self.ok(&["inspect", file, "--json"]).out).unwrap()
    }
}

/// Sends a signal to a child once `is_ready` holds.
#[cfg_attr(not(unix), expect(dead_code, reason = "only Unix has these signals"))]
fn signal_when(child: &mut Child, signal: &str, is_ready: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !is_ready() {
        if Instant::now() > deadline || child.try_wait().unwrap().is_some() {
            child.kill().unwrap();
            panic!("the command never got under way");
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    let kill = format!("kill -{signal} {}", child.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
}
