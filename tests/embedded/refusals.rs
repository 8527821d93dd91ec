//! Bad input gets an error that names the place.

use matscale::embedded::{Problem, Ras, Scaling0, Solver, workspace_len};
use matscale::{Axis, Error, Matrix};

use crate::embedded::cases::{Case, solver};

fn ones() -> Case<f32> {
    Case::new(vec![1.0; 6], vec![3.0; 2], vec![2.0; 3])
}

#[test]
fn a_short_workspace_gives_the_length_needed() {
    let case = ones();
    let [by_rows, by_columns, ..] = case.storages();
    let lens = [workspace_len::<Ras>(2, 3), workspace_len::<Ras>(3, 2)];
    for (matrix, len) in [by_rows, by_columns].into_iter().zip(lens) {
        let problem = case.problem(matrix);
        let error = Solver::new(Ras, vec![0.0; len - 1])
            .solve(&problem, 9)
            .unwrap_err();
        assert!(matches!(error, Error::Capacity { needed, .. } if needed == len));
        assert!(
            Solver::new(Ras, vec![0.0; len])
                .solve(&problem, 9)
                .unwrap()
                .converged()
        );
    }
    assert_eq!(
        workspace_len::<Ras>(usize::MAX / 2, usize::MAX / 2),
        usize::MAX
    );
}

#[test]
fn an_empty_line_is_named_in_every_storage() {
    let cases = [
        ([1.0, 0.0, 1.0, 1.0, 0.0, 1.0], [3.0; 2], Axis::Cols, 1),
        ([1.0, 1.0, 1.0, 0.0, 0.0, 0.0], [3.0; 2], Axis::Rows, 1),
        // The column's only entry lies in a row whose target is zero.
        ([1.0, 1.0, 0.0, 1.0, 1.0, 1.0], [6.0, 0.0], Axis::Cols, 2),
    ];
    for (values, rows, expected_axis, expected_index) in cases {
        let case = Case::<f32>::new(values.to_vec(), rows.to_vec(), vec![2.0; 3]);
        for matrix in case.storages() {
            let error = solver(Ras, &matrix)
                .solve(&case.problem(matrix), 9)
                .unwrap_err();
            let Error::EmptyLine { axis, index, .. } = error else {
                panic!("{error}");
            };
            assert_eq!((axis, index), (expected_axis, expected_index));
        }
    }
}

#[test]
fn a_bad_entry_is_named_in_every_storage() {
    for bad in [f32::NAN, f32::INFINITY, -1.0] {
        let case = Case::new(
            vec![1.0, 1.0, bad, 1.0, 1.0, 1.0],
            vec![3.0; 2],
            vec![2.0; 3],
        );
        for matrix in case.storages() {
            let error = Problem::new(matrix, &case.rows, &case.cols).unwrap_err();
            assert!(
                matches!(error, Error::BadEntry { row: 0, col: 2, .. }),
                "{error}"
            );
        }
    }
}

#[test]
fn bad_targets_are_refused() {
    let case = ones();
    for matrix in case.storages() {
        let refusal = |cols: &[f32]| {
            let problem = Problem::new(matrix, &case.rows, cols)?;
            solver(Ras, &matrix).solve(&problem, 9).map(drop)
        };
        assert!(matches!(
            refusal(&[3.0; 2]),
            Err(Error::WrongLength { expected: 3, .. })
        ));
        let error = refusal(&[2.0, -2.0, 6.0]).unwrap_err();
        assert!(matches!(
            error,
            Error::BadTarget {
                axis: Axis::Cols,
                index: 1,
                ..
            }
        ));
        let Err(Error::UnequalTotals { rows, cols, .. }) = refusal(&[3.0; 3]) else {
            panic!("the totals differ");
        };
        assert_eq!((rows.get(), cols.get()), (6.0, 9.0));
    }
}

#[test]
fn bad_options_and_starts_are_refused() {
    let case = ones();
    let (problem, mut ras) = (case.problem(case.matrix()), solver(Ras, &case.matrix()));
    for bad in [0.0, -1.0, f32::NAN, f32::INFINITY] {
        assert!(matches!(
            ras.solve(&problem.tolerance(bad), 9),
            Err(Error::BadOption { .. })
        ));
        let mut boxed = solver(Scaling0::PRACTICAL.diameter(bad), &case.matrix());
        assert!(matches!(
            boxed.solve(&problem, 9),
            Err(Error::BadOption { .. })
        ));
    }
    let error = ras
        .solve_from(&problem, &[0.0; 2], &[0.0, f32::NAN, 0.0], 9)
        .unwrap_err();
    assert!(matches!(error, Error::BadValue { index: 1, .. }));
}

#[test]
fn only_the_latest_problem_can_be_resumed() {
    let case = ones();
    let (problem, mut solver) = (case.problem(case.matrix()), solver(Ras, &case.matrix()));
    assert!(matches!(
        solver.resume(&problem, 9),
        Err(Error::BadOption { .. })
    ));
    solver.solve(&problem, 0).unwrap();
    let smaller = Problem::new(Matrix::dense(1, 1, &[1.0]).unwrap(), &[6.0], &[6.0]).unwrap();
    let emptied = Case::new(vec![0.0; 6], case.rows.clone(), case.cols.clone());
    for other in [smaller, emptied.problem(emptied.matrix())] {
        assert!(matches!(
            solver.resume(&other, 9),
            Err(Error::BadOption { .. })
        ));
    }
}
