use super::*;

#[test]
fn a_table_goes_through_every_format_and_back() {
    let sandbox = Sandbox::new();
    let mut input = "people.csv";
    for output in [
        "a.pcof",
        "b.parquet",
        "c.arrow",
        "d.arrows",
        "e.tsv",
        "f.jsonl",
        "g.json",
        "h.csv.gz",
        "i.pcof",
        "j.csv",
    ] {
        let outcome = sandbox.ok(&["convert", input, output]);
        assert!(outcome.out.is_empty() && outcome.err.lines().count() == 1, "{outcome:?}");
        let sizes = [input, output].map(|name| sandbox.get(name).len());
        assert!(
            outcome.err.contains("3 rows")
                && sizes
                    .iter()
                    .all(|size| *size > 999 || outcome.err.contains(&format!("{size} B"))),
            "{outcome:?}"
        );
        input = output;
    }
    assert_eq!(sandbox.get("j.csv"), PEOPLE.as_bytes());
}

#[test]
fn standard_input_is_read_in_any_format() {
    let sandbox = Sandbox::new();
    for name in ["t.csv.gz", "t.json", "t.parquet", "t.arrows", "t.pcof"] {
        sandbox.ok(&["convert", "people.csv", name]);
        assert_eq!(
            sandbox.run_with_input(&["convert", "-", "-", "--to", "csv"], &sandbox.get(name)).out,
            PEOPLE,
            "{name}"
        );
    }
    let outcome = sandbox.run_with_input(&["convert", "-", "bad.pcof"], b"a,b\n1,2\n3\n4,5\n");
    assert!(outcome.err.contains("standard input: line 3"), "{outcome:?}");
}

#[test]
fn flags_for_untidy_text_work_in_both_verbs() {
    let sandbox = Sandbox::new();
    sandbox.put("t.csv", "% made by hand\nn   t\n1   ~a b~\n%2 b\n3\nx y z\n");
    let flags =
        ["--delimiter", " ", "--quote", "~", "--comment", "%", "--pad-rows", "--skip-footer", "1"];
    for verb in [
        &["convert", "t.csv", "-", "--to", "csv"][..],
        &["query", "SELECT * FROM 't.csv'", "--format", "csv"],
    ] {
        assert_eq!(sandbox.ok(&[verb, &flags].concat()).out, "n,t\n1,a b\n3,\n");
        assert_eq!(sandbox.run(&[verb, &["--quote", "'", "--no-quotes"]].concat()).status, Some(2));
    }
}

#[test]
fn options_shape_the_file() {
    let sandbox = Sandbox::new();
    let options = "--columns score,id --sort-by score:desc --bloom id --verify --preset small --page-rows 1 --row-group-rows 2 --threads 1";
    let outcome = sandbox.ok(&["convert", "people.csv", "t.pcof"]
        .into_iter()
        .chain(options.split(' '))
        .collect::<Vec<_>>());
    assert!(outcome.err.contains("verified"));
    assert_eq!(
        sandbox.ok(&["convert", "t.pcof", "-", "--to", "csv"]).out,
        "score,id\n1.5,3\n-2.25,2\n,1\n"
    );
    let report = sandbox.inspect("t.pcof");
    assert_eq!((&report["row_groups"], &report["pages"]), (&2.into(), &3.into()));
    assert_eq!(
        report["sort_order"],
        serde_json::json!([{"column": "score", "descending": true, "nulls_first": false}])
    );
    assert!(report["columns"][1]["bloom_filter_size"].as_u64().unwrap() > 0);
    for flag in ["--columns", "--sort-by", "--bloom"] {
        sandbox.fails(&["convert", "people.csv", "u.pcof", flag, "name"], 1, &["\"Name\""]);
    }
}

