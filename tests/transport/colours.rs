//! Colour transfer between two photographs, from POT's example data.

use std::path::Path;

use matscale::transport::{Cost, Metric, Transport};

use crate::transport::{assert_close, assert_marginals, solve};

const POINTS: usize = 1000;
/// The least mean cost of an assignment over the largest cost, by SciPy's `linear_sum_assignment`.
const ASSIGNMENT: f64 = 0.153900201339;

fn pixels(name: &str) -> Vec<f64> {
    let data = std::env::var_os("MATSCALE_DATA").expect("MATSCALE_DATA names the data folder");
    let text = std::fs::read_to_string(Path::new(&data).join("colours").join(name)).unwrap();
    let fields = text
        .lines()
        .skip(1)
        .take(POINTS)
        .flat_map(|line| line.split(','));
    fields.map(|field| field.parse().unwrap()).collect()
}

#[test]
#[ignore = "needs MATSCALE_DATA"]
fn colours_converge_at_every_reg_towards_the_assignment() {
    let (day, sunset) = (pixels("ocean-day.csv"), pixels("ocean-sunset.csv"));
    let cost = Cost::points(&day, &sunset, 3, Metric::SquaredEuclidean).unwrap();
    let weights = [1.0 / POINTS as f64; POINTS];
    let costs = [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6].map(|reg| {
        let plan = solve(Transport::new(cost, reg).relative(true));
        assert_marginals(&plan, &weights, &weights, 1e-9);
        let share = plan.cost() / plan.largest_cost();
        println!(
            "reg {reg:e}: cost {share:.10} in {} passes",
            plan.report().passes
        );
        assert!(ASSIGNMENT < share && share < ASSIGNMENT + 2.0 * reg);
        share
    });
    assert!(costs.is_sorted_by(|a, b| a > b));
    for (&found, expected) in
        costs[1..]
            .iter()
            .zip([0.160_498_606_4, 0.154_736_320_7, 0.153_969_092_7])
    {
        assert_close(found, expected, 3e-10);
    }
}
