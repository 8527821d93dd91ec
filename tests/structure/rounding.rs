//! Targets that are rounded sums, or of very different sizes.

use matscale::{Matrix, Real, Scalability};
use twofloat::TwoFloat;

use crate::structure::{diagnose, ones, shuffled};

fn triangle<T: Real>(rows: [T; 2], cols: [T; 2]) -> Scalability {
    let values = [T::one(), T::one(), T::zero(), T::one()];
    diagnose(Matrix::dense(2, 2, &values).unwrap(), &rows, &cols).scalability()
}

#[test]
fn a_cut_is_tight_within_rounding_and_no_further() {
    let shifted = |by: f64| triangle([1.0, 1.0], [1.0 - by, 1.0 + by]);
    assert_eq!(shifted(1e-13), Scalability::Exact);
    assert_eq!(shifted(4e-16), Scalability::Asymptotic);
    assert_eq!(shifted(-4e-16), Scalability::Asymptotic);
    assert_eq!(shifted(-1e-13), Scalability::Infeasible);
    let shifted = |by: f32| triangle([1.0, 1.0], [1.0 - by, 1.0 + by]);
    assert_eq!(shifted(1e-5), Scalability::Exact);
    assert_eq!(shifted(2e-7), Scalability::Asymptotic);
    assert_eq!(shifted(-2e-7), Scalability::Asymptotic);
    assert_eq!(shifted(-1e-5), Scalability::Infeasible);
}

#[test]
fn a_wider_type_sees_a_finer_cut() {
    let (one, values) = (
        TwoFloat::from(1.0),
        [1.0, 1.0, 0.0, 1.0].map(TwoFloat::from),
    );
    let verdict = |by: f64| {
        let matrix = Matrix::dense(2, 2, &values).unwrap();
        matscale::check(
            &matscale::Problem::new(matrix)
                .row_targets(&[one, one])
                .col_targets(&[one - by, one + by]),
        )
        .unwrap()
        .scalability()
    };
    let expected = [
        Scalability::Exact,
        Scalability::Asymptotic,
        Scalability::Infeasible,
    ];
    assert_eq!([1e-22, 0.0, -1e-22].map(verdict), expected);
}

#[test]
fn tiny_lines_are_judged_at_their_own_size() {
    for tiny in [1e-20, 1e-30, 1e-200] {
        assert_eq!(triangle([1.0, tiny], [1.0, 2.0 * tiny]), Scalability::Exact);
        assert_eq!(triangle([1.0, tiny], [1.0, tiny]), Scalability::Asymptotic);
        assert_eq!(
            triangle([1.0, 2.0 * tiny], [1.0, tiny]),
            Scalability::Infeasible
        );
        assert_eq!(triangle([2.0 * tiny, 1.0], [tiny, 1.0]), Scalability::Exact);
        assert_eq!(triangle([tiny, 1.0], [tiny, 1.0]), Scalability::Asymptotic);
        assert_eq!(
            triangle([tiny, 1.0], [2.0 * tiny, 1.0]),
            Scalability::Infeasible
        );
    }
}

/// A shuffled block-triangular pattern, with the rounded sums of a flow inside its blocks.
struct Planted {
    size: usize,
    places: Vec<(usize, usize)>,
    targets: [Vec<f64>; 2],
    between_blocks: usize,
}