#[test]
fn a_sort_larger_than_the_memory_limit_spills() {
    let sandbox = Sandbox::new();
    // 8 MB of numbers.
    let sql = "SELECT value * 7919 % 500009 AS key, value FROM generate_series(1, 500008)";
    sandbox.ok(&["query", sql, "--output", "mixed.arrow"]);
    sandbox.ok(&[
        "convert",
        "mixed.arrow",
        "sorted.arrow",
        "--sort-by",
        "key",
        "--memory-limit",
        "3M",
    ]);
    let reader = arrow_ipc::reader::FileReader::try_new(
        std::fs::File::open(sandbox.path("sorted.arrow")).unwrap(),
        None,
    );
    let keys = reader.unwrap().flat_map(|batch| {
        let keys = batch.unwrap().column(0).clone();
        keys.as_any().downcast_ref::<arrow_array::Int64Array>().unwrap().values().to_vec()
    });
    assert!(keys.eq(1..=500_008));

    let sql = "EXPLAIN ANALYZE SELECT * FROM 'mixed.arrow' ORDER BY key";
    let plan = sandbox.ok(&["query", sql, "--memory-limit", "3M", "--threads", "1"]).out;
    assert!(plan.contains("spill_count=") && !plan.contains("spill_count=0"), "{plan}");
}

#[test]
fn sorts_on_two_threads_leave_each_other_room_to_merge() {
    let sandbox = Sandbox::new();
    let rows =
        "SELECT value AS id, ['red', 'green', 'blue'][value % 3 + 1] AS tag FROM range(20000)";
    let copy = format!("COPY ({rows}) TO 'ids.pcof' OPTIONS (page_rows 500, row_group_rows 2000)");
    sandbox.ok(&["query", &copy]);
    let sql = "SET datafusion.execution.batch_size = 100; EXPLAIN ANALYZE \
        SELECT id, arrow_cast(repeat(tag, 150) || id, 'Utf8') AS text FROM 'ids.pcof' ORDER BY text";
    // With DataFusion's own pool, a race makes about every second run fail.
    for _ in 0..4 {
        let plan = sandbox.ok(&["query", sql, "--memory-limit", "6M", "--threads", "2"]).out;
        let sort = plan.lines().find(|line| line.contains("SortExec")).unwrap();
        assert!(!sort.contains("spill_count=0"), "{plan}");
    }
}

#[test]
fn a_tree_keeps_its_shape_or_becomes_one_file() {
    let sandbox = Sandbox::new();
    sandbox.put("in/year=2023/a.csv", "x\n1\n");
    sandbox.put("in/year=2024/b.csv", "x\n2\n");
    sandbox.ok(&["convert", "people.csv", "packed/v1.2.json.csv.gz"]);
    sandbox.ok(&["convert", "packed", "renamed/"]);
    assert!(sandbox.path("renamed/v1.2.json.pcof").exists());
    sandbox.ok(&["convert", "in", "out"]);
    sandbox.ok(&["convert", "out", "back/"]);
    sandbox.ok(&["convert", "back/**/*.parquet", "one.csv"]);
    let made = sandbox
        .files()
        .into_iter()
        .filter(|name| name.starts_with("out") || name.starts_with("back"));
    assert_eq!(
        made.collect::<Vec<_>>(),
        [
            "back/year=2023/a.parquet",
            "back/year=2024/b.parquet",
            "out/year=2023/a.pcof",
            "out/year=2024/b.pcof"
        ]
    );
    assert_eq!(sandbox.get("one.csv"), b"x,year\n1,2023\n2,2024\n");
    for table in ["in", "out", "back", "back/year=*4/*.parquet"] {
        assert_eq!(
            sandbox.csv(&format!("SELECT x FROM '{table}' WHERE year = '2024'")),
            "x\n2\n",
            "{table}"
        );
    }

    sandbox.fails(&["convert", "in", "out"], 1, &["--force"]);
    sandbox.fails(&["convert", "in", "in/out"], 1, &["within the input"]);
    // The second file fails late, and the first must not appear.
    sandbox.put("in/year=2024/b.csv", "x\nNULL\n2\n");
    sandbox.fails(&["convert", "in", "none", "--to", "pco"], 1, &["nulls"]);
    assert!(!sandbox.path("none").exists());
}

