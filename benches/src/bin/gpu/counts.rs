//! The counts and host times that bound what any card could gain. A software driver shows them too.

use std::time::Duration;

use matscale::gpu::{self, Context};
use matscale::{Matrix, Options, Problem, Solver};

use crate::cases::{Case, Result};
use crate::race::Race;

/// The terms in a discrete card's submission. A software driver gets smaller ones by default, and
/// the host pays for each.
const CARD_SUBMISSION: u32 = 1 << 29;

/// Prints them, and returns whether every answer was right.
pub fn print(context: &Context) -> Result<bool> {
    println!(
        "| Case | CPU solve, s | The host's own time, s | Share | Passes | Read-backs | Miss |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    let as_a_card = Context::new(&gpu::Options::default().submission_limit(CARD_SUBMISSION))?;
    let mut all_right = true;
    for (title, case, entries) in [
        ("Dense, 8,000²", Case::dense as fn(_) -> _, 64_000_000),
        ("Sparse, 10 million entries", Case::sparse, 10_000_000),
        ("A million 4×4", Case::batch::<4>, 16_000_000),
        ("Transport, 4,000 points a side", Case::clouds, 16_000_000),
    ] {
        // In software a large solve takes minutes, so a small one compiles the pipelines.
        Race::new(&as_a_card, &case(1 << 18), 1)?;
        let race = Race::new(&as_a_card, &case(entries), 3)?;
        let Race {
            seconds: [cpu, _],
            passes: [_, passes],
            on_host,
            miss,
            ..
        } = race;
        let (share, read_backs) = (on_host / cpu, race.counters.read_backs);
        println!(
            "| {title} | {cpu:.3} | {on_host:.3} | {share:.2} | {passes} | {read_backs} | {miss:.0e} |"
        );
        all_right &= race.is_right();
    }

    let fresh = |seconds: Option<f64>| {
        let (context, mut solver) = (context.with_own_counters(), Solver::new(Options::default()));
        solver.options_mut().time_limit = seconds.map(Duration::from_secs_f64);
        solver.use_gpu(&context);
        (context, solver)
    };
    let (counted, mut solver) = fresh(None);
    let values: Vec<f32> = (0..250_000).map(|_| 1.0 + fastrand::f32()).collect();
    let found = solver.solve(&Problem::new(Matrix::dense(500, 500, &values)?))?;
    let (passes, dispatches) = (found.report().device_passes, counted.counters().dispatches);
    println!("\nDispatches for a solve of {passes} passes: {dispatches}");

    let (counted, mut solver) = fresh(Some(0.0));
    Case::clouds(10_000_000_000).solve(&mut solver)?;
    let megabytes = counted.counters().peak_bytes as f64 / 1e6;
    println!("Device memory for 100,000 points a side in 3 dimensions: {megabytes:.1} MB");

    for (title, case) in [
        ("4×4", Case::batch::<4>(1 << 24)),
        ("64×64", Case::batch::<64>(1 << 24)),
    ] {
        case.solve(&mut fresh(Some(0.05)).1)?;
        let seconds = case.solve(&mut fresh(Some(0.05)).1)?.seconds;
        println!("A batch of {title} with a time limit of 0.05 s: {seconds:.3} s");
    }
    Ok(all_right)
}
