//! What a worker refuses. Its refusal to listen beyond loopback is tested beside that decision,
//! where no socket is involved.

use super::*;
use crate::store::mocks::ranged;
use crate::store::server::S3Server;

const NOT_ALLOWED: &[&str] = &["worker 127.0.0.1:", "the location is not allowed"];

fn sum_of(location: &str) -> String {
    format!("SELECT sum(id) FROM '{location}'")
}

#[test]
fn only_files_beneath_an_allowed_location_are_read() {
    let site = Site::without_workers();
    for name in ["open/t.pcof", "opened/t.pcof", "single.pcof"] {
        site.put(name, file_of(0..ROWS as i64));
    }
    site.locally("COPY 't.pcof' TO 't.parquet'; COPY 't.pcof' TO 't.csv'");
    let allowed = ["open", "single.pcof"].map(|name| site.path(name));
    let site = site.with_workers(2, &["--allow", &allowed[0], &allowed[1]]);

    let csv = "CREATE EXTERNAL TABLE c STORED AS CSV LOCATION 't.csv'; SELECT sum(id) FROM c";
    let outside = ["t.pcof", "opened/t.pcof", "open/../t.pcof", "t.parquet"].map(sum_of);
    for sql in outside.iter().map(String::as_str).chain([csv]) {
        site.on_workers(sql).assert_fails(NOT_ALLOWED);
    }
    assert_eq!(site.rows_scanned(), [0, 0]);
    for inside in ["open/t.pcof", "opened/../open/t.pcof", "single.pcof"] {
        site.shares(&sum_of(inside));
    }
}

#[cfg(unix)]
#[test]
fn symbolic_links_do_not_lead_out() {
    let site = Site::without_workers();
    site.put("open/real.pcof", file_of(0..ROWS as i64));
    for (target, link) in [("../t.pcof", "out.pcof"), ("..", "up"), ("real.pcof", "in.pcof")] {
        std::os::unix::fs::symlink(target, site.path(&format!("open/{link}"))).unwrap();
    }
    let open = site.path("open");
    let site = site.with_workers(2, &["--allow", &open]);
    for outside in ["open/out.pcof", "open/up/t.pcof"] {
        site.on_workers(&sum_of(outside)).assert_fails(NOT_ALLOWED);
    }
    site.shares(&sum_of("open/in.pcof"));
}

#[test]
fn other_prefixes_and_stores_are_not_allowed() {
    let server = S3Server::start();
    server.put("opened/t.pcof", &file_of(0..ROWS as i64));
    for allowed in [server.url("open"), env!("CARGO_MANIFEST_DIR").to_owned()] {
        let site = Site { environment: server.environment(), ..Site::without_workers() };
        let site = site.with_workers(1, &["--allow", &allowed]);
        site.on_workers(&sum_of(&server.url("opened/t.pcof"))).assert_fails(NOT_ALLOWED);
        site.on_workers(TOTAL).assert_fails(NOT_ALLOWED);
    }
}

#[test]
fn a_token_is_needed_if_the_workers_have_one() {
    let mut site = Site::without_workers();
    site.put("token", "open-sesame\n");
    site.put("wrong", "open-barley\n");
    let (folder, token) = (site.path(""), site.path("token"));
    site = site.with_workers(2, &["--allow", &folder, "--token-file", &token]);
    for more in [&[][..], &["--token-file", "wrong"]] {
        let outcome = Outcome::of(site.start_on_workers(TOTAL, more));
        outcome.assert_fails(&["worker 127.0.0.1:", "token is missing or wrong"]);
    }
    assert!(site.workers.iter().all(|worker| worker.log().is_empty()));

    // The workers shuffle rows, so they show the token to each other too.
    site.environment.push(("PCOF_WORKER_TOKEN".into(), "open-sesame".into()));
    site.shares("SELECT n, count(*) FROM 't.pcof' GROUP BY n ORDER BY n");
}

#[test]
fn bad_arguments_are_named() {
    let site = Site::new(1);
    site.put("empty", "\n");
    let worker = |more: &[&str]| {
        Outcome::of(site.start(&[&["worker", "--listen", "127.0.0.1:0"], more].concat()))
    };
    assert!(worker(&[]).err.contains("--allow"));
    worker(&["--allow", "absent"]).assert_fails(&["absent"]);
    worker(&["--allow", "*.pcof"]).assert_fails(&["not a glob"]);
    worker(&["--allow", ".", "--token-file", "absent"]).assert_fails(&["absent"]);
    worker(&["--allow", ".", "--token-file", "empty"]).assert_fails(&["empty", "one word"]);
    let taken = &site.workers[0].address;
    Outcome::of(site.start(&["worker", "--listen", taken, "--allow", "."]))
        .assert_fails(&["cannot listen", taken]);
    for address in ["127.0.0.1", "127.0.0.1:port", &format!("http://{taken}")] {
        let outcome = Outcome::of(site.start_query(TOTAL, &["--workers", address]));
        outcome.assert_fails(&["HOST:PORT", address]);
    }
}

#[test]
fn a_worker_spills_and_then_refuses_at_its_memory_limit() {
    let site = Site::without_workers();
    let folder = site.path("");
    let site = site.with_workers(2, &["--allow", &folder, "--memory-limit", "6M"]);
    let wide = "SELECT id, arrow_cast(repeat(tag, 150) || id, 'Utf8') AS text FROM 't.pcof'";
    let small_batches =
        "SET datafusion.execution.batch_size = 100; SET distributed.compression = 'none'";

    let sort = format!("{small_batches}; EXPLAIN ANALYZE {wide} ORDER BY text");
    let plan = site.on_workers(&sort);
    let sort = plan.out.lines().find(|line| line.contains("SortExec"));
    assert!(sort.is_some_and(|line| !line.contains("spill_count=0")), "{plan:?}");

    let wide = wide.replace("150", "600");
    let join = format!("SELECT count(*) FROM ({wide}) a JOIN ({wide}) b ON a.text = b.text");
    site.on_workers(&join).assert_fails(&["worker 127.0.0.1:", "memory limit"]);
    site.shares(TOTAL);
}

#[test]
fn workers_read_urls_as_typed_and_are_sent_no_query() {
    let server = S3Server::start();
    let files = [file_of(0..ROWS as i64), file_of(1..ROWS as i64 + 1)];
    server.set_faults(move |seen| {
        let index =
            ["/open/x%2Fy.pcof", "/open/x%2Fy.pcof?rev=b"].iter().position(|it| *it == seen.target);
        Some(ranged(seen, &files[index.unwrap_or(0)], "etag: \"1\"\r\n"))
    });
    let folder = format!("{}/open/", server.endpoint());
    let site = Site::without_workers().with_workers(2, &["--allow", &folder]);
    site.shares(&sum_of(&format!("{folder}x%2Fy.pcof")));
    let note = site.agrees(&sum_of(&format!("{folder}x%2Fy.pcof?rev=b")));
    assert!(note.contains("runs locally: it reads a URL with a login or a query"), "{note}");
    site.on_workers(&sum_of(&format!("{folder}..%2Fy.pcof"))).assert_fails(NOT_ALLOWED);
}
