//! CSV that is not as the standard has it: each kind, and what only looks like it.

use rand::prelude::*;

use super::*;

impl Read {
    /// The whole table: `name Type value|value; name Type ...`.
    pub(super) fn shown(&self) -> String {
        let show = |name: &&str| {
            let (data_type, values) = self.column(name);
            format!("{name} {data_type} {values}")
        };
        self.names().iter().map(show).collect::<Vec<_>>().join("; ")
    }
}

/// The name of a file with this text.
fn name_for(text: &str) -> &'static str {
    if text.contains('\t') { "t.tsv" } else { "t.csv" }
}

fn try_read(text: &str) -> pcof::Result<Read> {
    read_text(name_for(text), text, TextOptions::new())
}

/// Checks the table, and that a note has these words or else that there is none. Every kind of
/// line end must give the same, unless a value holds one.
#[track_caller]
pub(super) fn check_with(options: TextOptions, text: &str, table: &str, note: &str) {
    let line_ends = if table.contains('\n') { &["\n"][..] } else { &["\n", "\r\n", "\r"] };
    for line_end in line_ends {
        let text = text.replace('\n', line_end);
        let read = read_text(name_for(&text), &text, options.clone());
        let read = read.unwrap_or_else(|error| panic!("{text:?}: {error}"));
        assert_eq!(read.shown(), table, "{text:?}: {}", read.notes);
        let is_noted =
            if note.is_empty() { read.notes.is_empty() } else { read.notes.contains(note) };
        assert!(is_noted, "{text:?}: {:?}", read.notes);
    }
}

#[track_caller]
pub(super) fn check(text: &str, table: &str, note: &str) {
    check_with(TextOptions::new(), text, table, note);
}

#[test]
fn quotes_in_a_tsv_are_ordinary_if_the_rows_show_it() {
    let plain = "--no-quotes";
    check("n\tt\n1\t\"a\n2\tb\n3\tc\"\n", "n Int64 1|2|3; t Utf8 \"a|b|c\"", plain);
    check("t\tn\n\"a\t1\nb\"\t2\n", "t Utf8 \"a|b\"; n Int64 1|2", plain);
    check("a\tb\tc\n1\t\"x\t5\n2\ty\t6\"\n", "a Int64 1|2; b Utf8 \"x|y; c Utf8 5|6\"", plain);
    check("n\tt\n1\t\"\n2\t\"\n3\tx\n", "n Int64 1|2|3; t Utf8 \"|\"|x", plain);
    check("n\tt\n1\t\"A\" b\n2\t\"C\"\n", "n Int64 1|2; t Utf8 \"A\" b|\"C\"", plain);
    check("n\tt\n1\ta\n2\t\"never\n", "n Int64 1|2; t Utf8 a|\"never", plain);
    check("n|t\n1|\"A\" b\n2|c\n", "n Int64 1|2; t Utf8 \"A\" b|c", plain);

    check("n\tt\n1\t\"a\nb\"\n2\tc\n", "n Int64 1|2; t Utf8 a\nb|c", "");
    check("n\tt\n1\t\"a\nb\tc\"\n2\td\n", "n Int64 1|2; t Utf8 a\nb\tc|d", "");
    check("n\tt\n1\t\"a\tb\"\n2\t\"\"\"c\"\n", "n Int64 1|2; t Utf8 a\tb|\"c", "");
    check("n\tt\n1\t\"a\n2\t\"\"b\"\n", "n Int64 1; t Utf8 a\n2\t\"b", plain);
    check("n,t\n1,\"a\n2,b\"\n", "n Int64 1; t Utf8 a\n2,b", plain);
    assert_fails(try_read("\"n\"\t\"t\"\n1\t\"a\"\n2\t\"b\n"), &["line 3", "never closed"]);
}

