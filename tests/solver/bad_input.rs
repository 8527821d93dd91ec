//! Bad input gets a typed error with the place, in the caller's rows and columns.

use matscale::{Axis, Error, Matrix, Options, Problem, Solver, SparseMatrix, check, scale};

use crate::solver::support::Table;

fn refusal(problem: &Problem<'_, f64>) -> Error {
    Solver::default().solve(problem).unwrap_err()
}

#[test]
fn a_bad_entry_is_named_in_every_storage_and_place() {
    for bad in [f64::NAN, f64::INFINITY, -1.0] {
        for (i, j) in [(0, 0), (2, 9), (5, 10), (4, 3)] {
            let mut table = Table::random(1, 6, 11, 1.0, 1.0);
            table.values[i * 11 + j] = bad;
            table.in_every_storage(|name, matrix| {
                for error in [
                    refusal(&table.posed_on(matrix)),
                    check(&table.posed_on(matrix)).unwrap_err(),
                ] {
                    assert!(
                        matches!(error, Error::BadEntry { row, col, .. } if (row, col) == (i, j)),
                        "{name}: {error}"
                    );
                }
            });
        }
    }
}

#[test]
fn a_bad_entry_is_found_in_a_line_with_a_zero_target() {
    for bad in [f64::NAN, f64::INFINITY, -1.0] {
        let values = [1.0, 1.0, 1.0, bad];
        for (rows, cols) in [
            ([2.0, 0.0], [1.0, 1.0]),
            ([1.0, 1.0], [2.0, 0.0]),
            ([0.0; 2], [0.0; 2]),
        ] {
            let error = scale(Matrix::dense(2, 2, &values).unwrap(), &rows, &cols).unwrap_err();
            assert!(
                matches!(error, Error::BadEntry { row: 1, col: 1, .. }),
                "{error}"
            );
        }
    }
}

#[test]
fn a_bad_target_is_named() {
    let matrix = Matrix::column_major(2, 2, &[1.0; 4]).unwrap();
    for bad in [f64::NAN, f64::INFINITY, -1.0] {
        let error = scale(matrix, &[1.0, 1.0], &[1.0, bad]).unwrap_err();
        assert!(
            matches!(
                error,
                Error::BadTarget {
                    axis: Axis::Cols,
                    index: 1,
                    ..
                }
            ),
            "{error}"
        );
    }
    let overflow = scale(matrix, &[f64::MAX; 2], &[1.0; 2]).unwrap_err();
    assert!(matches!(
        overflow,
        Error::BadTarget {
            axis: Axis::Rows,
            index: 1,
            ..
        }
    ));
}

#[test]
fn wrong_lengths_give_both_lengths() {
    let wrong = |error: Error| match error {
        Error::WrongLength {
            expected, found, ..
        } => (expected, found),
        other => panic!("{other}"),
    };
    let matrix = Matrix::dense(2, 3, &[1.0; 6]).unwrap();
    assert_eq!(wrong(Matrix::dense(2, 3, &[1.0; 5]).unwrap_err()), (6, 5));
    assert_eq!(
        wrong(Matrix::dense(usize::MAX, 2, &[1.0; 5]).unwrap_err()),
        (usize::MAX, 5)
    );
    assert_eq!(
        wrong(Matrix::strided(2, 3, &[1.0; 6], 4, 1).unwrap_err()),
        (7, 6)
    );
    assert_eq!(
        wrong(scale(matrix, &[1.0; 3], &[1.0; 3]).unwrap_err()),
        (2, 3)
    );
    assert_eq!(
        wrong(refusal(
            &Problem::new(matrix).warm_start(&[0.0; 2], &[0.0; 2])
        )),
        (3, 2)
    );
}

