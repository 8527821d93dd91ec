//! Files are whole or absent, and what is printed suits people and pipes.

use std::io::Write;
use std::process::Stdio;

use super::*;

#[test]
fn every_format_reads_back_to_the_same_bits() {
    let folder = Folder::new();
    let values = |name: &str| {
        folder.run(&format!("{TRIPS} -o {name}"), 0);
        let table = matscale_io::read_matrix(&folder.path(name), &Default::default()).unwrap();
        table.matrix.to_row_major().unwrap()
    };
    let expected = values("out.csv");
    for name in ["o.tsv", "o.XLSX", "o.mtx", "o.mtx.gz", "o.npy", "o.npz"] {
        assert_eq!(values(name), expected, "{name}");
    }
}

#[test]
fn unusable_output_is_refused_before_the_input_is_read() {
    let folder = Folder::new();
    for (flags, word) in [
        ("-o absent/out.csv", "absent/out.csv"),
        ("-o out.doc", ".mtx"),
        ("--factors f.npy", ".csv"),
        ("--plot p.png", ".svg"),
        ("-o x.csv --trace ./x.csv", "two outputs"),
        ("-o - --json", "--json"),
        (
            "--rows origins.csv --factors ./origins.csv",
            "replace an input",
        ),
    ] {
        folder.refuses(&format!("scale missing.csv {flags}"), &[word]);
    }
}

#[test]
fn killed_solve_leaves_no_file() {
    let folder = Folder::new();
    let before = folder.listing();
    let line = "scale - --method ras --no-presolve --tol 1e-15 --max-passes 1e15 -o out.csv";
    let mut child = folder.command(line).stdin(Stdio::piped()).spawn().unwrap();
    // More than a pipe holds, so the write ends only once the outputs are open and reading is on.
    let comments = "%\n".repeat(100_000);
    let matrix = format!("%%MatrixMarket matrix array real general\n{comments}2 2\n1\n0\n1\n1\n");
    child
        .stdin
        .take()
        .unwrap()
        .write_all(matrix.as_bytes())
        .unwrap();
    child.kill().unwrap();
    assert!(!child.wait().unwrap().success());
    assert_eq!(folder.listing(), before);
}

#[test]
#[cfg(target_os = "linux")]
fn failed_write_takes_the_other_files_with_it() {
    let line = "scale trips.csv -o out.csv --factors /dev/full";
    Folder::new().refuses(line, &["/dev/full", "space"]);
}

#[test]
fn closed_pipe_ends_quietly_and_the_files_are_written() {
    let folder = Folder::new();
    for line in [
        "scale trips.csv",
        "scale trips.csv --json",
        "scale trips.csv -q -o - --factors f.csv",
        "completions bash",
        "--help",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(finish(folder.command(line).stdout(writer), 0).stderr, "");
    }
    assert_eq!(folder.cells("f.csv").len(), 11);
}

#[test]
fn small_matrix_is_shown_with_colour_only_on_request() {
    let folder = Folder::with("zone A B; A 1 2; B 3 4");
    let plain = folder.run("scale a.csv", 0);
    assert_says(&plain.stdout, &["A     0.44949  0.55051", "Converged"]);
    assert!(!plain.stdout.contains('\x1b') && plain.stderr.is_empty());
    let mut command = folder.command("scale a.csv");
    assert!(
        finish(command.env("CLICOLOR_FORCE", "1"), 0)
            .stdout
            .contains('\x1b')
    );
    assert!(
        !finish(command.env("NO_COLOR", "1"), 0)
            .stdout
            .contains('\x1b')
    );
    assert_eq!(folder.run("scale a.csv --quiet", 0).stdout, "");
}

#[test]
fn trace_ends_with_the_reported_error() {
    let folder = Folder::new();
    let report = folder.report(&format!("{TRIPS} --norm l1 --trace t.csv"), 0);
    assert_eq!(folder.cells("t.csv")[0][..2], ["pass", "error"]);
    let trace = folder.matrix("t.csv");
    assert!(trace.is_sorted_by(|a, b| a[0] < b[0]) && trace[0][1] > 1e-3);
    let last = trace.last().unwrap();
    assert_eq!(report["passes"].as_f64(), Some(last[0]));
    assert_near(
        &[last[1] / report["error"]["l1"].as_f64().unwrap()],
        &[1.0],
        1e-12,
    );
}

#[test]
fn labels_stay_text() {
    let folder = Folder::with("zone <b>& =1+1; <b>& 1 2; =1+1 3 4");
    folder.run("scale a.csv --plot p.svg -o out.csv --factors f.csv", 0);
    let plot = folder.read("p.svg");
    assert!(plot.contains("&lt;b&gt;&amp;") && !plot.contains("<b>"));
    for name in ["out.csv", "f.csv"] {
        assert!(
            folder
                .cells(name)
                .concat()
                .iter()
                .all(|cell| !cell.starts_with('='))
        );
    }
}

#[test]
fn plot_stays_small_and_free_of_nan() {
    let folder = Folder::new();
    let entries: String = (1..=20_000).map(|k| format!("{k} {k} {k}\n")).collect();
    let header = "%%MatrixMarket matrix coordinate real general\n20000 20000 20000\n";
    folder.write("big.mtx", format!("{header}{entries}"));
    folder.write("one.csv", "5\n");
    folder.write("zero.csv", "0,0\n0,0\n");
    for (line, code) in [
        ("scale big.mtx", 0),
        ("scale one.csv", 0),
        ("scale zero.csv", 3),
        (
            "scale links.mtx --method ras --no-presolve --max-passes 5000",
            1,
        ),
        ("transport --cost trips.csv --reg 1", 0),
        ("balance system.mtx", 0),
    ] {
        folder.run(&format!("{line} --plot p.svg"), code);
        let plot = folder.read("p.svg");
        assert!(plot.len() < 100_000 && plot.ends_with("</svg>\n"), "{line}");
        assert!(!plot.contains("NaN") && !plot.contains("inf"), "{line}");
    }
}

#[test]
fn each_command_has_examples_and_completions() {
    let folder = Folder::new();
    let script = folder.run("completions fish", 0).stdout;
    assert_says(&script, &["fit-totals", "anderson"]);
    for command in "scale check transport batch equilibrate balance permanent".split(' ') {
        let help = folder.run(&format!("{command} --help"), 0).stdout;
        assert_says(&help, &[&format!("Examples:\n  matscale {command} ")]);
        assert_says(&script, &[command]);
    }
}

#[test]
fn sparse_matrix_stays_sparse_on_a_pipe() {
    let folder = Folder::new();
    let piped = |line| folder.run(line, 0).stdout;
    assert!(piped("scale links.mtx -o -").starts_with("%%MatrixMarket matrix coordinate"));
    assert_eq!(
        piped("scale links.mtx -o - --output-format csv")
            .lines()
            .count(),
        5
    );
    assert!(piped("scale trips.csv -o -").starts_with("zone,Harbour"));
}
