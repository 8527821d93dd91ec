//! The GPU beside the CPU, as a table for a bug report.
//!
//! ```text
//! cargo run --release -p matscale-bench --features gpu --bin gpu [MOST_ENTRIES | counts]
//! ```
//!
//! Both sides work in `f32`, the CPU on all its cores. The exit code is 1 if an answer is wrong.

mod cases;
mod counts;
mod race;

use std::process::ExitCode;

use cases::{Case, Result};
use matscale::gpu::{self, Context};
use race::{RUNS, Race};

/// The entries of the smallest case, and of the largest on hardware and on a software driver.
const FEWEST_ENTRIES: usize = 1 << 14;
const MOST_ENTRIES: usize = 1 << 26;
const MOST_ENTRIES_IN_SOFTWARE: usize = 1 << 14;
/// How far the sums of a pass in `f32` may differ between the devices.
const ALLOWED_GAP: f32 = 1e-4;

/// Prints the table, and returns whether every answer was right.
fn compare(context: &Context, most: usize) -> Result<bool> {
    println!(
        "| Case | Entries | Right | Miss | Passes, CPU / GPU | CPU, ms | GPU, ms | Of that on the \
         host | CPU ÷ GPU | A pass in GB/s, CPU / GPU |\n|---|--:|---|{}",
        "--:|".repeat(7)
    );
    let mut all_right = true;
    for (title, case) in [
        ("Dense", Case::dense as fn(_) -> _),
        ("Sparse", Case::sparse),
        ("Batch of 4×4", Case::batch::<4>),
        ("Batch of 32×32", Case::batch::<32>),
        ("Transport in 3-D", Case::clouds),
    ] {
        let sizes = std::iter::successors(Some(FEWEST_ENTRIES), |entries| entries.checked_mul(16));
        for entries in sizes.take_while(|&entries| entries <= most) {
            let case = case(entries);
            let (race, pass) = (
                Race::new(context, &case, RUNS)?,
                race::pass(context, &case)?,
            );
            let is_right = race.is_right() && pass.is_none_or(|pass| pass.1 <= ALLOWED_GAP);
            all_right &= is_right;
            let [cpu, gpu, on_host] =
                [race.seconds[0], race.seconds[1], race.on_host].map(|s| s * 1e3);
            let rates = pass.map(|([cpu, gpu], _)| format!("{:.2} / {:.2}", cpu / 1e9, gpu / 1e9));
            println!(
                "| {title} | {entries} | {} | {:.0e} | {} / {} | {cpu:.2} | {gpu:.2} | {on_host:.2} | {:.3} | {} |",
                if is_right { "yes" } else { "**no**" },
                race.miss,
                race.passes[0],
                race.passes[1],
                cpu / gpu,
                rates.unwrap_or_default(),
            );
        }
    }
    Ok(all_right)
}

fn run() -> Result<bool> {
    let context = Context::new(&gpu::Options::default())?;
    let software = context.adapter().is_software();
    let (os, arch) = (std::env::consts::OS, std::env::consts::ARCH);
    let threads = std::thread::available_parallelism()?;
    println!(
        "matscale {} on {os}, {arch}, {threads} threads",
        env!("CARGO_PKG_VERSION")
    );
    println!("GPU: {}", context.adapter());
    if software {
        println!("This adapter is software: its times say nothing of a real GPU.");
    }
    println!();
    match std::env::args().nth(1).as_deref() {
        Some("counts") => counts::print(&context),
        Some(most) => compare(
            &context,
            most.parse()
                .or(Err("give `counts`, or the most entries of a case"))?,
        ),
        None if software => compare(&context, MOST_ENTRIES_IN_SOFTWARE),
        None => compare(&context, MOST_ENTRIES),
    }
}

fn main() -> ExitCode {
    match run() {
        Ok(all_right) => ExitCode::from(u8::from(!all_right)),
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}
