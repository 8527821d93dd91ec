//! A status is true of what is written, and no file holds a NaN.

use crate::{Folder, assert_near, assert_says};

#[test]
fn an_answer_beyond_f32_is_refused_with_its_place() {
    let folder = Folder::with("100 0; 0 90");
    let line = "scale a.csv --log --rows 1 --cols 1 --soft-rows 0.05 --soft-cols 0.05 -o out.csv";
    folder.refuses(
        &format!("{line} --precision f32"),
        &["1e39 at row 1, column 1"],
    );
    folder.run(line, 0);
    assert_near(
        &folder.matrix("out.csv")[0][..1],
        &[(100.0_f64 / 1.1).exp()],
        1e-6,
    );
}

#[test]
fn a_table_that_meets_its_targets_stays_as_it_is_with_a_fixed_cell() {
    let folder = Folder::with("14486884.6 0 1.3; 5.3 4.2 0; 1.1 10 0");
    folder.write("fixed.csv", "1,0,0\n0,0,0\n0,0,0\n");
    let targets = "--rows 14486885.9,9.5,11.1 --cols 14486891,14.2,1.3";
    folder.run(
        &format!("scale a.csv {targets} --fixed fixed.csv -o out.csv"),
        0,
    );
    let [before, after] = ["a.csv", "out.csv"].map(|name| folder.matrix(name).concat());
    assert_near(&after, &before, 1e-7);
}

#[test]
fn no_plan_holds_a_nan_at_a_tiny_reg() {
    let folder = Folder::new();
    let line = "transport --cost trips.csv --reg 1e-24 --relative --max-passes 3000 -o plan.csv";
    let ran = folder.command(line).output().unwrap();
    assert!(matches!(ran.status.code(), Some(0 | 1)), "{ran:?}");
    assert!(!String::from_utf8_lossy(&ran.stdout).contains("NaN"));
    if folder.path("plan.csv").exists() {
        assert!(
            folder
                .matrix("plan.csv")
                .concat()
                .iter()
                .all(|entry| entry.is_finite())
        );
    } else {
        assert_says(
            &String::from_utf8_lossy(&ran.stderr),
            &["before it had an answer"],
        );
    }
}

#[test]
fn a_partial_mass_crosses_a_mask() {
    let folder = Folder::with("0 1e30; 0 1e30");
    folder.run("transport --cost a.csv --reg 0.1 --mass 0.9 -o plan.csv", 0);
    assert_near(
        &folder.matrix("plan.csv").concat(),
        &[0.25, 0.2, 0.25, 0.2],
        1e-8,
    );
}

#[test]
fn an_empty_row_beside_a_soft_column_is_named() {
    let folder = Folder::with("-inf; -100; 0");
    let line = "scale a.csv --log --precision f32 --rows 1,1,0 --cols 1 --soft-cols 1";
    assert_says(&folder.run(line, 3).stderr, &["row 1 must sum to 1"]);
}

#[test]
fn the_status_of_a_sharp_partial_plan_agrees_with_its_residual() {
    let folder = Folder::new();
    for (name, step) in [("from.csv", 7919), ("to.csv", 6007)] {
        let point = |k: usize| format!("0.{:03},0.{:03}\n", k * k * step % 997, k * step % 991);
        folder.write(name, (1..=30).map(point).collect::<String>());
    }
    let line = "transport --source from.csv --target to.csv --reg 1e-8 --mass 0.5 --json";
    let ran = folder.command(line).output().unwrap();
    let report: serde_json::Value = serde_json::from_slice(&ran.stdout).unwrap();
    let is_within = report["error"]["max"].as_f64().unwrap() <= 1e-9;
    assert_eq!(
        (report["status"] == "converged", ran.status.success()),
        (is_within, is_within)
    );
}
