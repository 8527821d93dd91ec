//! Costs by a matrix product, and products with a plan.

use matscale::Matrix;
use matscale::transport::{Cost, Metric, Transport};

use crate::transport::{
    assert_close, assert_marginals, pairwise, solve, squared_distance, uniform,
};

#[test]
fn f32_clouds_far_from_the_origin_lose_no_accuracy() {
    for (rows, cols, dims) in [(5, 3, 5), (50, 33, 40), (131, 70, 300)] {
        let far = |seed, len| -> Vec<f32> {
            let values = uniform(seed, len * dims).into_iter();
            values.map(|x| (x + 1000.0) as f32).collect()
        };
        let clouds = [far(1, rows), far(2, cols)];
        let [source, target] = clouds
            .each_ref()
            .map(|cloud| cloud.iter().map(|&x| f64::from(x)).collect::<Vec<_>>());
        let costs = pairwise(&source, &target, dims, squared_distance);
        let matrix = Cost::matrix(Matrix::dense(rows, cols, &costs).unwrap()).unwrap();
        let points = Cost::points(&clouds[0], &clouds[1], dims, Metric::SquaredEuclidean).unwrap();
        for reg in [1e-1, 1e-3] {
            let expected = solve(Transport::new(matrix, reg).relative(true)).cost();
            let plan = solve(Transport::new(points, reg).relative(true));
            assert_close(plan.cost(), expected, 1e-5 * expected);
            let [a, b] = [rows, cols].map(|len| vec![1.0 / len as f32; len]);
            assert_marginals(&plan, &a, &b, 1e-5);
        }
    }
}

#[test]
fn coinciding_points_of_many_coordinates_cost_nothing() {
    let cloud: Vec<f32> = uniform(3, 40 * 100).iter().map(|&x| x as f32).collect();
    for &metric in Metric::ALL {
        let cost = Cost::points(&cloud, &cloud, 100, metric).unwrap();
        assert_eq!(solve(Transport::new(cost, 1e-4).relative(true)).cost(), 0.0);
    }
}

#[test]
fn apply_and_map_are_products_with_the_dense_plan() {
    let (rows, cols, dims) = (530, 301, 3);
    let (source, target) = (uniform(4, rows * dims), uniform(5, cols * dims));
    let a: Vec<f64> = (0..rows).map(|row| (row % 4) as f64).collect();
    let cost = Cost::points(&source, &target, dims, Metric::SquaredEuclidean).unwrap();
    let plan = solve(Transport::new(cost, 0.02).source_weights(&a));
    let (dense, mapped) = (plan.to_dense(), plan.map().unwrap());
    let product = plan.apply(&target, dims).unwrap();
    for (k, (row, axis)) in (0..rows * dims).map(|k| (k, (k / dims, k % dims))) {
        let terms = (0..cols).map(|col| dense[row * cols + col] * target[col * dims + axis]);
        let expected: f64 = terms.sum();
        assert_close(product[k], expected, 1e-13);
        let mean = if a[row] > 0.0 {
            expected / a[row]
        } else {
            source[k]
        };
        assert_close(mapped[k], mean, 1e-8);
    }
    assert!(plan.apply(&target, 2).is_err() && plan.apply(&vec![f64::NAN; cols], 1).is_err());
    let matrix = Cost::matrix(Matrix::dense(1, 1, &[1.0]).unwrap()).unwrap();
    assert!(solve(Transport::new(matrix, 1.0)).map().is_err());
}
