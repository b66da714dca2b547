use super::*;

#[test]
fn every_help_has_an_example() {
    let sandbox = Sandbox::new();
    let help = sandbox.ok(&["--help"]).out;
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let verbs: Vec<_> = listed
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|verb| !["", "help"].contains(verb))
        .collect();
    assert!(verbs.len() >= 5 && help.contains("Examples:"), "{help}");
    for verb in verbs {
        let help = sandbox.ok(&[verb, "--help"]).out;
        assert!(
            help.split_once("Example")
                .is_some_and(|(_, rest)| rest.contains(&format!("pcof {verb} "))),
            "{help}"
        );
    }
    assert!(sandbox.ok(&["completions", "bash"]).out.contains("--sort-by"));
}

#[test]
fn wrong_usage_is_status_2_and_failure_is_1() {
    let sandbox = Sandbox::new();
    for arguments in [
        &[][..],
        &["convert", "a.csv"],
        &["query", "SELECT 1", "--threads", "0"],
        &["query", "SELECT 1", "--memory-limit", "lots"],
    ] {
        assert_eq!(sandbox.run(arguments).status, Some(2), "{arguments:?}");
    }
    sandbox.fails(&["convert", "people.csv", "people.xyz"], 2, &["people.xyz", ".pcof"]);
    sandbox.fails(&["convert", "people.csv", "-"], 2, &["--to"]);
    sandbox.fails(&["convert", "people.csv", "a.json", "--verify"], 2, &["--verify"]);
    sandbox.fails(&["query"], 2, &["no SQL"]);
    for arguments in [
        &["convert", "gone.csv", "a.pcof"][..],
        &["query", "SELECT * FROM 'gone.csv'"],
        &["inspect", "gone.csv"],
        &["verify", "gone.csv"],
    ] {
        sandbox.fails(arguments, 1, &["gone.csv"]);
    }
    assert_eq!(sandbox.files(), ["people.csv"]);
}

#[test]
fn text_from_a_file_cannot_reach_the_terminal_through_a_message() {
    let sandbox = Sandbox::new();
    sandbox.put("t.csv", "\u{1b}[2Ja,b\n1,2\n");
    sandbox.fails(&["query", "SELECT c FROM 't.csv'"], 1, &["\\u001b[2Ja"]);
}
