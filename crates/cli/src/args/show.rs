//! The flags of `matscale show`.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::groups::Reading;

/// Show how a file is read, without solving
#[derive(Args)]
#[command(after_help = "\
Examples:
  matscale show trips.csv
  matscale show flows.csv --row-key from --col-key to --value trips --where year=2021
  matscale show book.xlsx --sheet 2 --range B4:K13 --skip Exports --json")]
pub struct Show {
    /// The matrix: a table (text, workbook, Parquet, TNTP), .mtx, .npy or .npz, or - for standard input
    #[arg(value_hint = ValueHint::FilePath)]
    pub input: PathBuf,
    #[command(flatten)]
    pub reading: Reading,
}
