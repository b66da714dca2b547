//! A `pcof worker` on a free port of 127.0.0.1.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

pub struct WorkerProcess {
    pub child: Child,
    pub address: String,
    /// Holds its log, and is its `TMPDIR`.
    pub folder: TempDir,
}

/// The command, with no environment but what is given.
pub fn pcof(environment: &[(String, String)]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pcof"));
    command.env_clear().envs(environment.iter().cloned()).stdin(Stdio::null());
    // Windows opens no socket without this.
    command.envs(std::env::var_os("SystemRoot").map(|root| ("SystemRoot", root)));
    command
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !holds() {
        assert!(Instant::now() < deadline, "it never came about that {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

impl WorkerProcess {
    pub fn start(arguments: &[&str], environment: &[(String, String)]) -> Self {
        let folder = TempDir::new().unwrap();
        let child = pcof(environment)
            .args(["worker", "--listen", "127.0.0.1:0", "--verbose", "--threads", "2"])
            .args(arguments)
            .env("TMPDIR", folder.path())
            .env("TMP", folder.path())
            .stdout(Stdio::piped())
            .stderr(File::create(folder.path().join("log")).unwrap())
            .spawn();
        let mut worker = Self { child: child.unwrap(), address: String::new(), folder };
        let mut line = String::new();
        BufReader::new(worker.child.stdout.take().unwrap()).read_line(&mut line).unwrap();
        let address = line.trim().strip_prefix("listening on ");
        worker.address = address.unwrap_or_else(|| panic!("{}", worker.log())).to_owned();
        worker
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    pub fn is_busy(&self) -> bool {
        let log = self.log();
        log.matches("a task started").count() > log.matches("rows from files\n").count()
    }

    /// The rows that all its scans have given, once its tasks have ended.
    pub fn rows_scanned(&self) -> usize {
        wait_until("the worker's tasks ended", || !self.is_busy());
        let rows =
            |line: &str| line.split_once("with ")?.1.split(' ').next()?.parse::<usize>().ok();
        self.log().lines().filter_map(rows).sum()
    }
}

impl Drop for WorkerProcess {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