#[test]
fn broken_index_arrays_are_refused_with_the_position() {
    let csr = |starts: &[i32], indices: &[i32]| {
        Matrix::csr(2, 2, starts, indices, &[1.0; 3]).unwrap_err()
    };
    assert!(matches!(
        csr(&[1, 2, 3], &[0, 1, 1]),
        Error::BadStart { position: 0, .. }
    ));
    assert!(matches!(
        csr(&[0, -1, 3], &[0, 1, 1]),
        Error::BadStart { position: 1, .. }
    ));
    assert!(matches!(
        csr(&[0, 2, 2], &[0, 1, 1]),
        Error::BadStart { position: 2, .. }
    ));
    assert!(matches!(
        csr(&[0, 3], &[0, 1, 1]),
        Error::WrongLength { .. }
    ));
    for index in [2, -1] {
        assert!(matches!(
            csr(&[0, 2, 3], &[0, index, 1]),
            Error::IndexOutOfRange {
                axis: Axis::Cols,
                position: 1,
                ..
            }
        ));
    }
    let csc = Matrix::csc(2, 1, &[0u32, 1], &[2u32], &[1.0]).unwrap_err();
    assert!(matches!(
        csc,
        Error::IndexOutOfRange {
            axis: Axis::Rows,
            position: 0,
            limit: 2,
            ..
        }
    ));
    let triplets = SparseMatrix::from_triplets(2, 2, [(0, 0, 1.0), (2, 0, 1.0)]).unwrap_err();
    assert!(matches!(
        triplets,
        Error::IndexOutOfRange {
            axis: Axis::Rows,
            position: 1,
            ..
        }
    ));
}

#[test]
fn an_empty_line_is_named_unless_it_is_dropped() {
    let mut table = Table::square(3, |i, _| f64::from(i != 1));
    for (table, side) in [(&table, Axis::Rows), (&table.transposed(), Axis::Cols)] {
        table.in_every_storage(|name, matrix| {
            let error = refusal(&table.posed_on(matrix));
            assert!(
                matches!(error, Error::EmptyLine { axis, index: 1, .. } if axis == side),
                "{name}: {error}"
            );
        });
    }
    (table.row_targets, table.col_targets) = (vec![1.0, 0.0, 1.0], vec![2.0 / 3.0; 3]);
    table.solved(
        &Problem::new(table.matrix()).drop_empty(true),
        Options::default(),
    );
}

#[test]
fn symmetric_mode_refuses_what_is_not_symmetric() {
    let symmetric = |matrix| Problem::new(matrix).symmetric(true);
    let skew = Matrix::dense(2, 2, &[1.0, 2.0, 3.0, 1.0]).unwrap();
    assert!(matches!(
        refusal(&symmetric(skew)),
        Error::NotSymmetric { row: 0, col: 1, .. }
    ));
    let wide = Matrix::dense(1, 2, &[1.0; 2]).unwrap();
    assert!(matches!(
        refusal(&symmetric(wide)),
        Error::NotSquare {
            rows: 1,
            cols: 2,
            ..
        }
    ));
    let ones = symmetric(Matrix::dense(2, 2, &[1.0; 4]).unwrap());
    let error = refusal(&ones.row_targets(&[1.0, 2.0]).col_targets(&[2.0, 1.0]));
    assert!(matches!(error, Error::AsymmetricTargets { index: 0, .. }));
}

#[test]
fn options_out_of_range_are_refused() {
    let problem = Problem::new(Matrix::dense(1, 1, &[1.0]).unwrap());
    let default = Options::default;
    for options in [
        default().tolerance(0.0),
        default().tolerance(f64::NAN),
        default().max_passes(0),
        default().diameter(-1.0),
    ] {
        assert!(matches!(
            Solver::new(options).solve(&problem),
            Err(Error::BadOption { .. })
        ));
    }
}

#[test]
fn a_matrix_with_no_lines_is_solved() {
    assert!(
        scale::<f64>(Matrix::dense(0, 0, &[]).unwrap(), &[], &[])
            .unwrap()
            .converged()
    );
    assert!(
        scale(Matrix::dense(2, 0, &[]).unwrap(), &[0.0; 2], &[])
            .unwrap()
            .converged()
    );
}
