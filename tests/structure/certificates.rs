//! The story that a certificate tells.

use matscale::structure::Certificate;
use matscale::{Axis, Matrix};

use crate::structure::{diagnose, ones};

fn certificate(values: &[f64], rows: &[f64], cols: &[f64]) -> Certificate {
    let matrix = Matrix::dense(rows.len(), cols.len(), values).unwrap();
    diagnose(matrix, rows, cols).certificate().unwrap().clone()
}

#[test]
fn two_rows_need_two_from_a_column_that_holds_one() {
    let found = certificate(&[1., 0., 0., 1., 0., 0., 1., 1., 1.], &[1.; 3], &[1.; 3]);
    assert_eq!(
        found.to_string(),
        "rows 0 and 1 must sum to 2 together, but their only entries are in column 0, which holds \
         1; give them an entry in another column, lower their targets, or raise the column target"
    );
    let message = found.labelled(|row| ["Ely", "Rye", "Ayr"][row], |col| format!("Z{col}"));
    assert!(message.to_string().starts_with("rows Ely and Rye must"));
    assert!(message.to_string().contains("in column Z0,"));
}

#[test]
fn an_empty_column_is_named_alone() {
    let found = certificate(&[0., 1., 1., 0., 1., 1., 0., 1., 1.], &[1.; 3], &[1.; 3]);
    assert_eq!(
        found.to_string(),
        "column 0 must sum to 1, but all its entries are zero; give it an entry or a target of 0"
    );
}

#[test]
fn partners_with_a_target_of_zero_are_named() {
    let found = certificate(&[1., 0., 1., 1.], &[1., 1.], &[0., 2.]);
    assert_eq!(
        (found.members, found.partners, found.available),
        (vec![0], vec![0], 0.0)
    );
}

#[test]
fn totals_are_shown_without_their_rounding() {
    let values = [1., 0., 0., 1., 0., 0., 1., 1., 1.];
    let found = certificate(&values, &[0.1, 0.2, 0.7], &[0.25, 0.35, 0.4]);
    assert!(found.to_string().contains("sum to 0.3 together"), "{found}");
}

#[test]
fn a_small_fault_in_a_large_matrix_gets_a_small_story_from_either_side() {
    let size = 3000;
    let mut random = fastrand::Rng::with_seed(2);
    let mut places = vec![(0, 0), (0, 1), (1, 0), (1, 1), (2, 0), (2, 1)];
    for row in 3..size {
        places.extend(
            [row - 1, row, random.usize(..size), random.usize(..size)].map(|col| (row, col)),
        );
    }
    let (matrix, targets) = (ones(size, size, &places), vec![1.0; size]);
    for (view, side) in [
        (matrix.view(), Axis::Rows),
        (matrix.view().transpose(), Axis::Cols),
    ] {
        let found = diagnose(view, &targets, &targets);
        let found = found.certificate().unwrap();
        assert_eq!((found.side, &found.members[..]), (side, &[0, 1, 2][..]));
    }
}

#[test]
fn a_long_list_is_counted() {
    let places: Vec<_> = (0..40)
        .flat_map(|row| (0..40).map(move |col| (row, col)))
        .collect();
    let places: Vec<_> = places
        .into_iter()
        .filter(|&(row, col)| (row < 20) == (col < 19))
        .collect();
    let found = diagnose(ones(40, 40, &places).view(), &[1.0; 40], &[1.0; 40]);
    let message = found.certificate().unwrap().to_string();
    assert!(
        message.starts_with("rows 0, 1, 2, 3, 4, 5, 6, 7 and 12 more must"),
        "{message}"
    );
}

#[cfg(feature = "serde")]
#[test]
fn a_certificate_has_the_fields_of_the_report() {
    let found = certificate(&[1., 0., 1., 1.], &[2., 1.], &[1., 2.]);
    let json = r#"{"side":"rows","members":[0],"partners":[0],"need":2.0,"available":1.0}"#;
    assert_eq!(serde_json::to_string(&found).unwrap(), json);
    assert_eq!(serde_json::from_str::<Certificate>(json).unwrap(), found);
}
