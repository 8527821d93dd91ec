//! Makes a nalgebra matrix doubly stochastic: `cargo run --example nalgebra --features nalgebra`

use matscale::Matrix;
use nalgebra::{DMatrix, Matrix3};

fn main() -> matscale::Result<()> {
    let weights = Matrix3::<f64>::new(1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 9.0, 1.0, 2.0);

    let solution = matscale::scale(Matrix::try_from(&weights)?, &[1.0; 3], &[1.0; 3])?;
    let (left, right) = (solution.log_row_factors(), solution.log_col_factors());
    let scaled =
        weights.map_with_location(|row, col, value| value * (left[row] + right[col]).exp());
    println!("{scaled:.3}");
    let sums = [scaled.column_sum(), scaled.row_sum_tr()];
    assert!(sums.iter().flatten().all(|sum| (sum - 1.0).abs() < 1e-9));

    // Any size converts, and so does a view of whole columns. A view of some rows has gaps.
    let wide = DMatrix::from_fn(3, 5, |row, col| (10 * row + col) as f32);
    let columns = wide.columns(1, 2);
    let matrix = Matrix::try_from(&columns)?;
    assert_eq!((matrix.rows(), matrix.cols()), (3, 2));
    assert!(
        matrix
            .entries()
            .all(|(row, col, value)| value == wide[(row, col + 1)])
    );
    assert!(Matrix::try_from(&wide.rows(0, 2)).is_err());
    Ok(())
}
