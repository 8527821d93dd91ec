//! The budgets of passes on exactly scalable matrices of the SuiteSparse collection.

use std::path::Path;

use matscale::{Method, Options};

use crate::coordinates::magnitudes;
use crate::paper::{Case, METHODS};

fn for_each_matrix(mut check: impl FnMut(&str, &Case<'_, f64>)) {
    let data = std::env::var("MATSCALE_DATA").expect("MATSCALE_DATA names the data folder");
    for name in ["494_bus", "young1c", "olm1000", "cryg2500", "bcspwr10"] {
        let owned = magnitudes(
            &std::fs::read_to_string(Path::new(&data).join(format!("sparse/{name}.mtx"))).unwrap(),
        );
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
