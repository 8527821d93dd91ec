//! Opens the files that release 06ee032 wrote; `python/tests/released/write.py` says how.

use std::fs;
use std::path::Path;

use matscale_io::{ReadOptions, read_records};

use crate::{DESTINATIONS, Folder, ORIGINS, assert_near, assert_sums, rescaled};

fn with_released_files() -> Folder {
    let folder = Folder::new();
    let released = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/06ee032");
    for file in fs::read_dir(released).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), folder.0.path().join(file.file_name())).unwrap();
    }
    folder
}

/// A column of numbers, as today's reader of lists sees it.
fn column(folder: &Folder, file: &str, heading: &str) -> Vec<f64> {
    let records = read_records(&folder.path(file), &ReadOptions::default()).unwrap();
    let (numbers, _) = records.numbers(records.column(heading).unwrap()).unwrap();
    numbers.into_iter().map(Option::unwrap).collect()
}

#[test]
fn released_matrices_are_read_with_their_sums() {
    let folder = with_released_files();
    for format in ["csv", "tsv", "xlsx", "mtx", "npy", "npz", "csv.gz"] {
        // With every factor 1, the matrix comes out as it was read.
        let report = folder.report(&format!("check fitted.{format}"), 0);
        assert_eq!(report["nonzeros"], 24, "{format}");
        let targets = "--rows 700,1400,800,300,600 --cols free";
        folder.run(
            &format!("scale fitted.{format} {targets} -o again.csv --factors own.csv"),
            0,
        );
        assert_near(&folder.logs("own.csv").concat(), &[0.0; 10], 1e-8);
        assert_sums(&folder.matrix("again.csv"), &ORIGINS, &DESTINATIONS, 1e-8);
    }
}

#[test]
fn released_factors_still_scale_their_matrix() {
    let folder = with_released_files();
    for format in ["csv", "tsv", "xlsx"] {
        let factors = column(&folder, &format!("factors.{format}"), "factor");
        let logs = [&factors[..5], &factors[5..]].map(|side| side.iter().map(|x| x.ln()).collect());
        let scaled = rescaled(&folder.matrix("trips.csv"), &logs);
        assert_sums(&scaled, &ORIGINS, &DESTINATIONS, 1e-8);
    }
}

#[test]
fn a_released_trace_is_read_and_has_the_columns_of_today() {
    let folder = with_released_files();
    folder.run(&format!("{} --trace today.csv", crate::TRIPS), 0);
    let trace = folder.cells("trace.csv");
    assert_eq!(trace[0], folder.cells("today.csv")[0]);
    let errors = column(&folder, "trace.csv", "error");
    assert_eq!(errors.len(), trace.len() - 1);
    assert!(errors[0] > 1e-3 && errors[errors.len() - 1] <= 1e-9);
}

#[test]
fn released_weights_meet_their_margins_when_raked_again() {
    let folder = with_released_files();
    let survey = folder.cells("survey.csv");
    for format in ["csv", "tsv", "xlsx", "csv.gz"] {
        let margins = "--margin age-sex.csv --margin region.csv";
        folder.run(
            &format!("rake raked.{format} {margins} --weight fitted -o again.csv"),
            0,
        );
        let again = folder.cells("again.csv");
        let weights = |lines: &[Vec<String>]| {
            Vec::from_iter(
                lines[1..]
                    .iter()
                    .map(|line| line[6].parse::<f64>().unwrap()),
            )
        };
        assert_near(&weights(&again), &weights(&folder.cells("raked.csv")), 1e-8);
        assert_eq!(again.len(), survey.len());
        assert!(
            again
                .iter()
                .zip(&survey)
                .all(|(new, old)| new[1..4] == old[1..4])
        );
        for margin in &folder.cells("age-sex.csv")[1..] {
            let lines = again[1..].iter().zip(weights(&again));
            let sum = lines
                .filter(|it| it.0[1..3] == margin[..2])
                .map(|it| it.1)
                .sum();
            assert_near(&[sum], &[margin[2].parse().unwrap()], 1e-8);
        }
    }
}
