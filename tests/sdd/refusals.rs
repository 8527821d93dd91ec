use fastrand::Rng;
use matscale::sdd::Solver;
use matscale::{Error, Matrix};

fn refusal(size: usize, values: &[f64]) -> Error {
    Solver::new(Matrix::dense(size, size, values).unwrap()).unwrap_err()
}

#[test]
fn a_row_that_is_not_dominant_is_named() {
    let error = refusal(3, &[2.0, -1.0, 0.0, -1.0, 2.0, 1.5, 0.0, 1.5, 2.0]);
    assert!(matches!(error, Error::NotDominant { row: 1, .. }));
    assert!(error.to_string().contains("add up to 2.5"), "{error}");
    assert!(matches!(
        refusal(1, &[-1.0]),
        Error::NotDominant { row: 0, .. }
    ));
    let barely = refusal(2, &[1.0, -1.0, -1.0, 1.0 - 1e-12]);
    assert!(matches!(barely, Error::NotDominant { row: 1, .. }));
}

#[test]
fn any_one_entry_that_differs_from_its_mirror_image_is_named() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..500 {
        let n = rng.usize(2..7);
        let mut values = vec![0.0; n * n];
        for a in 0..n {
            values[a * n + a] = 20.0;
            for b in 0..a {
                values[a * n + b] = f64::from(rng.i8(-1..=1));
                values[b * n + a] = values[a * n + b];
            }
        }
        let a = rng.usize(..n);
        let b = (a + rng.usize(1..n)) % n;
        values[a * n + b] += 1.0;
        let Error::NotSymmetric { row, col, .. } = refusal(n, &values) else {
            panic!("{values:?}");
        };
        assert!((row, col) == (a, b) || (row, col) == (b, a), "{values:?}");
    }
}

#[test]
fn an_entry_that_is_not_finite_is_named_in_either_order() {
    let values = [1.0, f64::NAN, 0.0, 1.0];
    assert!(matches!(
        refusal(2, &values),
        Error::BadEntry { row: 0, col: 1, .. }
    ));
    let by_columns = Solver::new(Matrix::column_major(2, 2, &values).unwrap());
    assert!(matches!(
        by_columns,
        Err(Error::BadEntry { row: 1, col: 0, .. })
    ));
}

#[test]
fn wrong_shapes_right_hand_sides_and_tolerances_are_refused() {
    let wide = Solver::new(Matrix::dense(1, 2, &[1.0, 0.0]).unwrap());
    assert!(matches!(wide, Err(Error::NotSquare { .. })));
    let mut solver = Solver::new(Matrix::dense(1, 1, &[2.0]).unwrap()).unwrap();
    assert!(matches!(solver.solve(&[]), Err(Error::WrongLength { .. })));
    assert!(matches!(
        solver.precondition(&[1.0], &mut []),
        Err(Error::WrongLength { .. })
    ));
    assert!(matches!(
        solver.solve(&[f64::INFINITY]),
        Err(Error::BadValue { index: 0, .. })
    ));
    assert!(matches!(
        solver.tolerance(0.0).solve(&[1.0]),
        Err(Error::BadOption { .. })
    ));
}
