//! The budgets of passes on exactly scalable matrices of the SuiteSparse collection.

use std::path::Path;

use matscale::{Method, Options, SparseMatrix};

use crate::{Case, METHODS};

/// The magnitudes in a Matrix Market file of coordinates. The crate that reads files is left out,
/// as every test of the library would then have to build it.
fn magnitudes(path: &Path) -> SparseMatrix<f64> {
    let text = std::fs::read_to_string(path).unwrap();
    let symmetric = text.lines().next().unwrap().ends_with("symmetric");
    let numbers = |line: &str| -> Vec<f64> {
        line.split_whitespace()
            .map(|word| word.parse().unwrap())
            .collect()
    };
    let mut lines = text
        .lines()
        .filter(|line| !line.starts_with('%'))
        .map(numbers);
    let size = lines.next().unwrap()[0] as usize;
    let mut triplets = Vec::new();
    for line in lines {
        let (i, j) = (line[0] as usize - 1, line[1] as usize - 1);
        let value = line[2..]
            .iter()
            .copied()
            .reduce(f64::hypot)
            .unwrap_or(1.0)
            .abs();
        triplets.push((i, j, value));
        triplets.extend((symmetric && i != j).then_some((j, i, value)));
    }
    SparseMatrix::from_triplets(size, size, triplets).unwrap()
}

fn for_each_matrix(mut check: impl FnMut(&str, &Case<'_, f64>)) {
    let data = std::env::var("MATSCALE_DATA").expect("MATSCALE_DATA names the data folder");
    for name in ["494_bus", "young1c", "olm1000", "cryg2500", "bcspwr10"] {
        let owned = magnitudes(&Path::new(&data).join(format!("sparse/{name}.mtx")));
        let (matrix, ones) = (owned.view(), vec![1.0; owned.view().rows()]);
        check(
            name,
            &Case {
                matrix,
                rows: &ones,
                cols: &ones,
            },
        );
    }
}

#[test]
#[ignore = "needs MATSCALE_DATA"]
fn each_method_finds_the_matrix_of_auto_within_its_budget() {
    for_each_matrix(|name, case| {
        let reference = case.solve(Options::default());
        for (method, budget) in METHODS.into_iter().zip([4000, 400, 4000, 400]) {
            let solution = case.solve(Options::default().method(method).max_passes(budget));
            let (miss, difference) = (case.miss(&solution), case.difference(&solution, &reference));
            println!(
                "{name} {method}: {} passes, {difference:.1e} from auto",
                solution.report().passes
            );
            assert!(
                solution.converged() && miss <= 1e-9,
                "{name} {method}: {miss:e}"
            );
            assert!(difference <= 1e-6, "{name} {method}: {difference:e}");
        }
    });
}

#[test]
#[ignore = "needs MATSCALE_DATA"]
fn scaling0_needs_a_fifth_of_the_passes_of_ras() {
    for_each_matrix(|name, case| {
        let options = || Options::default().tolerance(1e-6);
        let fast = case.solve(options().method(Method::Scaling0));
        let passes = fast.report().passes;
        let slow = case.solve(options().method(Method::Ras).max_passes(5 * passes));
        println!(
            "{name}: {passes} passes; RAS is at {:.1e} after five times that",
            case.miss(&slow)
        );
        assert!(
            case.miss(&fast) <= 1e-6 && case.miss(&slow) > 1e-6,
            "{name}"
        );
    });
}