#[test]
fn a_backslash_escapes_only_where_nothing_else_gives_a_table() {
    let noted = "backslash";
    check("n,t\n1,\"a \\\"b\\\", c\"\n", "n Int64 1; t Utf8 a \"b\", c", noted);
    check("n;t\n1;\"12\\\"\"\n2;\"\\\\ \\t\"\n", "n Int64 1|2; t Utf8 12\"|\\ \\t", noted);
    check("n,t\n1,\"a\\\",b\"\n2,\"\"\n", "n Int64 1|2; t Utf8 a\",b|", noted);
    check("n\tt\n1\t\"a \\\"b\\\"\"\n", "n Int64 1; t Utf8 a \"b\"", noted);
    check("\"a \\\"n\\\"\",t\n1,x\n", "a \"n\" Int64 1; t Utf8 x", noted);
    check("t,n\n\"C:\\\",1\n\"\\\\s\\\"\"\",2\n", "t Utf8 C:\\|\\\\s\\\"; n Int64 1|2", "");
}

#[test]
fn single_quotes_are_told_from_apostrophes() {
    check("'n','t'\n1,'O''Neil'\n2,'a, b'\n", "n Int64 1|2; t Utf8 O'Neil|a, b", "--quote");
    check("'n';'t'\n1;'O\\'Neil'\n2;'\"b\"'\n", "n Int64 1|2; t Utf8 O'Neil|\"b\"", "--quote");
    check("n,t\n1,a\n2,'b, c'\n", "n Int64 1|2; t Utf8 a|b, c", "--quote");
    check("'n', 't'\n'1', 'a\nb'\n", "n Int64 1; t Utf8 a\nb", "--quote");
    check("n,t\n1,'a'\n2,'b'\n", "n Int64 1|2; t Utf8 'a'|'b'", "--quote");
    check("a,b\n'Tis,dogs'\n'07,x\n", "a Utf8 'Tis|'07; b Utf8 dogs'|x", "");
    check("1,'a'\n2,\"b\"\n", "column1 Int64 1|2; column2 Utf8 'a'|b", "--quote");
    let tildes = TextOptions::new().with_quote(b'~');
    check_with(tildes, "n,t\n1,~a,~~\"~\n", "n Int64 1; t Utf8 a,~\"", "");
}

#[test]
fn the_delimiter_that_leaves_tidy_cells_wins() {
    let rival = "--delimiter";
    for name in ["t.csv", "t.tsv", "t.txt"] {
        for (text, table) in [
            ("a, b, c\tn\nx, y, z\t1\n", "a, b, c Utf8 x, y, z; n Int64 1"),
            ("a,b,c\tt\nx,y,z\tw\n", "a,b,c Utf8 x,y,z; t Utf8 w"),
            ("a, b;t\nx, y;w\n", "a, b Utf8 x, y; t Utf8 w"),
            ("a,b,c|n\nx,y,z|1\n", "a,b,c Utf8 x,y,z; n Int64 1"),
            ("n,a|b,m\n1,x|y,2\n", "n Int64 1; a|b Utf8 x|y; m Int64 2"),
        ] {
            let read = read_text(name, text, TextOptions::new()).unwrap();
            assert_eq!(read.shown(), table);
            assert!(read.notes.contains(rival), "{text:?}: {}", read.notes);
        }
    }
    check("l, m;w, kg\n1,5;2,5\n", "l, m Float64 1.5; w, kg Float64 2.5", "");
    check("n,t\n1,a;b;c\n2,d;e;f\n", "n Int64 1|2; t Utf8 a;b;c|d;e;f", "");
    check("n,\tt\n1,\ta\n", "n Int64 1; t Utf8 a", "--keep-spaces");
    check("1,5;2,5\n3,5;4,5\n", "column1 Float64 1.5|3.5; column2 Float64 2.5|4.5", "--header");
}

