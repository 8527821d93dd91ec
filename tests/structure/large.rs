//! Long chains, on a stack that no recursion would fit.

use matscale::Scalability;

use crate::structure::{diagnose, ones, shuffled};

fn on_a_small_stack(job: impl FnOnce() + Send + 'static) {
    let thread = std::thread::Builder::new().stack_size(128 << 10).spawn(job);
    thread.unwrap().join().unwrap();
}

#[test]
fn a_path_a_million_long_falls_into_a_million_blocks() {
    on_a_small_stack(|| {
        let size = 1_000_000;
        let places: Vec<_> = (1..2 * size).map(|k| ((k - 1) / 2, k / 2)).collect();
        let targets = vec![1.0; size];
        let found = diagnose(ones(size, size, &places).view(), &targets, &targets);
        assert_eq!(
            (found.blocks(), found.vanishing_entries()),
            (size, size - 1)
        );
    });
}

#[test]
fn a_shuffled_path_carries_flow_from_end_to_end_in_one_direction_only() {
    on_a_small_stack(|| {
        let (size, mut random) = (50_000, fastrand::Rng::with_seed(5));
        let (rows, cols) = (shuffled(size, &mut random), shuffled(size, &mut random));
        let places: Vec<_> = (1..2 * size)
            .map(|k| (rows[(k - 1) / 2], cols[k / 2]))
            .collect();
        let matrix = ones(size, size, &places);
        for (extra, verdict) in [(0.5, Scalability::Exact), (-0.5, Scalability::Infeasible)] {
            let (mut row_targets, mut col_targets) = (vec![1.0; size], vec![1.0; size]);
            row_targets[rows[0]] += extra;
            col_targets[cols[size - 1]] += extra;
            assert_eq!(
                diagnose(matrix.view(), &row_targets, &col_targets).scalability(),
                verdict
            );
        }
    });
}
