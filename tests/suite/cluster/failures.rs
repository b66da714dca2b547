//! Workers and coordinators that stop, and files that change.

use pcof::datafusion::physical_plan::collect;

use super::*;

/// Trillions of rows into an aggregate, behind a shuffle.
const ENDLESS: &str =
    "SELECT a.tag, max(a.id + b.id + c.id) FROM 't.pcof' a, 't.pcof' b, 't.pcof' c
                       GROUP BY a.tag";

impl Site {
    fn start_endless(&self) -> Child {
        let child = self.start_on_workers(ENDLESS, &[]);
        wait_until("the workers are busy", || self.workers.iter().all(WorkerProcess::is_busy));
        child
    }

    /// The workers have ended their tasks, and compute nothing.
    #[track_caller]
    fn assert_freed(&self) {
        self.rows_scanned();
        #[cfg(target_os = "linux")]
        for worker in &self.workers {
            // A busy thread is runnable however little time the machine gives it.
            let is_asleep = || {
                let threads = glob::glob(&format!("/proc/{}/task/*/stat", worker.child.id()));
                let mut states = threads.unwrap().flatten().flat_map(std::fs::read_to_string);
                states.all(|state| !state.contains(") R "))
            };
            let mut in_a_row = 0;
            wait_until("the worker sleeps", || {
                in_a_row = if is_asleep() { in_a_row + 1 } else { 0 };
                in_a_row == 10
            });
        }
    }
}

#[cfg(unix)]
fn signal(child: &Child, name: &str) {
    let command = format!("kill -{name} {}", child.id());
    assert!(std::process::Command::new("sh").args(["-c", &command]).status().unwrap().success());
}

#[test]
fn a_worker_that_is_down_is_named() {
    let site = Site::new(1);
    // It keeps the port from others, and refuses connections as it never listens.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let down = socket.local_addr().unwrap().to_string();
    let outcome = Outcome::of(site.start_on_workers(TOTAL, &["--workers", &down]));
    outcome.assert_fails(&[&format!("worker {down}:"), "down"]);
    assert_eq!(outcome.out, "");
}

#[test]
fn a_worker_killed_midway_is_named_and_the_others_are_freed() {
    let mut site = Site::new(3);
    let query = site.start_endless();
    let killed = site.workers.remove(1).address.clone();
    Outcome::of(query).assert_fails(&[&format!("worker {killed}:")]);
    site.assert_freed();
    site.shares(TOTAL);
}

#[cfg(unix)]
#[test]
fn a_worker_stopped_while_rows_flow_fails_the_query_and_leaves_no_output() {
    let site = Site::new(2);
    let sql = "SELECT a.id + b.id AS id FROM 't.pcof' a, 't.pcof' b";
    let workers = site.addresses().join(",");
    let query = site.start(&["query", sql, "--workers", &workers, "--output", "out/all.csv"]);
    let written = || glob::glob(&site.path("out/*")).unwrap().flatten();
    wait_until("rows are written", || {
        written().any(|at| at.metadata().is_ok_and(|of| of.len() > 0))
    });
    signal(&site.workers[0].child, "TERM");
    Outcome::of(query).assert_fails(&[&format!("worker {}:", site.workers[0].address)]);
    assert_eq!(written().count(), 0);
}

#[cfg(unix)]
#[test]
fn a_frozen_worker_is_named_midway_and_at_the_start() {
    let site = Site::new(2);
    let sql = "SELECT max(a.id + b.id + c.id) FROM 't.pcof' a, 't.pcof' b, 't.pcof' c";
    let midway = site.start_on_workers(sql, &[]);
    wait_until("the worker is busy", || site.workers[1].is_busy());
    signal(&site.workers[1].child, "STOP");
    for query in [site.start_on_workers(TOTAL, &[]), midway] {
        Outcome::of(query).assert_fails(&[&format!("worker {}:", site.workers[1].address)]);
    }
}

#[cfg(unix)]
#[test]
fn ending_the_coordinator_frees_the_workers() {
    let site = Site::new(2);
    for name in ["INT", "KILL"] {
        let query = site.start_endless();
        signal(&query, name);
        assert_ne!(Outcome::of(query).status, Some(0));
        site.assert_freed();
    }
    site.shares(TOTAL);
}

/// As Ctrl-C does in the shell, where the connections stay open.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn dropping_a_query_frees_the_workers() {
    let site = Site::new(2);
    let context = site.connect(SessionConfig::new()).await;
    let frame = context.sql(&ENDLESS.replace("t.pcof", &site.path("t.pcof"))).await.unwrap();
    let stream = frame.execute_stream().await.unwrap();
    wait_until("the workers are busy", || site.workers.iter().all(WorkerProcess::is_busy));
    drop(stream);
    site.assert_freed();
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_file_replaced_after_planning_is_noticed() {
    let site = Site::new(2);
    let (context, path) = (site.connect(SessionConfig::new()).await, site.path("t.pcof"));
    let frame = context.sql(&TOTAL.replace("t.pcof", &path)).await.unwrap();
    let plan = frame.create_physical_plan().await.unwrap();

    // With the same size and time, only its ETag tells.
    std::fs::copy(&path, site.path("new")).unwrap();
    let time = std::fs::metadata(&path).unwrap().modified().unwrap();
    let new = std::fs::File::options().write(true).open(site.path("new")).unwrap();
    new.set_modified(time).unwrap();
    std::fs::rename(site.path("new"), &path).unwrap();
    let error = collect(plan, context.task_ctx()).await.unwrap_err().to_string();
    assert!(error.contains("worker 127.0.0.1:") && error.contains("changed"), "{error}");
}

#[test]
fn an_error_on_a_worker_is_reported_once() {
    let site = Site::new(2);
    let outcome = site.on_workers("SELECT tag, sum(1 / (id - 19999)) FROM 't.pcof' GROUP BY tag");
    outcome.assert_fails(&["Divide by zero"]);
    assert_eq!(outcome.err.matches("worker 127.0.0.1:").count(), 1, "{outcome:?}");
}
