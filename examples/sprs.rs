//! Scales a sprs matrix and keeps its pattern: `cargo run --example sprs --features sprs`

use matscale::Matrix;
use sprs::CsMat;

fn main() -> matscale::Result<()> {
    let links = CsMat::new(
        (2, 3),
        vec![0, 2, 5],
        vec![0, 1, 0, 1, 2],
        vec![1.0_f64, 2.0, 3.0, 4.0, 5.0],
    );
    let targets = [1.0, 2.0, 1.0, 1.0, 1.0];

    for input in [links.to_csr(), links.to_csc()] {
        let matrix = Matrix::try_from(&input)?;
        let mut scaled = input.clone();
        matscale::scale(matrix, &targets[..2], &targets[2..])?
            .write_scaled(&matrix, scaled.data_mut())?;

        let mut sums = [0.0; 5];
        for (value, (row, col)) in &scaled {
            sums[row] += value;
            sums[2 + col] += value;
        }
        println!("{:.4?}", scaled.data());
        assert!(
            sums.iter()
                .zip(targets)
                .all(|(sum, target)| (sum / target - 1.0).abs() < 1e-9)
        );
    }

    // The first rows convert. Later ones keep the offsets of the whole matrix, and are refused.
    assert!(
        Matrix::try_from(links.slice_outer(..1))?
            .entries()
            .eq([(0, 0, 1.0), (0, 1, 2.0)])
    );
    assert!(Matrix::try_from(links.slice_outer(1..)).is_err());
    Ok(())
}
