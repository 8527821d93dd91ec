//! `transport`, `equilibrate`, `balance` and `permanent`.

use super::*;

fn number(report: &Value, key: &str) -> f64 {
    report[key].as_f64().unwrap()
}

fn norms(lines: &Rows, p: f64) -> Vec<f64> {
    let norm = |line: &Vec<f64>| match p {
        f64::INFINITY => line.iter().fold(0.0, |most, it| it.abs().max(most)),
        _ => line
            .iter()
            .map(|it| it.abs().powf(p))
            .sum::<f64>()
            .powf(1.0 / p),
    };
    lines.iter().map(norm).collect()
}

#[test]
fn transport_survives_a_kernel_that_underflows() {
    let folder = Folder::with("1000 1001; 1001 1000");
    let report = folder.report("transport --cost a.csv --reg 1 -o p.csv --factors f.csv", 0);
    let (d, o) = (0.3655292893, 0.1344707107);
    assert_near(&folder.matrix("p.csv").concat(), &[d, o, o, d], 1e-9);
    assert_near(&[number(&report, "cost")], &[1000.2689414214], 1e-9);
    let [rows, cols] = folder.logs("f.csv");
    assert_near(&[(rows[0] + cols[1] - 1001.0).exp()], &[o], 1e-9);
}

#[test]
fn transport_maps_the_cells_of_a_grid_and_labelled_points() {
    let folder = Folder::new();
    let line = "transport --grid 2x3 --rows 1,0,0,0,0,0 --cols 0,0,0.5,0,0,0.5 --reg 1 --map m.csv";
    assert_near(&[number(&folder.report(line, 0), "cost")], &[4.5], 1e-9);
    let first = folder.cells("m.csv").remove(1);
    let first: Vec<f64> = first.iter().map(|x| x.parse().unwrap()).collect();
    assert_near(&first, &[0.5, 2.0], 1e-9);
    folder.report(
        "transport --source depots.csv --target depots.csv --reg 1e-3 --map m.csv",
        0,
    );
    assert_eq!(folder.cells("m.csv")[2][0], "River");
    let [mapped, depots] = ["m.csv", "depots.csv"].map(|name| folder.matrix(name).concat());
    assert_near(&mapped, &depots, 1e-8);
    folder.refuses("transport --grid 2x0 --reg 1", &["a grid must be"]);
}

#[test]
fn transport_between_points_has_their_labels_and_costs() {
    let folder = Folder::new();
    let line = "transport --source depots.csv --target shops.csv --metric manhattan --reg 0.1 \
                --relative --rows 1,0,4 -o p.csv";
    let report = folder.report(line, 0);
    let plan = folder.matrix("p.csv");
    assert_sums(&plan, &[1.0, 0.0, 4.0], &[1.0; 5], 1e-9);
    assert_eq!(folder.cells("p.csv")[2][0], "River");
    let (mut cost, mut largest) = (0.0, 0.0_f64);
    for (from, row) in folder.matrix("depots.csv").iter().zip(&plan) {
        for (to, mass) in folder.matrix("shops.csv").iter().zip(row) {
            let distance = (from[0] - to[0]).abs() + (from[1] - to[1]).abs();
            (cost, largest) = (cost + mass * distance, largest.max(distance));
        }
    }
    let found = ["cost", "reg"].map(|key| number(&report, key));
    assert_near(&found, &[cost, 0.1 * largest], 1e-12);
    let single = folder.report(&format!("{line} --precision f32"), 0);
    assert_near(&[number(&single, "cost")], &[cost], 1e-4);
    folder.refuses(
        "transport --source depots.csv --target trips.csv --reg 1",
        &["2 coordinates"],
    );
}

#[test]
fn infinite_cost_forbids_a_pair() {
    let folder = Folder::with("1 inf; 2 inf");
    let report = folder.report("transport --cost a.csv --reg 1 -o p.csv", 3);
    assert_eq!(report["certificate"]["members"], serde_json::json!([1]));
    assert_eq!(report["certificate"]["need"], 0.5);
    assert!(report["cost"].is_null() && !folder.path("p.csv").exists());
    folder.run("transport --cost a.csv --reg 1 --cols 1,0 -o p.csv", 0);
    assert_near(
        &folder.matrix("p.csv").concat(),
        &[0.5, 0.0, 0.5, 0.0],
        1e-9,
    );
}