#[test]
fn nothing_is_overwritten_unasked_and_the_input_never() {
    let sandbox = Sandbox::new();
    sandbox.put("t.pcof", "old");
    sandbox.fails(&["convert", "people.csv", "t.pcof"], 1, &["t.pcof", "--force"]);
    assert_eq!(sandbox.get("t.pcof"), b"old");
    sandbox.ok(&["convert", "people.csv", "t.pcof", "--force"]);
    let written = sandbox.get("t.pcof");
    for input in ["t.pcof", "./t.pcof", "*.pcof"] {
        sandbox.fails(
            &["convert", input, "t.pcof", "--force", "--columns", "id"],
            1,
            &["also the input"],
        );
    }
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink(sandbox.path("t.pcof"), sandbox.path("link.pcof")).unwrap();
        sandbox.fails(&["convert", "link.pcof", "t.pcof", "--force"], 1, &["also the input"]);
    }
    for input in ["t.pcof", "*.pcof", "./"] {
        let sql = format!("SELECT id FROM '{input}'");
        sandbox.fails(&["query", &sql, "--output", "t.pcof"], 1, &["also the input"]);
    }
    assert_eq!(sandbox.get("t.pcof"), written);
    sandbox.ok(&["query", "SELECT id FROM '*.csv'", "--output", "t.pcof"]);
}

#[cfg(unix)]
#[test]
fn a_killed_or_starved_conversion_leaves_the_old_output() {
    let sandbox = Sandbox::new();
    sandbox.ok(&["query", &format!("{ENDLESS} LIMIT 2000000"), "--output", "big.arrow"]);
    sandbox.put("t.pcof", "old");
    let before = sandbox.files();
    let arguments = ["convert", "big.arrow", "t.pcof", "--force", "--row-group-rows", "1000"];

    // A limit on file size makes writes fail as a full disk does.
    let limited =
        ["-c", "trap '' XFSZ; ulimit -f 64; exec \"$0\" \"$@\"", env!("CARGO_BIN_EXE_pcof")];
    let outcome =
        sandbox.finish(sandbox.start_program("/bin/sh", &[&limited[..], &arguments].concat()));
    assert!(outcome.status == Some(1) && outcome.err.contains("t.pcof"), "{outcome:?}");
    assert_eq!((sandbox.files(), sandbox.get("t.pcof")), (before.clone(), b"old".into()));

    for (signal, status) in [("INT", Some(130)), ("TERM", Some(143)), ("KILL", None)] {
        let mut child = sandbox.start(&arguments);
        signal_when(&mut child, signal, || sandbox.files().len() > before.len());
        let outcome = sandbox.finish(child);
        assert_eq!((outcome.status, &*outcome.err), (status, ""));
        assert_eq!(sandbox.get("t.pcof"), b"old");
        let is_hidden =
            |name: &String| signal == "KILL" && name.starts_with('.') && !name.ends_with(".pcof");
        assert!(
            sandbox.files().iter().all(|name| before.contains(name) || is_hidden(name)),
            "{:?}",
            sandbox.files()
        );
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_hang_up_removes_the_unfinished_output_unless_it_is_ignored() {
    let sandbox = Sandbox::new();
    let before = sandbox.files();
    for (setting, signals, status) in [
        ("--default-signal=HUP", &["HUP"][..], 129),
        ("--ignore-signal=HUP", &["HUP", "TERM"][..], 143),
    ] {
        let arguments =
            [setting, env!("CARGO_BIN_EXE_pcof"), "query", ENDLESS, "--output", "t.arrow"];
        let mut child = sandbox.start_program("/usr/bin/env", &arguments);
        for signal in signals {
            signal_when(&mut child, signal, || sandbox.files().len() > before.len());
        }
        let outcome = sandbox.finish(child);
        assert_eq!((outcome.status, &*outcome.err), (Some(status), ""));
        assert_eq!(sandbox.files(), before);
    }
}
