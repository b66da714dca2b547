use super::*;

#[test]
fn copy_partitions_by_a_quoted_name() {
    let sandbox = Sandbox::new();
    let copy = r#"COPY (SELECT 1 AS x, 'v' AS "a/b c", 2 AS "Year") TO 't/' STORED AS PCOF
        PARTITIONED BY ("a/b c", "Year")"#;
    sandbox.ok(&["query", &format!("EXPLAIN {copy}")]);
    sandbox.ok(&["query", copy]);
    assert_eq!(sandbox.csv("SELECT * FROM 't/'"), "x,a/b c,Year\n1,v,2\n");
}
