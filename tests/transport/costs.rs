//! Each way to give the costs.

use matscale::Matrix;
use matscale::transport::{Cost, Metric, Transport};

use crate::transport::{
    assert_close, assert_marginals, pairwise, solve, squared_distance, uniform,
};

fn by_definition(metric: Metric) -> fn(&[f64], &[f64]) -> f64 {
    fn dot(x: &[f64], y: &[f64]) -> f64 {
        x.iter().zip(y).map(|(x, y)| x * y).sum()
    }
    match metric {
        Metric::SquaredEuclidean => squared_distance,
        Metric::Euclidean => |x, y| squared_distance(x, y).sqrt(),
        Metric::Manhattan => |x, y| x.iter().zip(y).map(|(x, y)| (x - y).abs()).sum(),
        Metric::Chebyshev => |x, y| {
            x.iter()
                .zip(y)
                .map(|(x, y)| (x - y).abs())
                .fold(0.0, f64::max)
        },
        Metric::Cosine => |x, y| 1.0 - dot(x, y) / (dot(x, x) * dot(y, y)).sqrt(),
        other => panic!("no definition of {other}"),
    }
}

#[test]
fn points_give_the_plan_of_their_cost_matrix() {
    for &metric in Metric::ALL {
        for (rows, cols, dims) in [(1, 1, 2), (7, 16, 2), (20, 37, 9)] {
            let (source, target) = (uniform(1, rows * dims), uniform(2, cols * dims));
            let costs = pairwise(&source, &target, dims, by_definition(metric));
            let matrix = Cost::matrix(Matrix::dense(rows, cols, &costs).unwrap()).unwrap();
            let points = Cost::points(&source, &target, dims, metric).unwrap();
            let [matrix, points] =
                [matrix, points].map(|cost| solve(Transport::new(cost, 0.02).relative(true)));
            let largest = costs.iter().copied().fold(0.0, f64::max);
            assert_close(points.largest_cost(), largest, 1e-14);
            assert_close(points.reg(), 0.02 * largest, 1e-14);
            for (found, expected) in points.to_dense().into_iter().zip(matrix.to_dense()) {
                assert_close(found, expected, 1e-8);
            }
        }
    }
}

#[test]
fn the_order_of_a_cost_matrix_does_not_matter() {
    let costs = uniform(3, 5 * 8);
    let by_columns: Vec<f64> = (0..40).map(|k| costs[k % 5 * 8 + k / 5]).collect();
    let spaced: Vec<f64> = costs.iter().flat_map(|&cost| [cost, f64::NAN]).collect();
    let views = [
        Matrix::dense(5, 8, &costs),
        Matrix::column_major(5, 8, &by_columns),
        Matrix::strided(5, 8, &spaced, 16, 2),
    ];
    let weights = [0.1, 0.2, 0.3, 0.15, 0.25];
    let plans = views.map(|view| {
        solve(Transport::new(Cost::matrix(view.unwrap()).unwrap(), 0.01).source_weights(&weights))
    });
    for plan in &plans {
        assert_marginals(plan, &weights, &[0.125; 8], 1e-9);
        assert_close(plan.cost(), plans[0].cost(), 1e-8);
    }
}

#[test]
fn coinciding_points_cost_nothing_and_give_a_symmetric_plan() {
    let cloud: Vec<f64> = uniform(4, 30 * 3).iter().map(|value| value + 1e3).collect();
    for &metric in Metric::ALL {
        let alone = Cost::points(&cloud[..3], &cloud[..3], 3, metric).unwrap();
        assert_eq!(solve(Transport::new(alone, 1.0)).cost(), 0.0);
        let cost = Cost::points(&cloud, &cloud, 3, metric).unwrap();
        let plan = solve(Transport::new(cost, 0.02).relative(true)).to_dense();
        for k in 0..900 {
            assert_close(plan[k], plan[k % 30 * 30 + k / 30], 1e-9);
        }
    }
}

#[test]
fn an_underflowing_kernel_gives_the_right_cost() {
    for offset in [1000.0, -1000.0] {
        let costs = [offset, offset + 1.0, offset + 1.0, offset];
        let plan = solve(Transport::new(
            Cost::matrix(Matrix::dense(2, 2, &costs).unwrap()).unwrap(),
            1.0,
        ));
        assert_close(plan.cost(), offset + 0.268_941_421_4, 1e-9);
        for (found, expected) in plan
            .to_dense()
            .into_iter()
            .zip([0.365_529_289_3, 0.134_470_710_7])
        {
            assert_close(found, expected, 1e-10);
        }
    }
}

#[test]
fn an_infinite_cost_forbids_its_pair() {
    let mut costs = uniform(5, 16);
    (0..4).for_each(|k| costs[5 * k] = f64::INFINITY);
    let plan = solve(
        Transport::new(
            Cost::matrix(Matrix::dense(4, 4, &costs).unwrap()).unwrap(),
            0.1,
        )
        .relative(true),
    );
    assert_marginals(&plan, &[0.25; 4], &[0.25; 4], 1e-9);
    assert!(plan.to_dense().iter().step_by(5).all(|&entry| entry == 0.0));
    assert!(plan.largest_cost() < 1.0 && plan.cost() < 1.0 && plan.objective().is_finite());
}

#[test]
fn costs_of_zero_spread_the_mass_evenly() {
    let cost = Cost::matrix(Matrix::dense(2, 2, &[0.0; 4]).unwrap()).unwrap();
    for entry in solve(Transport::new(cost, 0.1).relative(true)).to_dense() {
        assert_close(entry, 0.25, 1e-12);
    }
}
