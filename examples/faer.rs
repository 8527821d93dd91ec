//! Scales faer's dense and sparse matrices: `cargo run --example faer --features faer`

use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Mat, MatRef};
use matscale::Matrix;

fn main() -> matscale::Result<()> {
    let rows = [1.0, 2.0, 0.0, 3.0, 4.0, 5.0];
    let mut dense = Mat::<f64>::from_fn(2, 3, |row, col| rows[3 * row + col]);
    let pattern =
        SymbolicSparseColMatRef::<u32>::new_checked(2, 3, &[0, 2, 4, 5], None, &[0, 1, 0, 1, 1]);
    let sparse = SparseColMatRef::new(pattern, &[1.0, 3.0, 2.0, 4.0, 5.0]);

    // The last column takes all of its 1 from the second row, which leaves `1 2; 3 4` to be made
    // doubly stochastic.
    let diagonal = 6.0_f64.sqrt() - 2.0;
    let expected = [diagonal, 1.0 - diagonal, 0.0, 1.0 - diagonal, diagonal, 1.0];
    for matrix in [
        // An owned matrix is borrowed mutably, only to zero the padding after its columns.
        Matrix::try_from(&mut dense)?,
        Matrix::try_from(MatRef::from_row_major_slice(&rows, 2, 3))?,
        Matrix::try_from(sparse)?,
        Matrix::try_from(sparse.transpose())?.transpose(),
    ] {
        let scaled = matscale::scale(matrix, &[1.0, 2.0], &[1.0; 3])?.scaled_dense(&matrix)?;
        println!("{scaled:.4?}");
        assert!(
            scaled
                .iter()
                .zip(expected)
                .all(|(found, expected)| (found - expected).abs() < 1e-8)
        );
    }

    // Views with gaps are refused: some of the rows, or columns with spare room.
    assert!(Matrix::try_from(dense.subrows(0, 1)).is_err());
    let roomy =
        SymbolicSparseColMatRef::<u32>::new_checked(2, 2, &[0, 2, 3], Some(&[1, 1]), &[0, 1, 1]);
    assert!(Matrix::try_from(SparseColMatRef::new(roomy, &[1.0; 3])).is_err());
    Ok(())
}