#[test]
fn spaces_are_delimiters_only_between_columns_of_numbers() {
    let noted = "--delimiter";
    check("a b\n1 2.5\n3 4.5\n", "a Int64 1|3; b Float64 2.5|4.5", noted);
    check("  t     n\n  ash   1\n  elm  20 \n", "t Utf8 ash|elm; n Int64 1|20", noted);
    check("# log\na b c\n1 2 x\n", "a Int64 1; b Int64 2; c Utf8 x", noted);
    check("\"t\" \"u\"\n\"a b\" \"c\"\n", "t Utf8 a b; u Utf8 c", noted);
    check("0.5 1\n1.5 2\n", "column1 Float64 0.5|1.5; column2 Int64 1|2", noted);

    check("full name\nAnn Lee\nBob Ray\n", "full name Utf8 Ann Lee|Bob Ray", noted);
    check("phone model\nPixel 7\nNokia 3\n", "phone model Utf8 Pixel 7|Nokia 3", noted);
    check("point\n1.5 2.5\n3.5 4.5\n", "point Utf8 1.5 2.5|3.5 4.5", "");
    check("made at\n2024-01-02 10:00:00\n", "made at Timestamp(µs) 2024-01-02T10:00:00", "");
    check("a note\nsome more words\nx\n", "a note Utf8 some more words|x", "");

    let spaces = || TextOptions::new().with_delimiter(b' ');
    check_with(spaces(), " t   u\n a   b\n\nc d  \n", "t Utf8 a|c; u Utf8 b|d", "");
    check_with(spaces(), "a b c\n1  3\n4 5 6\n", "a Int64 1|4; b Int64 ∅|5; c Int64 3|6", "");
}

#[test]
fn short_rows_are_padded_if_the_file_always_leaves_out_empty_ends() {
    let table = "n Int64 1|2|3; t Utf8 a|b|c; u Utf8 ∅|x|∅";
    check("n,t,u\n1,a\n2,b,x\n3,c\n", table, "--pad-rows");
    check("n\tt\tu\n1\ta\n2\tb\tx\n3\tc", table, "--pad-rows");
    let table = "a Float64 1.5|2.5|3.5; t Utf8 x|y|z; u Utf8 ∅|w|∅";
    check("a;t;u\n1,5;x\n2,5;y;w\n3,5;z\n", table, "--pad-rows");
    for text in [
        "n,t,u\n1,a\n2,b,x\n3,c,y\n",
        "n,t,u\n1,a\n2,b\n3,c,x\n4,d,\n",
        "n,t,m\n1,7\n2,b,8\n3,9\n",
        "n,t,u\n1,a\nb,x\n3,c,y\n",
        "n,t,u\n1,a\n2,b\n",
        "n,t\n1\n2,b\n3\n",
    ] {
        assert_fails(try_read(text), &["line 2", "--pad-rows"]);
    }
    let padded = || TextOptions::new().with_pad_rows(true);
    check_with(padded(), "n;t\n1\n2\n3;c\n", "n Int64 1|2|3; t Utf8 ∅|∅|c", "");
    check_with(padded(), "1\n2,3\n", "column1 Int64 1|2; column2 Int64 ∅|3", "--header");
    assert_fails(read_text("t.csv", "a,b\n1,2\n3,4,5\n6,7\n", padded()), &["line 3", "3 fields"]);
}

