//! Time and peak memory of transport between two random clouds in the unit cube.
//!
//! `transport POINTS REG TOLERANCE`, with `REG` a share of the largest cost. The sums are measured
//! again from the rows of the plan. The peak is read from `/proc`, so it needs Linux.

use std::error::Error;
use std::time::Instant;

use matscale::transport::{Cost, Metric, Transport};
use matscale::{Norms, Options, Solver};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [points, reg, tolerance] = &arguments[..] else {
        return Err("usage: transport POINTS REG TOLERANCE".into());
    };
    let points: usize = points.parse()?;
    let mut rng = fastrand::Rng::with_seed(1);
    let [source, target] = [(); 2].map(|()| (0..3 * points).map(|_| rng.f64()).collect::<Vec<_>>());

    let start = Instant::now();
    let cost = Cost::points(&source, &target, 3, Metric::SquaredEuclidean)?;
    let mut solver = Solver::new(Options::default().tolerance(tolerance.parse()?));
    let plan = Transport::new(cost, reg.parse()?)
        .relative(true)
        .solve(&mut solver)?;
    let seconds = start.elapsed().as_secs_f64();

    let (mut sums, mut row) = (vec![0.0; 2 * points], vec![0.0; points]);
    for index in 0..points {
        plan.write_row(index, &mut row)?;
        sums[points + index] = row.iter().sum();
        sums.iter_mut()
            .zip(&row)
            .for_each(|(sum, entry)| *sum += entry);
    }
    let miss = Norms::of(&sums, &vec![1.0 / points as f64; 2 * points]).max;
    let status = std::fs::read_to_string("/proc/self/status")?;
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))
        .ok_or("no VmHWM")?;
    let report = plan.report();
    println!(
        "{} in {} passes and {seconds:.3} s; cost {:.8}; largest miss {miss:.1e}; peak memory {}",
        report.status,
        report.passes,
        plan.cost(),
        peak.trim()
    );
    Ok(())
}