impl Planted {
    /// Blocks differ in size by `block_decades`, and flows within one by `flow_decades`.
    fn new(seed: u64, block_decades: f64, flow_decades: f64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let (blocks, side) = (random.usize(1..12), random.usize(1..7));
        let size = blocks * side;
        let (rows, cols) = (shuffled(size, &mut random), shuffled(size, &mut random));
        let (mut places, mut targets) = (Vec::new(), [vec![0.0; size], vec![0.0; size]]);
        for start in (0..size).step_by(side) {
            let scale = 10f64.powf(-block_decades * random.f64());
            for k in 0..side {
                for other in [k, (k + 1) % side, random.usize(..side)] {
                    let (row, col) = (rows[start + k], cols[start + other]);
                    let flow = scale * 10f64.powf(-flow_decades * random.f64());
                    places.push((row, col));
                    targets[0][row] += flow;
                    targets[1][col] += flow;
                }
            }
        }
        let pairs = (0..2 * size).map(|_| (random.usize(..size), random.usize(..size)));
        let between: std::collections::BTreeSet<_> =
            pairs.filter(|(i, j)| i / side < j / side).collect();
        places.extend(between.iter().map(|&(i, j)| (rows[i], cols[j])));
        Self {
            size,
            places,
            targets,
            between_blocks: between.len(),
        }
    }

    fn diagnose<T: Real>(&self) -> matscale::structure::Diagnosis {
        let [rows, cols] = self
            .targets
            .each_ref()
            .map(|side| Vec::from_iter(side.iter().map(|&t| T::from(t).unwrap())));
        let matrix = ones(self.size, self.size, &self.places);
        let found = diagnose(matrix.view(), &rows, &cols);
        assert_eq!(found.certificate(), None);
        let mut inner = self.places.clone();
        inner.retain(|&(row, col)| !found.vanishes(row, col));
        let alone = diagnose(ones(self.size, self.size, &inner).view(), &rows, &cols);
        let overload = alone
            .certificate()
            .map_or(0.0, |cut| cut.need / cut.available - 1.0);
        assert!(
            overload <= 64.0 * T::epsilon().to_f64().unwrap(),
            "a block cannot stand alone"
        );
        found
    }
}

#[test]
fn planted_blocks_are_found_through_the_noise_of_rounded_sums() {
    for seed in 0..1000 {
        let planted = Planted::new(seed, 10.0, 1.0);
        assert_eq!(
            planted.diagnose::<f64>().vanishing_entries(),
            planted.between_blocks
        );
        let planted = Planted::new(seed, 3.0, 1.0);
        assert_eq!(
            planted.diagnose::<f32>().vanishing_entries(),
            planted.between_blocks
        );
    }
}

/// Here one block's rounding can be larger than another block, so more than one answer is right.
#[test]
fn blocks_thirty_decades_apart_can_each_stand_alone() {
    for seed in 0..1000 {
        let planted = Planted::new(seed, 30.0, 1.0);
        planted.diagnose::<f64>();
        planted.diagnose::<f32>();
    }
}

#[test]
fn sums_of_a_flow_over_thirty_decades_are_never_infeasible() {
    for seed in 0..3000 {
        let planted = Planted::new(seed, 0.0, 30.0);
        planted.diagnose::<f64>();
        planted.diagnose::<f32>();
    }
}

#[test]
fn a_fault_among_tiny_lines_is_found_beside_large_ones() {
    for seed in 0..1000 {
        let Planted {
            size,
            mut places,
            targets: [mut rows, mut cols],
            ..
        } = Planted::new(seed, 10.0, 10.0);
        places.extend([(size, size), (size + 1, size), (0, size), (0, size + 1)]);
        rows.extend([1e-30, 1e-30]);
        cols.extend([1.999_999e-30, 1e-30]);
        let found = diagnose(ones(size + 2, size + 2, &places).view(), &rows, &cols);
        assert_eq!(found.certificate().unwrap().members, [size, size + 1]);
    }
}

#[test]
fn a_line_split_many_times_keeps_its_digits() {
    let parts = 200_000;
    let mut places: Vec<_> = (0..=parts).map(|col| (0, col)).collect();
    places.push((1, parts));
    let mut cols = vec![0.1; parts];
    cols.push(1.0);
    let found = diagnose(
        ones(2, parts + 1, &places).view(),
        &[0.1 * parts as f64, 1.0],
        &cols,
    );
    assert_eq!((found.blocks(), found.vanishing_entries()), (2, 1));
}
