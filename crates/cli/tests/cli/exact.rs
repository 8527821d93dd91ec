//! Assignments, exact plans and matching-based scaling.

use crate::{Folder, assert_near, assert_says};

#[test]
fn an_assignment_has_its_pairs_their_cost_and_a_proof() {
    let folder = Folder::with("4 1 6; 2 0 5");
    let report = folder.report("assign --cost a.csv -o pairs.csv --potentials proof.csv", 0);
    assert_eq!(report["cost"], 3.0);
    assert_eq!(
        folder.matrix("pairs.csv"),
        [[0.0, 1.0, 1.0], [1.0, 0.0, 2.0]]
    );
    let proof = Vec::from_iter(folder.matrix("proof.csv").iter().map(|line| line[1]));
    let costs = folder.matrix("a.csv");
    assert!((0..6).all(|k| proof[k / 3] + proof[2 + k % 3] <= costs[k / 3][k % 3]));
    assert_eq!(proof.iter().sum::<f64>(), 3.0);
    assert_eq!(
        folder.report("assign --cost a.csv --maximize", 0)["cost"],
        9.0
    );
    let ran = folder.run(
        "assign --source depots.csv --target shops.csv --precision f32",
        0,
    );
    assert_says(
        &ran.stdout,
        &[
            "\"River\" with \"Florist\", at 5",
            "\"East\" with \"Kiosk\", at 4",
        ],
    );
}

#[test]
fn a_long_table_allows_only_its_pairs() {
    let folder = Folder::new();
    folder.write(
        "bids.csv",
        "crew,job,hours\nAnn,roof,0\nAnn,wall,5\nBo,roof,1\nCy,roof,2\nCy,door,7\n",
    );
    assert_eq!(folder.report("assign --cost bids.csv", 0)["cost"], 13.0);
    folder.write(
        "few.csv",
        "crew,job,hours\nAnn,roof,0\nBo,roof,1\nCy,wall,2\nCy,door,7\n",
    );
    let ran = folder.run("assign --cost few.csv -o pairs.csv", 3);
    assert_says(&ran.stderr, &["\"Ann\" and \"Bo\"", "\"roof\""]);
    assert!(!folder.path("pairs.csv").exists());
    folder.write("gaps.csv", "9,\n1,2\n");
    assert_eq!(
        folder.report("assign --cost gaps.csv --missing inf --maximize", 0)["cost"],
        11.0
    );
    folder.write("bad.csv", "1,2\n3,-inf\n");
    folder.refuses("assign --cost bad.csv", &["row 2, column 2", "-inf"]);
}

#[test]
fn a_reg_of_zero_gives_the_exact_plan() {
    let folder = Folder::with("2 8 15; 8 3 6; 15 6 2");
    let line = "transport --cost a.csv --rows 100,200,300 --cols 250,150,200 --reg 0";
    assert_eq!(
        folder.report(&format!("{line} -o plan.csv"), 0)["cost"],
        2550.0
    );
    assert_eq!(
        folder.matrix("plan.csv"),
        [[100.0, 0.0, 0.0], [150.0, 50.0, 0.0], [0.0, 100.0, 200.0]]
    );
    folder.run(&format!("{line} -o plan.mtx"), 0);
    assert_says(&folder.read("plan.mtx"), &["coordinate", "3 3 5"]);
    folder.refuses(&format!("{line} --factors factors.csv"), &["--potentials"]);
    folder.refuses(&format!("{line} --soft-rows 1"), &["reg must be positive"]);
}

#[test]
fn matching_based_scaling_writes_the_matching_or_says_that_there_is_none() {
    let folder = Folder::with("1e-9 -5; 2e4 1e-3");
    folder.run("equilibrate a.csv --matching pairs.csv -o out.csv", 0);
    assert_eq!(folder.matrix("pairs.csv"), [[0.0, 1.0], [1.0, 0.0]]);
    let scaled = folder.matrix("out.csv").concat();
    assert_near(&scaled[1..3], &[-1.0, 1.0], 1e-12);
    assert!(scaled.iter().all(|entry| entry.abs() <= 1.0 + 1e-12));
    folder.write("singular.csv", "2,0\n8,0\n");
    let ran = folder.run("equilibrate singular.csv --matching pairs.csv", 3);
    assert_says(&ran.stderr, &["structurally singular"]);
    assert_eq!(folder.matrix("pairs.csv").len(), 1);
}