#[test]
fn a_footer_is_skipped_and_a_last_row_is_not() {
    let (rows, table) = ("n,m\n1,5\n2,6\n", "n Int64 1|2; m Int64 5|6");
    for footer in [
        "\nEnd\n",
        "Source: ledger",
        "(2 rows)\n\n",
        "2 rows selected\n",
        "\nSource: ONS, 2024\n",
        ",\nSource: ledger,\nPrinted today,\n",
        "\n\"Made by A, B and C\"\n\nNotes, terms, and more\n",
        "\n\"Quoted\" words, here, too\n",
    ] {
        check(&format!("{rows}{footer}"), table, "skipped as a footer");
    }
    check("t,n\na,1\nb,2\nNote: guessed\n", "t Utf8 a|b; n Int64 1|2", "footer");

    check(
        "zip,n\n12,1\n34,2\nN1 9GU,\n",
        "zip Utf8 12|34|N1 9GU; n Int64 1|2|∅",
        "--skip-footer 1",
    );
    check(
        "t,n\na,1\nb,2\n\nMade here, today\n",
        "t Utf8 a|b|Made here; n Utf8 1|2|today",
        "--skip-footer 1",
    );
    check("t,n\na,1\n\nb c,2\n", "t Utf8 a|b c; n Int64 1|2", "");
    check("t,n\na,1\nb,2\nAlien: II,\n", "t Utf8 a|b|Alien: II; n Int64 1|2|∅", "--skip-footer 1");
    check("n,t\n1,a\n2,\"b\n\nSource: c\"\n", "n Int64 1|2; t Utf8 a|b\n\nSource: c", "");
    check("n,m\n1,5\n2,6\n\nTotal,11\n", "n Utf8 1|2|Total; m Int64 5|6|11", "--skip-footer");
    assert_fails(try_read("t,n\na,1\nNew Yo"), &["line 3", "--skip-footer 1"]);
    assert_fails(try_read("n,m\n1,5\n2,6\n\n3\n"), &["line 5"]);
    assert_fails(try_read("n,m\n1,5\n2,6\nEND\n\nx,y,z\n\n"), &["line 4", "--skip-footer 3"]);

    let skipping = |lines| TextOptions::new().with_skip_footer(lines);
    check_with(skipping(3), &format!("{rows}3,7\n\n\"open\n\n"), table, "");
    assert_fails(read_text("t.csv", format!("{rows}\nEnd\n"), skipping(0)), &["line 5"]);
    assert_fails(read_text("t.csv", rows, skipping(9)), &["empty"]);
}

#[test]
fn comments_are_told_from_values_with_a_hash() {
    let table = "n Int64 1|2; m Int64 5|6";
    for comment in
        ["# restart", "#restart", "# a, b", "#a,b,c", "#", "  # a", "# a,\"b", "#\"a\" b"]
    {
        check(&format!("n,m\n1,5\n{comment}\n2,6\n"), table, "--comment");
        check(&format!("n,m\n{comment}\n1,5\n2,6\n{comment}"), table, "--comment");
        check(&format!("{comment}\nn,m\n1,5\n2,6\n"), table, "--skip-lines");
    }
    let many = "##key=<a,b>\n".repeat(300);
    check(&format!("{many}#n\tm\n1\t5\n"), "#n Int64 1; m Int64 5", "line 301");

    check("t,n\na,1\n# b, c\nd,2\n", "t Utf8 a|d; n Int64 1|2", "were skipped");
    check("c,n\n#f00,1\n#0f0,2\n", "c Utf8 #f00|#0f0; n Int64 1|2", "");
    check("c,n\n#f00,1\n# red\n#0f0,2\n", "c Utf8 #f00|#0f0; n Int64 1|2", "--comment");
    for title in ["Our list\n", "Our list,\n\n"] {
        for name in ["#", "# of rows"] {
            check(
                &format!("{title}{name},t\n1,a\n"),
                &format!("{name} Int64 1; t Utf8 a"),
                "skipped",
            );
        }
    }
    check("n\tt\n1\ta\n\t# b\n", "n Int64 1|∅; t Utf8 a|# b", "");
    check("#,t\n1,a\n", "# Int64 1; t Utf8 a", "");
    check("n,m\n1,5\n#N/A,6\n", "n Int64 1|∅; m Int64 5|6", "");
    check("n,m\n1,5\n#2,6\n", "n Utf8 1|#2; m Int64 5|6", "--comment");
    check("n,t\n1,\"a\n# b\"\n", "n Int64 1; t Utf8 a\n# b", "");
    assert_fails(try_read("c,n\n#f00,1\n#0f0\n#00f,2\n"), &["line 3"]);
    assert_fails(try_read("n,m\n1,5\n% a\n2,6\n"), &["line 3", "--comment '%'"]);
    let percent = TextOptions::new().with_comment(b'%');
    check_with(percent, "% a,b\nn,m\n1,5\n%3,\"7\n2,6\n%", table, "");
}

