//! Times one batch, for `benches/batch.py`.
//!
//! `batch INPUT OUTPUT SIDE plain|log` reads square `f32` matrices as raw little-endian values,
//! scales them to sums of 1, writes the result likewise, and prints the seconds of the second of
//! two runs. They include the checks, the verification and the scaled matrices.

use std::error::Error;
use std::time::Instant;

use matscale::batch::{self, Batch};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [input, output, side, kind] = &arguments[..] else {
        return Err("usage: batch INPUT OUTPUT SIDE plain|log".into());
    };
    let side: usize = side.parse()?;
    let bytes = std::fs::read(input)?;
    let values: Vec<f32> = bytes
        .as_chunks()
        .0
        .iter()
        .map(|&value| f32::from_le_bytes(value))
        .collect();
    let run = || -> matscale::Result<_> {
        let start = Instant::now();
        let plain = Batch::dense(values.len() / (side * side), side, side, &values)?;
        let batch = if kind == "log" {
            plain.log_valued()
        } else {
            plain
        };
        let solution = batch::scale(&batch)?;
        let solving = start.elapsed().as_secs_f64();
        let scaled = solution.scaled(&batch)?;
        Ok((start.elapsed().as_secs_f64(), solving, solution, scaled))
    };
    run()?;
    let (seconds, solving, solution, scaled) = run()?;
    let passes: usize = (0..solution.count())
        .map(|index| solution.passes(index))
        .sum();
    let report = serde_json::json!({
        "seconds": seconds,
        "solving": solving,
        "converged": solution.converged(),
        "mean_passes": passes as f64 / solution.count() as f64,
    });
    println!("{report}");
    let bytes: Vec<u8> = scaled
        .iter()
        .flat_map(|value| value.to_le_bytes())
        .collect();
    Ok(std::fs::write(output, bytes)?)
}
