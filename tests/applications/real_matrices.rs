//! The diagnosis and the applications on matrices of the SuiteSparse collection.

use std::path::PathBuf;

use matscale::balance::Balancing;
use matscale::{Problem, Solver, SparseMatrix, Status, equilibrate, permanent};

use crate::applications::{balance::gap, equilibrate::miss};
use crate::coordinates::magnitudes;

fn data(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("MATSCALE_DATA").expect("MATSCALE_DATA is not set")).join(name)
}

fn read(name: &str) -> SparseMatrix<f64> {
    magnitudes(&std::fs::read_to_string(data("sparse").join(name)).unwrap())
}

/// The fields of each row of the table that SciPy computed.
fn expected() -> Vec<Vec<String>> {
    let text = std::fs::read_to_string(data("expected.tsv")).unwrap();
    let rows = text
        .lines()
        .skip(1)
        .map(|line| line.split('\t').map(String::from).collect());
    let rows: Vec<_> = rows.collect();
    assert!(!rows.is_empty());
    rows
}

#[test]
#[ignore = "needs MATSCALE_DATA"]
fn verdicts_vanishing_entries_and_matchings_are_scipys() {
    for fields in expected() {
        let matrix = read(&fields[0]);
        let found = matscale::check(&Problem::new(matrix.view())).unwrap();
        assert_eq!(found.scalability().name(), fields[3], "{fields:?}");
        assert_eq!(
            found.vanishing_entries(),
            fields[4].parse().unwrap_or(0),
            "{fields:?}"
        );
        let bounds = permanent::bounds(matrix.view()).unwrap();
        assert_eq!(
            bounds.matching().iter().flatten().count().to_string(),
            fields[5]
        );
        assert!(
            bounds.is_zero() || (bounds.converged() && bounds.log_lower() <= bounds.log_upper())
        );
        if let Some(certificate) = found.certificate() {
            let theirs = |&(row, col, _): &(usize, usize, f64)| match certificate.side {
                matscale::Axis::Rows => {
                    certificate.members.contains(&row) && !certificate.partners.contains(&col)
                }
                matscale::Axis::Cols => {
                    certificate.members.contains(&col) && !certificate.partners.contains(&row)
                }
            };
            assert!(!matrix.view().nonzeros().any(|entry| theirs(&entry)));
            assert!(certificate.members.len() > certificate.partners.len());
        }
    }
}

#[test]
#[ignore = "needs MATSCALE_DATA"]
fn equilibration_converges_unless_the_pattern_or_the_range_forbids_it() {
    for fields in expected() {
        let matrix = read(&fields[0]);
        for p in [1.0, 2.0, f64::INFINITY] {
            let result = equilibrate::solve(matrix.view(), p).unwrap();
            let (miss, status) = (miss(matrix.view(), &result, p), result.report().status);
            assert_eq!(status == Status::Converged, miss <= 1e-9);
            assert!(
                status == Status::Converged || (p.is_finite() && miss < 1.0),
                "{fields:?} {p}"
            );
            let extreme = result
                .row_factors()
                .iter()
                .any(|factor| factor.log10().abs() > 60.0);
            assert!(status != Status::Stalled || extreme, "{fields:?} {p}");
        }
    }
}

#[test]
#[ignore = "needs MATSCALE_DATA"]
fn balancing_converges() {
    for fields in expected() {
        let matrix = read(&fields[0]);
        for (p, within_blocks) in [(1.0, false), (2.0, true)] {
            let job = Balancing::new(matrix.view(), p).within_blocks(within_blocks);
            let result = job.solve(&mut Solver::default()).unwrap();
            assert!(result.converged(), "{fields:?} {:?}", result.report());
            assert!(gap(matrix.view(), &result, p, within_blocks) <= 1e-9);
        }
    }
}