#[test]
fn settings_above_the_header_are_skipped() {
    let (rows, table) = ("t,v\n0,1.5\n1,2.5\n", "t Int64 0|1; v Float64 1.5|2.5");
    for settings in [
        "Model,X2\nRate,50\n\n",
        "Model,X2\nRate,50\n",
        "Model,X2\nUser,Ann\n,\n",
        "Logger\nModel,X2\n\nRate,50,Hz\nGain,2\n\n",
        "Range,1,2\nSize,3,4\nGain,5,6\nRate,7,8\n\n",
    ] {
        check(&format!("{settings}{rows}"), table, "what is above it was skipped");
    }
    let table = "t Utf8 a|b; v Int64 1|2; w Int64 3|4";
    for settings in ["A,x\nB,1\nC,2\nD,3\nE,y\n\n", "A,x,\nB,1,\n,,\n"] {
        check(&format!("{settings}t,v,w\na,1,3\nb,2,4\n"), table, "was skipped");
    }

    check("t,v\ns,m\n0,1\n2,3\n", "t Utf8 s|0|2; v Utf8 m|1|3", "--skip-lines 1");
    check("t,n\na,1\n\nb,gone\nc,3\n", "t Utf8 a|b|c; n Utf8 1|gone|3", "--skip-lines 3");
    check("t,u\na,b\n\nc,d\ne,f\n", "t Utf8 a|c|e; u Utf8 b|d|f", "--skip-lines 3");
    check("t,u\n\na,b\n\nc,d\n\ne,f\n", "t Utf8 a|c|e; u Utf8 b|d|f", "");
    check("Model,X2\nRate,50\n\nt,v\n0,1\n\nThe end\n", "t Int64 0; v Int64 1", "footer");
}

#[test]
fn years_are_names_unless_the_rows_hold_years_too() {
    for names in [&["t", "2022", "2021"][..], &["t", "2019", "2023", "2020"], &["t", "2022"]] {
        let row = format!("a{}\n", ",7".repeat(names.len() - 1));
        for title in ["", "People by year\n"] {
            let read = try_read(&format!("{title}{}\n{row}{row}", names.join(","))).unwrap();
            assert_eq!(read.names(), names);
        }
    }
    assert_eq!(try_read("t,2021,2020\na,1950,2010\n").unwrap().names(), ["t", "2021", "2020"]);
    for text in ["a,1985,1990\nb,1970,1999\n", "a,1990,1985\nb,1999,1970\n", "a,1985\nb,1990\n"] {
        assert_eq!(try_read(text).unwrap().table.num_rows(), 2, "{text:?}");
    }
}

#[test]
fn rs_header_lacks_the_name_of_the_first_column() {
    let table = "column1 Utf8 g|h; a Int64 1|3; b Int64 2|4";
    for text in [
        "a\tb\ng\t1\t2\nh\t3\t4\n",
        "a,b\ng,1,2\nh,3,4\n",
        "\"a\" \"b\"\n\"g\" 1 2\n\"h\" 3 4\n",
        "a b\ng 1 2\nh 3 4\n",
        "# made by R\n\"a\";\"b\"\n\"g\";1;2\n\"h\";3;4\n",
    ] {
        check(text, table, "one name short");
    }
    check(
        "\"x\"\t\"y\"\n\"1\"\t\"a\"\tNA\n\"2\"\t\"b\"\t5\n",
        "column1 Int64 1|2; x Utf8 a|b; y Int64 ∅|5",
        "R",
    );
    check("\"x\"\n\"g\"\t1\n\"h\"\t2\n", "column1 Utf8 g|h; x Int64 1|2", "R");
    check("n,t\n1,a\tb\n2,c\td\n", "n Int64 1|2; t Utf8 a\tb|c\td", "");
    check("t,n\na,1,\nb,2,\n", "t Utf8 a|b; n Int64 1|2", "");
    assert_fails(try_read("a\tb\ng\t1\t2\ng\t3\t4\n"), &["line 2", "3 fields"]);
    assert_fails(try_read("name,n\nLee, Ann,1\nRay, Bob,2\n"), &["line 2", "3 fields"]);
}

