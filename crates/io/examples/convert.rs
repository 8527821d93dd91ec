//! Reads a file, prints what it holds and what was decided, and writes it in another format.
//!
//! ```text
//! convert matrix INPUT [OUTPUT]
//! convert stack INPUT OUTPUT
//! convert points INPUT
//! convert targets INPUT MATRIX
//! ```
//!
//! The output `-` is CSV on standard output. Decisions and warnings go to standard error.

use std::io::{Write, stdout};
use std::path::Path;
use std::process::ExitCode;

use matscale_io::{Axis, Output, ReadOptions, read_matrix, read_points, read_stack, read_targets};

fn run(args: &[&str]) -> Result<Vec<String>, Box<dyn std::error::Error>> {
    let options = ReadOptions::default();
    match *args {
        ["matrix", input] => {
            let table = read_matrix(Path::new(input), &options)?;
            let matrix = &table.matrix;
            println!("{} x {}, {} stored", matrix.rows, matrix.cols, matrix.values.len());
            Ok([table.decisions, table.warnings].concat())
        }
        ["matrix", input, output] => {
            let mut output = Output::create(Path::new(output))?;
            let table = read_matrix(Path::new(input), &options)?;
            output.write_matrix(output.matrix_format(None)?, &table.matrix, &table.frame)?;
            output.commit()?;
            Ok([table.decisions, table.warnings].concat())
        }
        ["stack", input, output] => {
            let mut output = Output::create(Path::new(output))?;
            output.write_stack(&read_stack(Path::new(input), &options)?)?;
            output.commit()?;
            Ok(Vec::new())
        }
        ["points", input] => {
            let points = read_points(Path::new(input), &options)?;
            for point in points.coordinates.chunks(points.dims) { writeln!(stdout(), "{point:?}")?; }
            Ok([points.decisions, points.warnings].concat())
        }
        ["targets", input, matrix] => {
            let table = read_matrix(Path::new(matrix), &options)?;
            let labels = table.frame.row_labels.as_deref();
            let targets = read_targets(input, Axis::Rows, table.matrix.rows, labels, &options)?;
            println!("{:?}", targets.values);
            Ok([targets.decisions, targets.warnings].concat())
        }
        _ => Err("usage: convert matrix INPUT [OUTPUT] | stack INPUT OUTPUT | points INPUT | targets INPUT MATRIX".into()),
    }
}

fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match run(&args.iter().map(String::as_str).collect::<Vec<_>>()) {
        Ok(decisions) => {
            decisions
                .iter()
                .for_each(|decision| eprintln!("note: {decision}"));
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}
