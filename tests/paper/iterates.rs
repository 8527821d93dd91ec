//! A set number of rounds gives the iterates of a plain Sinkhorn loop.

use matscale::{Axis, Error, Matrix, Method, Problem, Solver, Status};

/// Triangular, so that a search would split it into blocks.
const ENTRIES: [f64; 9] = [2.0, 3.0, 1e-30, 0.0, 5.0, 7.0, 0.0, 0.0, 1e-20];
const TARGETS: [f64; 3] = [1.0, 2.0, 3.0];

#[test]
fn rounds_give_sinkhorns_iterates_in_any_storage() {
    let by_columns = [2.0, 3.0, 5.0, 1e-30, 7.0, 1e-20];
    let matrices = [
        Matrix::dense(3, 3, &ENTRIES).unwrap(),
        Matrix::csc(3, 3, &[0u32, 1, 3, 6], &[0, 0, 1, 0, 1, 2], &by_columns).unwrap(),
    ];
    let mut iterate = ENTRIES;
    for rounds in 1..=60 {
        for (across, along) in [(3, 1), (1, 3)] {
            for (line, target) in TARGETS.iter().enumerate() {
                let cells = [0, 1, 2].map(|k| line * across + k * along);
                let factor = target / cells.iter().map(|k| iterate[*k]).sum::<f64>();
                cells.iter().for_each(|k| iterate[*k] *= factor);
            }
        }
        for matrix in matrices {
            let problem = Problem::new(matrix)
                .row_targets(&TARGETS)
                .col_targets(&TARGETS);
            let mut solver = Solver::default();
            let solution = solver.solve(&problem.rounds(rounds)).unwrap();
            let report = solution.report();
            assert_eq!(
                (report.status, report.method, report.passes),
                (Status::PassLimit, Method::Ras, rounds)
            );
            for (found, wanted) in solution.scaled_dense(&matrix).unwrap().iter().zip(iterate) {
                assert!((found - wanted).abs() <= 1e-12 * wanted, "round {rounds}");
            }
        }
    }
}

#[test]
fn rounds_that_cannot_be_made_are_refused() {
    let problem = Problem::new(Matrix::dense(2, 2, &[1.0, 2.0, 2.0, 5.0]).unwrap());
    for problem in [
        problem.rounds(0),
        problem.rounds(3).symmetric(true),
        problem.rounds(3).free(Axis::Cols),
    ] {
        let refusal = Solver::default().solve(&problem).err();
        assert!(matches!(
            refusal,
            Some(Error::BadOption {
                name: "the number of rounds",
                ..
            })
        ));
    }
}