#[test]
fn an_odd_row_counts_however_late_it_comes() {
    // More than two blocks.
    const ROWS: usize = 2500;
    let words = "word ".repeat(100) + "end";
    for (delimiter, odd, last, note) in [
        ('\t', "7\t\"a\n8\tb\"\n", "\"a|b\"", "--no-quotes"),
        ('\t', "7\t\"A\" b\n", "\"A\" b", "--no-quotes"),
        (',', "7,\"a \\\"b\\\"\"\n", "a \"b\"", "backslash"),
        (',', "# a \"note\n7,a\n", "a", "line 2502"),
        (',', "7,a\n\nSource: b\n", "a", "line 2504"),
    ] {
        let rows: String = (0..ROWS).map(|row| format!("{row}{delimiter}{words}\n")).collect();
        let read = try_read(&format!("n{delimiter}t\n{rows}{odd}")).unwrap();
        assert!(read.notes.contains(note), "{odd:?}: {}", read.notes);
        let (before, after) = (vec![&*words; ROWS].join("|"), read.column("t").1);
        assert!(after == format!("{before}|{last}"), "{odd:?}");
        assert_eq!(read.column("n").0, "Int64");
    }
    let rows = format!("1,{words}\n").repeat(ROWS);
    assert_fails(try_read(&format!("n,t\n{rows}2\n{rows}")), &["line 2502", "--pad-rows"]);
    let options = TextOptions::new().with_skip_footer(ROWS as u64 + 1);
    let read = read_text("t.csv", format!("n,t\n{rows}2\n{rows}"), options).unwrap();
    assert_eq!(read.table.num_rows(), ROWS);
}

#[test]
fn characters_that_clash_are_refused() {
    let options = TextOptions::new;
    for clash in [
        options().with_quote(b';').with_delimiter(b';'),
        options().with_comment(b';').with_delimiter(b';'),
        options().with_quote(b'\n'),
        options().with_comment(0xe9),
    ] {
        let error = read_text("t.csv", "a;b\n1;2\n", clash).unwrap_err();
        assert_eq!(error.kind(), pcof::ErrorKind::InvalidArgument);
    }
}

/// `read_text` checks that the second pass finds the rows that the first counted.
#[test]
fn no_jumble_of_punctuation_causes_a_panic() {
    let pieces = [
        ",", ",", "\t", ";", " ", "\n", "\n", "\n", "\r", "\"", "'", "\\", "#", "1", "2.5", "a",
        "é", "2020", "b c", ": ",
    ];
    let mut random = StdRng::seed_from_u64(20);
    let mut tables = 0;
    for _ in 0..600 {
        let length = random.random_range(0..30);
        let text: String = (0..length).map(|_| *pieces.choose(&mut random).unwrap()).collect();
        let options = match random.random_range(0..8) {
            0 => TextOptions::new().with_pad_rows(true),
            1 => TextOptions::new().with_skip_footer(2).with_comment(b'#'),
            2 => TextOptions::new().with_delimiter(b' ').with_keep_empty_rows(true),
            _ => TextOptions::new(),
        };
        match read_text("t.csv", &text, options) {
            Ok(_) => tables += 1,
            Err(error) => {
                let is_ours =
                    ["damaged", "changed"].iter().any(|word| error.message().contains(word));
                assert!(!is_ours, "{text:?}: {error}");
            }
        }
    }
    assert!(tables > 100, "{tables}");
}
