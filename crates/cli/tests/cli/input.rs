//! What the readers' flags settle, and how bad input is refused.

use super::*;

#[test]
fn labelled_targets_go_by_label() {
    let folder = Folder::with("zone A B; A 1 2; B 3 4");
    folder.write("rows.csv", "zone,trips\nB,70\nA,30\n");
    let line = "scale a.csv --rows rows.csv -o out.csv";
    folder.run(line, 0);
    assert_sums(&folder.matrix("out.csv"), &[30.0, 70.0], &[50.0; 2], 1e-9);
    for (targets, label) in [("A,30\n", "\"B\""), ("A,30\nB,1\nA,5\n", "\"A\"")] {
        folder.write("rows.csv", format!("zone,trips\n{targets}"));
        folder.refuses(line, &["rows.csv", label]);
    }
}

#[test]
fn bad_entry_is_named_by_cell_and_label() {
    let folder = Folder::with("zone A B; A 1 2; B -3 4");
    let words = [
        "a.csv, line 3, column 2",
        "row \"B\", column \"A\"",
        "-3",
        "--abs",
    ];
    for line in ["scale a.csv -o out.csv", "check a.csv", "permanent a.csv"] {
        folder.refuses(line, &words);
    }
    folder.write(
        "c.mtx",
        "%%MatrixMarket matrix array complex general\n1 1\n3 4\n",
    );
    folder.refuses("scale c.mtx", &["complex", "--abs"]);
    folder.run("scale c.mtx --abs --rows 2 -o out.csv", 0);
    assert_sums(&folder.matrix("out.csv"), &[2.0], &[2.0], 1e-9);
}

#[test]
fn messy_table_gives_the_clean_result_and_says_what_was_decided() {
    let folder = Folder::with("zone A B; A 1.5 0; B 3 4");
    folder.write(
        "b.CSV",
        "\u{feff}Trips\r\n\r\nzone;A;B\r\nA; 1,5;\r\nB;3;4\r\n",
    );
    let flags = "--rows 1,3 --cols 2,2 -o -";
    let [clean, messy] = ["a.csv", "b.CSV"].map(|it| folder.run(&format!("scale {it} {flags}"), 0));
    assert_eq!(clean.stdout, messy.stdout);
    assert_says(&messy.stderr, &["1 empty cell", "comma"]);
}

#[test]
fn own_totals_become_the_targets() {
    let folder = Folder::with("zone A B Total; A 1 2 30; B 3 4 70; Total 45 55 100");
    folder.run("scale a.csv --totals -o out.csv", 0);
    assert_sums(
        &folder.matrix("out.csv"),
        &[30.0, 70.0],
        &[45.0, 55.0],
        1e-9,
    );
    folder.refuses(
        "scale a.csv --totals --rows 1",
        &["--rows", "--totals drop"],
    );
}

#[test]
fn flags_settle_what_a_file_leaves_open() {
    let folder = Folder::new();
    folder.write("a.txt", "1|1|2,5\n1|2|1\n2|1|1\n2|2|2,5\n");
    let line = "check a.txt --format csv --delimiter pipe --decimal comma --encoding latin1";
    for (flags, rows, cols) in [
        ("--layout long", 2, 2),
        ("--layout wide --labels none", 4, 3),
    ] {
        let report = folder.report(&format!("{line} {flags}"), 0);
        assert_eq!([&report["rows"], &report["cols"]], [rows, cols]);
    }
    folder.refuses("check links.mtx --max-entries 3", &["--max-entries"]);
    folder.refuses("check trips.csv --max-bytes 30", &["--max-bytes"]);
}

#[test]
fn standard_input_serves_one_input() {
    let folder = Folder::new();
    let mut command = folder.command("scale - --rows origins.csv -o out.csv");
    finish(
        command.stdin(fs::File::open(folder.path("trips.csv")).unwrap()),
        0,
    );
    assert_sums(&folder.matrix("out.csv"), &ORIGINS, &[760.0; 5], 1e-9);
    folder.refuses("scale - --rows -", &["only once"]);
}

#[test]
fn bad_usage_is_refused_by_name() {
    let folder = Folder::new();
    for (flags, word) in [
        ("--tol 0", "--tol"),
        ("--tol -1e-3", "--tol"),
        ("--tol nan", "--tol"),
        ("--max-passes 0", "--max-passes"),
        ("--time-limit -1", "--time-limit"),
        ("--method fast", "newton"),
        ("--abs --log", "--log"),
        ("--rows 1,2", "--rows"),
        ("--rows -1", "--rows"),
        ("--cols absent.csv", "absent.csv"),
        ("--adapter 0", "--device gpu"),
    ] {
        folder.refuses(&format!("scale trips.csv {flags}"), &[word]);
    }
}

