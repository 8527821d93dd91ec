//! Matrices of fixed capacity.

use matscale::Error;
use matscale::embedded::{FixedDense, FixedSparse};

fn needed(result: matscale::Result<()>) -> usize {
    match result {
        Err(Error::Capacity { needed, .. }) => needed,
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_refused_dense_row_changes_nothing() {
    let mut matrix = FixedDense::<f32, 5>::new(2);
    matrix.push_row([1.0, 2.0]).unwrap();
    for len in [1, 9] {
        let error = matrix.push_row(vec![7.0; len]).unwrap_err();
        assert!(matches!(error, Error::WrongLength { expected: 2, found, .. } if found == len));
    }
    matrix.push_row([3.0, 4.0]).unwrap();
    assert_eq!(needed(matrix.push_row([5.0, 6.0])), 6);
    matrix.values_mut()[3] = 8.0;
    assert!(
        matrix
            .view()
            .entries()
            .eq([(0, 0, 1.0), (0, 1, 2.0), (1, 0, 3.0), (1, 1, 8.0)])
    );
    matrix.reset(5);
    matrix.push_row([1.0; 5]).unwrap();
    assert_eq!((matrix.view().rows(), matrix.view().cols()), (1, 5));
}

#[test]
fn a_refused_sparse_row_changes_nothing() {
    let mut matrix = FixedSparse::<f32, 3, 3>::new(4);
    matrix.push_row([(3, 1.0)]).unwrap();
    assert_eq!(needed(matrix.push_row((0..4).map(|col| (col, 9.0)))), 5);
    let error = matrix.push_row([(0, 9.0), (4, 9.0)]).unwrap_err();
    assert!(matches!(
        error,
        Error::IndexOutOfRange {
            position: 2,
            limit: 4,
            ..
        }
    ));
    matrix.push_row([]).unwrap();
    matrix.push_row([(2, 2.0), (0, 3.0)]).unwrap();
    assert_eq!(needed(matrix.push_row([])), 4);
    matrix.values_mut()[0] = 5.0;
    assert!(
        matrix
            .view()
            .entries()
            .eq([(0, 3, 5.0), (2, 2, 2.0), (2, 0, 3.0)])
    );
    matrix.reset(1);
    matrix.push_row([(0, 1.0)]).unwrap();
    assert!(matrix.view().entries().eq([(0, 0, 1.0)]));
}

#[test]
fn a_column_past_sixteen_bits_is_refused() {
    let mut matrix = FixedSparse::<f32, 1, 1>::new(100_000);
    assert!(matrix.push_row([(65_536, 1.0)]).is_err());
    matrix.push_row([(65_535, 1.0)]).unwrap();
    assert!(matrix.view().entries().eq([(0, 65_535, 1.0)]));
}
