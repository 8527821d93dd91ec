//! Flags that have no effect are named.

use crate::{Folder, TRIPS, assert_near, assert_says};

#[test]
fn a_flag_without_effect_warns() {
    let folder = Folder::new();
    for (command, flags) in [
        (TRIPS, "--schedule textbook"),
        (TRIPS, "--warm-up scaling0"),
        (TRIPS, "--diameter 3 --method scaling1"),
        (TRIPS, "--output-format npy -o out.csv"),
        ("balance system.mtx", "--method newton"),
        ("balance system.mtx", "--no-presolve"),
        ("balance system.mtx --for-eigenvectors", "--tol 1e-3"),
        ("equilibrate system.mtx", "--method ras"),
        (
            "batch logits.npy --log --rounds 900 --tol 0.1",
            "--max-passes 3",
        ),
        (
            "transport --source depots.csv --target shops.csv --reg 1 --relative",
            "--schedule textbook",
        ),
    ] {
        let warning = format!("{} has no effect", flags.split(' ').next().unwrap());
        assert_says(
            &folder.run(&format!("{command} {flags} -q"), 0).stderr,
            &[&warning],
        );
        let report = folder.report(&format!("{command} {flags}"), 0);
        assert_says(&report["warnings"].to_string(), &[&warning]);
        assert!(!folder.run(command, 0).stderr.contains("no effect"));
    }
}

#[test]
fn a_flag_with_effect_does_not() {
    let folder = Folder::new();
    for line in [
        &format!("{TRIPS} --method scaling1 --schedule textbook --tol 0.1"),
        &format!("{TRIPS} --output-format csv -o out.csv"),
        "equilibrate system.mtx --p 2 --method newton",
    ] {
        assert!(!folder.run(line, 0).stderr.contains("no effect"), "{line}");
    }
}

#[test]
fn for_eigenvectors_a_large_diagonal_leaves_a_line_alone() {
    let folder = Folder::with("1 1; 1e-32 2");
    folder.run("balance a.csv --for-eigenvectors -o out.csv", 0);
    assert_eq!(folder.matrix("out.csv")[0], [1.0, 1.0]);
    folder.run("balance a.csv --within-blocks -o out.csv", 0);
    assert_near(&folder.matrix("out.csv")[0], &[1.0, 1e-16], 1e-20);
}