fn said(report: &Value, key: &str) -> String {
    report[key].to_string().replace("\\\"", "\"")
}

#[test]
fn show_prints_the_reading_and_its_doubts() {
    let folder = Folder::with("name Code A B C; A 101 12 31 4; B 102 35 21 18; C 103 22 6 95");
    let ran = folder.run("show a.csv", 0);
    assert_says(&ran.stderr, &["\"Code\"", "--skip Code"]);
    let ran = folder.run("show a.csv --skip Code", 0);
    assert_says(
        &ran.stdout,
        &["A labels, B skipped, C-E values", "244", "35  21  18"],
    );
    let report = folder.report("show a.csv --skip Code", 0);
    let expected = serde_json::json!({
        "rows": 3, "cols": 3, "row_labels": ["A", "B", "C"], "col_labels": ["A", "B", "C"],
        "total": 244.0, "notes": [], "warnings": [],
    });
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(report[key], *value, "{key}");
    }
}

#[test]
fn a_long_table_is_scaled_to_two_columns_of_one_file() {
    let folder = Folder::with("a b t n; A A 1 5; A B 1 1; B A 1 2; B B 1 8; A A 2 9");
    folder.write("ends.csv", "zone,out,in\nB,30,25\nA,10,15\n");
    let line = "scale a.csv --row-key a --col-key b --value n --where t=1 --rows ends.csv#out --cols ends.csv#in";
    folder.run(&format!("{line} -o out.csv"), 0);
    let matrix = folder
        .matrix("out.csv")
        .concat()
        .chunks(2)
        .map(<[_]>::to_vec)
        .collect();
    assert_sums(&matrix, &[10.0, 30.0], &[15.0, 25.0], 1e-8);
    folder.refuses(&format!("{line} -o ends.csv"), &["ends.csv"]);
}

#[test]
fn a_bare_totals_flag_leaves_the_input_alone() {
    let folder = Folder::with("zone A B Total; A 1 2 30; B 3 4 70; Total 50 50 100");
    folder.write("plain", folder.read("a.csv"));
    for input in ["a.csv", "plain", "targets a.csv"] {
        folder.run(&format!("scale --totals {input} -o out.csv"), 0);
        assert_sums(&folder.matrix("out.csv"), &[30.0, 70.0], &[50.0; 2], 1e-8);
    }
    folder.refuses("scale --totals absent.csv", &["absent.csv", "cannot read"]);
    folder.refuses("scale a.csv --totals dorp", &["dorp", "drop"]);
}

#[test]
fn targets_that_are_assumed_or_changed_are_noted() {
    let folder = Folder::with("zone A B; A 1 2; B 3 4; C 0 0");
    let report = folder.report("scale a.csv --rows 30,70,0", 0);
    assert_says(&said(&report, "notes"), &["equal share", "--cols free"]);
    let line = "scale a.csv --rows 30,50,20 --cols 50,50 --drop-empty --fit-totals rows";
    let notes = said(&folder.report(line, 0), "notes");
    assert_says(&notes, &["took 20", "from 100 to 80", "by 0.8 (-20%)"]);
}

#[test]
fn a_free_side_has_no_targets() {
    let folder = Folder::with("zone A B C; A 1 3 0; B 2 0 0");
    folder.run("scale a.csv --rows 8,100 --cols free -o out.csv", 0);
    assert_near(
        &folder.matrix("out.csv").concat(),
        &[2.0, 6.0, 0.0, 100.0, 0.0, 0.0],
        1e-12,
    );
    folder.run("scale a.csv --rows free --cols 6,1,0 -o out.csv", 0);
    assert_near(
        &folder.matrix("out.csv").concat(),
        &[2.0, 1.0, 0.0, 4.0, 0.0, 0.0],
        1e-12,
    );
    assert_eq!(
        folder.report("check a.csv --rows 8,100 --cols free", 0)["scalability"],
        "exact"
    );
    for command in ["scale", "check"] {
        let report = folder.report(&format!("{command} a.csv --rows free --cols 6,1,2"), 3);
        assert_eq!(
            report["certificate"]["member_labels"],
            serde_json::json!(["C"])
        );
    }
    folder.refuses("scale a.csv --rows free --cols free", &["both free"]);
    folder.refuses(
        "transport --cost a.csv --reg 1 --rows free --cols free",
        &["both free"],
    );
}
