//! Scales an ndarray array: `cargo run --example ndarray --features ndarray`

use matscale::Matrix;
use ndarray::{Array2, Axis, array, s};

fn main() -> matscale::Result<()> {
    let trips = array![[1.0_f64, 2.0, 3.0], [4.0, 5.0, 6.0]];
    let (origins, destinations) = ([40.0, 60.0], [50.0, 30.0, 20.0]);

    let matrix = Matrix::try_from(&trips)?;
    let solution = matscale::scale(matrix, &origins, &destinations)?;
    let fitted = Array2::from_shape_vec(trips.dim(), solution.scaled_dense(&matrix)?)
        .expect("the input's shape");
    println!("{fitted:.3}");
    for (axis, targets) in [(1, &origins[..]), (0, &destinations)] {
        let sums = fitted.sum_axis(Axis(axis));
        assert!(
            sums.iter()
                .zip(targets)
                .all(|(sum, target)| (sum / target - 1.0).abs() < 1e-9)
        );
    }

    // Views convert too, in either order, unless they have gaps or run backwards.
    for view in [
        trips.t(),
        trips.slice(s![1.., ..]),
        trips.slice(s![..1, 1..]),
    ] {
        let matrix = Matrix::try_from(view)?;
        assert_eq!((matrix.rows(), matrix.cols()), view.dim());
        assert!(
            matrix
                .entries()
                .all(|(row, col, value)| value == view[[row, col]])
        );
    }
    assert!(Matrix::try_from(trips.slice(s![.., 1..])).is_err());
    assert!(Matrix::try_from(trips.slice(s![..;-1, ..])).is_err());
    Ok(())
}
