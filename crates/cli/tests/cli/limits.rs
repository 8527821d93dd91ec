//! Input that is too large, and time that runs out.

use serde_json::{Value, json};

use crate::{Folder, assert_says};

/// Lines of numbers from 1 to 2 that follow no simple rule.
fn numbers(rows: usize, cols: usize) -> String {
    let number = |k: usize| format!("1.{:03}", k * k * 7919 % 997);
    let line = |row| Vec::from_iter((0..cols).map(|col| number(row * cols + col))).join(",") + "\n";
    (0..rows).map(line).collect()
}

/// A Matrix Market file of a long band.
fn band(side: usize) -> String {
    let cells =
        (1..=side).flat_map(|row| (row.max(2) - 1..=side.min(row + 1)).map(move |col| (row, col)));
    let lines = cells.map(|(row, col)| format!("{row} {col} {}\n", 1 + (row + 2 * col) % 7));
    let header = format!(
        "%%MatrixMarket matrix coordinate real general\n{side} {side} {}\n",
        3 * side - 2
    );
    header + &lines.collect::<String>()
}

#[test]
fn a_tiny_file_that_declares_millions_of_lines_is_refused() {
    let folder = Folder::new();
    let file =
        |side| format!("%%MatrixMarket matrix coordinate real general\n{side} {side} 1\n1 1 1\n");
    folder.write("huge.mtx", file(9_999_999));
    for command in ["scale", "check"] {
        let words = ["9999999 rows", "a file this small", "--max-entries"];
        folder.refuses(&format!("{command} huge.mtx --drop-empty"), &words);
    }
    folder.write("wide.mtx", file(5000));
    assert_eq!(
        folder.report("scale wide.mtx --drop-empty", 0)["rows"],
        5000
    );
}

#[test]
#[cfg(target_os = "linux")]
fn memory_that_cannot_be_had_is_refused_with_its_size() {
    let folder = Folder::new();
    let wide = "%%MatrixMarket matrix coordinate real general\n2 2000000000 2\n1 1 1\n2 2 1\n";
    folder.write("wide.mtx", wide);
    folder.write("square.csv", numbers(500, 500));
    folder.write("targets.csv", (["1"; 500].join(",") + "\n").repeat(2000));
    // Bytes of 1 take little room in a file, and far more as a table with signs or whole numbers.
    let header = format!(
        "{:117}\n",
        "{'descr': '|u1', 'fortran_order': False, 'shape': (2500, 2500)}"
    );
    folder.write(
        "ones.npy",
        [
            b"\x93NUMPY\x01\0\x76\0",
            header.as_bytes(),
            &vec![1; 6_250_000],
        ]
        .concat(),
    );
    let before = folder.listing();
    for (line, what) in [
        ("scale ones.npy --signed", "the update"),
        ("scale ones.npy --round -o out.npy", "round"),
        ("transport --grid 60000x60000 --reg 1", "rows and columns"),
        (
            "transport --grid 60000x60000 --reg 1 --rows 1 --soft-cols 1",
            "rows and columns",
        ),
        (
            "transport --grid 100x100 --reg 1 -o plan.xlsx",
            "a worksheet",
        ),
        (
            "batch --matrix square.csv --rows targets.csv -o out.npy",
            "about 4000 MB",
        ),
        (
            "scale wide.mtx --drop-empty --max-entries 2000000000",
            "rows and columns",
        ),
        (
            "check wide.mtx --drop-empty --max-entries 2000000000",
            "rows and columns",
        ),
    ] {
        let mut capped = std::process::Command::new("sh");
        capped.args(["-c", r#"ulimit -v 400000 && exec "$@" --threads 2"#, "sh"]);
        capped
            .arg(env!("CARGO_BIN_EXE_matscale"))
            .args(line.split(' '));
        let ran = crate::finish(capped.current_dir(folder.0.path()), 2);
        assert_says(&ran.stderr, &["no room", what, " MB"]);
        assert_eq!(folder.listing(), before);
    }
}

#[test]
fn a_job_that_is_stopped_within_its_first_pass_writes_no_answer() {
    let folder = Folder::new();
    folder.write("points.csv", numbers(33_000, 8));
    folder.write("plan.npy", "as it was");
    for costs in ["--source points.csv --target points.csv", "--grid 50000"] {
        let outputs = "-o plan.npy --factors factors.csv --map map.csv --trace trace.csv";
        let report = folder.report(
            &format!("transport {costs} --reg 1 --time-limit 0.1 {outputs}"),
            1,
        );
        assert_eq!(report["status"], "time_limit");
        assert!(report["passes"].as_u64().unwrap() <= 1);
        assert_eq!(
            [&report["cost"], &report["error"]["max"]],
            [&Value::Null; 2]
        );
        assert_says(
            report["message"].as_str().unwrap(),
            &["before it had an answer"],
        );
        assert_eq!(report["written"], json!(["trace.csv"]));
        assert_eq!(
            (folder.cells("trace.csv").len(), folder.read("plan.npy")),
            (1, "as it was".into())
        );
    }
}

#[test]
fn the_time_limit_holds_while_a_plan_is_written() {
    let folder = Folder::new();
    // The solve goes axis by axis, but the plan has 10⁹ entries.
    let line = "transport --grid 32x32x32 --reg 1e9 --tol 0.1 --time-limit 2";
    let report = folder.report(&format!("{line} -o plan.npy --factors factors.csv"), 1);
    assert_says(
        report["message"].as_str().unwrap(),
        &["before the whole plan was written"],
    );
    assert_eq!(report["written"], json!(["factors.csv"]));
    assert!(!folder.path("plan.npy").exists());
    // A small plan is written however late it is.
    let line = "transport --source depots.csv --target shops.csv --reg 1 --time-limit 1e-9";
    let report = folder.report(&format!("{line} -o small.csv --map map.csv"), 1);
    assert_eq!(report["written"], json!(["small.csv", "map.csv"]));
}

#[test]
fn the_time_limit_ends_rounds_zones_and_a_check() {
    let folder = Folder::new();
    folder.write("square.csv", numbers(300, 300));
    // No round meets this tolerance, so the status is the same whichever is the last.
    let line = "scale square.csv --log --precision f32 --rounds 200000 --tol 1e-20";
    let report = folder.report(&format!("{line} --time-limit 0.05"), 1);
    assert_eq!(report["status"], "time_limit");
    assert!(report["passes"].as_u64().unwrap() < 100_000);

    let records = (0..8000).map(|k| format!("{},{},{}\n", k % 20, k / 20 % 20, k / 400));
    folder.write(
        "records.csv",
        format!("a,b,c\n{}", records.collect::<String>()),
    );
    for (step, name) in [(1, "a"), (3, "b"), (7, "c")] {
        let lines = (0..40_000).map(|k| format!("z{},{},{}\n", k / 20, k % 20, 1 + k * step % 20));
        folder.write(
            &format!("{name}.csv"),
            format!("zone,{name},n\n{}", lines.collect::<String>()),
        );
    }
    let margins = "--margin a.csv --margin b.csv --margin c.csv";
    let report = folder.report(
        &format!("rake records.csv {margins} --by zone --time-limit 1e-9"),
        1,
    );
    assert!(report["statuses"]["time_limit"].as_u64().unwrap() > 1000);

    folder.write("band.mtx", band(400_000));
    let report = folder.report("check band.mtx --time-limit 1e-9 --blocks blocks.csv", 1);
    assert_eq!(
        (&report["scalability"], &report["written"]),
        (&Value::Null, &json!([]))
    );
}