#[test]
fn plan_keeps_the_mass_of_pairs_that_a_long_table_leaves_out() {
    let folder = Folder::with("from to cost; A X 1; A Y 2; B X 3");
    let ran = folder.run("transport --cost a.csv --reg 1 -o p.csv", 0);
    assert_says(&ran.stderr, &["1 pair", "inf"]);
    assert_sums(&folder.matrix("p.csv"), &[0.5; 2], &[0.5; 2], 1e-9);
}

#[test]
fn equilibration_gives_unit_norms_by_the_written_factors() {
    let folder = Folder::with("4e6 -2e9; -3 1e-2");
    for p in [1.0, 2.0, 3.5, f64::INFINITY] {
        folder.run(
            &format!("equilibrate a.csv --p {p} -o out.csv --factors f.csv"),
            0,
        );
        let scaled = folder.matrix("out.csv");
        let both = [norms(&scaled, p), norms(&transposed(&scaled), p)];
        assert_near(&both.concat(), &[1.0; 4], 1e-9);
        let rebuilt = rescaled(&folder.matrix("a.csv"), &folder.logs("f.csv"));
        assert_near(&rebuilt.concat(), &scaled.concat(), 1e-12);
    }
    folder.refuses("equilibrate a.csv --p 0.5", &["--p"]);
}

#[test]
fn equilibration_keeps_phases() {
    let folder = Folder::new();
    folder.write(
        "c.mtx",
        "%%MatrixMarket matrix array complex general\n1 1\n30 -40\n",
    );
    folder.run("equilibrate c.mtx -o out.mtx", 0);
    let table = matscale_io::read_matrix(&folder.path("out.mtx"), &Default::default()).unwrap();
    assert_near(&table.matrix.values.get(0), &[0.6, -0.8], 1e-9);
    folder.refuses("equilibrate c.mtx -o out.csv", &["complex"]);
}

#[test]
fn pow2_factors_are_exact_powers_of_two() {
    let folder = Folder::new();
    for command in ["equilibrate", "balance"] {
        folder.run(&format!("{command} system.mtx --pow2 --factors f.csv"), 0);
        let factors = transposed(&folder.matrix("f.csv")).swap_remove(1);
        assert!(
            factors.iter().all(|factor| factor.to_bits() << 12 == 0),
            "{factors:?}"
        );
        assert!(factors.iter().any(|&factor| factor != 1.0));
    }
}

#[test]
fn balancing_is_a_similarity_with_equal_norms() {
    let folder = Folder::with("7 -1e6; 1e-2 3");
    folder.run("balance a.csv -o out.csv --factors f.csv", 0);
    let expected = [7.0, -100.0, 100.0, 3.0];
    assert_near(&folder.matrix("out.csv").concat(), &expected, 1e-9);
    let rebuilt = rescaled(&folder.matrix("a.csv"), &folder.logs("f.csv"));
    assert_near(&rebuilt.concat(), &expected, 1e-9);
    assert_eq!(
        folder.report("balance links.mtx --within-blocks", 0)["blocks"],
        2
    );
    folder.refuses("balance shops.csv", &["shops.csv", "square"]);
}

#[test]
fn permanent_lies_between_its_bounds_or_is_zero() {
    let report = Folder::with("1 2 3; 4 5 6; 7 8 9").report("permanent a.csv", 0);
    let [lower, upper] = ["log_lower", "log_upper"].map(|key| number(&report, key).exp());
    assert!(lower <= 450.0 && 450.0 <= upper && upper < 5.0 * lower);
    let folder = Folder::with("1 0 0; 1 0 0; 1 1 1");
    let report = folder.report("permanent a.csv --matching m.csv", 0);
    assert!(report["zero"] == true && report["log_upper"].is_null());
    let (matrix, pairs) = (folder.matrix("a.csv"), folder.matrix("m.csv"));
    assert_eq!(pairs.len(), 2);
    assert!(
        pairs
            .iter()
            .all(|pair| matrix[pair[0] as usize][pair[1] as usize] == 1.0)
    );
}
