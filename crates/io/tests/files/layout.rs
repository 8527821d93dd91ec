use crate::{assert_ambiguous, assert_decided, entries, labels, read, refused, rewritten};

#[test]
fn zone_numbers_are_labels_on_evidence_and_it_is_said() {
    for (text, expected, names) in [
        (",1,2\n1,5,6\n2,7,8\n", "5 6; 7 8", "1,2|1,2"),
        ("zone,10,30\n10,5,6\n30,7,8\n", "5 6; 7 8", "10,30|10,30"),
        (",30,10\n10,5,6\n30,7,8\n", "5 6; 7 8", "10,30|30,10"),
        (",1,2\n1,,6\n2,7,\n", "0 6; 7 0", "1,2|1,2"),
        ("zone,A,B\n7,5,6\n9,7,8\n", "5 6; 7 8", "7,9|A,B"),
        (
            "age,2020,2021\nyoung,5,6\nold,7,8\n",
            "5 6; 7 8",
            "young,old|2020,2021",
        ),
        ("A,B\n5,6\n7,8\n", "5 6; 7 8", "|A,B"),
        (
            "men,women\n50,6\n7,8\n9,1\n",
            "50 6; 7 8; 9 1",
            "|men,women",
        ),
        ("Z1,5,6\nZ2,7,8\n", "5 6; 7 8", "Z1,Z2|"),
        ("origin,D1,D2\n1,5,6\n2,7,8\n", "5 6; 7 8", "1,2|D1,D2"),
        (",5,3\n5,,2\n3,2,\n", "0 5 3; 5 0 2; 3 2 0", "|"),
        ("0,1,2\n1,0,1\n2,1,0\n", "0 1 2; 1 0 1; 2 1 0", "|"),
    ] {
        let table = read(text, "");
        assert_eq!(
            (entries(&table).as_str(), labels(&table).as_str()),
            (expected, names),
            "{text:?}"
        );
        assert_decided(&table, "--labels");
    }
}

#[test]
fn numbers_that_could_be_zones_ask_for_the_flag() {
    let zones = "0,1,2,3\n1,0,9,8\n2,7,0,6\n3,5,4,0\n";
    for text in [
        zones,
        "0,1,2,3\n5,9,9,8\n2,7,1,6\n3,5,4,1\n8,8,8,8\n",
        "town,A,B,C\n4,5,6,1\n17,7,8,1\n",
    ] {
        assert_ambiguous(text, &["line 1, column 1", "--labels"]);
    }
    assert_eq!(
        entries(&read(zones, "--labels both")),
        "0 9 8; 7 0 6; 5 4 0"
    );
    assert_eq!(read(zones, "--labels none").matrix.rows, 4);
}

#[test]
fn small_matrices_of_whole_numbers_are_plain_matrices() {
    for matrix in [
        "1 1 1; 1 1 1; 1 1 1",
        "0 1 1; 0 1 1; 0 1 1",
        "1 0 0; 1 0 0; 1 1 1",
        "1 1; 0 1",
        "1 2; 3 4",
        "1000 1001; 1001 1000",
        "1 2 3; 4 5 6",
        "1 2 3; 4 5 6; 7 8 9",
        "2 1 1; 1 2 1; 1 1 2",
        "1 2 3; 2 4 6; 3 6 9",
        "1 2 3 4; 5 6 7 8; 9 10 11 12",
        "1 2 3; 4 5 6; 7 8 9; 10 11 12",
        "1 2 3 4 5; 6 7 8 9 10",
        "7",
    ] {
        assert_eq!(
            entries(&read(matrix.replace("; ", "\n").replace(' ', ","), "")),
            matrix
        );
    }
    assert_eq!(
        read("1e-300,1\n1,1e300\n", "").matrix.values.get(0),
        [1e-300, 0.0]
    );
}

#[test]
fn three_columns_are_long_on_evidence_and_it_is_said() {
    for (text, names) in [
        ("O,D,Ton\n1,2,6\n1,1,5\n2,1,7\n2,2,8\n", "1,2|1,2"),
        ("1,1,5\n1,2,6\n2,1,7\n2,2,8\n", "1,2|1,2"),
        ("from,to,n\n10,10,8\n10,9,7\n9,10,6\n9,9,5\n", "9,10|9,10"),
        ("B,A,6\nB,B,5\nA,B,7\nA,A,8\n", "B,A|B,A"),
        (
            "age,sex,count\nyoung,f,5\nyoung,m,6\nold,f,7\nold,m,8\n",
            "young,old|f,m",
        ),
        (
            "trips,destination,origin\n5,X,A\n6,Y,A\n7,X,B\n8,Y,B\n",
            "A,B|X,Y",
        ),
        (
            ",origin,destination,trips,note\n0,A,X,5,ok\n1,A,Y,6,ok\n2,B,X,7,ok\n3,B,Y,8,ok\n",
            "A,B|X,Y",
        ),
    ] {
        let table = read(text, "");
        assert_eq!(
            (entries(&table).as_str(), labels(&table).as_str()),
            ("5 6; 7 8", names),
            "{text:?}"
        );
        assert_decided(&table, "long");
    }
}

#[test]
fn three_columns_without_evidence_ask_for_the_flag() {
    let text = "1,2,5\n1,3,6\n2,3,7\n4,1,8\n";
    assert_ambiguous(text, &["--layout long", "--layout wide"]);
    assert_eq!(entries(&read(text, "--layout long")), "0 5 6; 0 0 7; 8 0 0");
    assert_eq!(
        entries(&read(text, "--layout wide")),
        "1 2 5; 1 3 6; 2 3 7; 4 1 8"
    );
}

#[test]
fn a_long_table_is_written_back_in_its_own_order() {
    let text = "n,to,from\n1.5,A,B\n0.0,B,B\n2.5,B,A\n";
    assert_eq!(rewritten(&read(text, "")), text);
}

#[test]
fn repeated_pairs_of_a_long_table_add_up() {
    let table = read("from,to,n\nA,B,1\nB,A,2\nA,B,3\n", "");
    assert_eq!(rewritten(&table), "from,to,n\nA,B,4.0\nB,A,2.0\n");
    assert_decided(&table, "added up");
}

#[test]
fn faults_of_a_long_table_are_named() {
    refused(
        "from,to,n\nA,,1\n",
        "",
        &["line 2, column 2", "destination is empty"],
    );
    refused(
        "from,to,cars,bikes\nA,B,1,2\n",
        "",
        &["\"cars\", \"bikes\"", "--value bikes"],
    );
    refused("1,2\n3,4\n", "--layout long", &["three columns"]);
}

#[test]
fn a_column_of_remarks_or_late_labels_holds_no_values() {
    let table = read("zone,A,B,remark\nA,1,2,checked\nB,3,4,guessed\n", "");
    assert_eq!(entries(&table), "1 2; 3 4");
    assert_decided(&table, "\"remark\"");
    let table = read("A,B,C,zone\n1.5,2,3,North\n3,4,5,South\n", "");
    assert_eq!(entries(&table), "1.5 2 3; 3 4 5");
    assert_eq!(labels(&table), "North,South|A,B,C");
}
