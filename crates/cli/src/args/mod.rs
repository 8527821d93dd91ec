//! The commands and their flags. Doc comments here are the text of `--help`.

mod groups;
mod jobs;
mod rake;
mod show;
mod values;

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::styling::{AnsiColor, Styles};
use clap::{Args, Parser, Subcommand, ValueHint};

use values::count;

pub use groups::{Entries, Giving, Reading, Solving, Targets, Watching, Writing, files_in};
pub use jobs::{Assign, Balance, Batch, Equilibrate, Permanent, Signed, Transport};
pub use rake::{Counted, Rake};
pub use show::Show;
pub use values::{Device, Precision};

const STYLES: Styles = Styles::styled()
    .header(AnsiColor::Green.on_default().bold())
    .usage(AnsiColor::Green.on_default().bold())
    .literal(AnsiColor::Cyan.on_default().bold())
    .placeholder(AnsiColor::Cyan.on_default());

/// Scale the rows and columns of a matrix to given sums, or learn why that cannot be done
#[derive(Parser)]
#[command(name = "matscale", version, styles = STYLES, max_term_width = 100, after_help = "\
Examples:
  matscale scale trips.csv --rows origins.csv --cols destinations.csv -o fitted.csv
  matscale check matrix.mtx --abs
  matscale transport --source a.csv --target b.csv --reg 0.01 --relative

Exit codes: 0 done, 1 stopped short of the tolerance, 2 bad usage or input, 3 no scaling exists")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Print the report as JSON, alone on standard output
    #[arg(long, global = true, display_order = 900)]
    pub json: bool,
    /// Print no summary and no progress, only warnings and errors
    #[arg(long, short, global = true, display_order = 901)]
    pub quiet: bool,
}

#[derive(Subcommand)]
pub enum Command {
    Scale(Scale),
    Check(Check),
    Show(Show),
    Rake(Rake),
    Transport(Transport),
    Assign(Assign),
    Batch(Batch),
    Equilibrate(Equilibrate),
    Balance(Balance),
    Permanent(Permanent),
    /// List the GPU adapters
    Devices,
    Completions(Completions),
}

/// Scale a matrix so that its rows and columns add up to their targets
#[derive(Args)]
#[command(after_help = "\
Examples:
  matscale scale trips.csv --rows origins.csv --cols destinations.csv -o fitted.csv
  matscale scale table.xlsx --totals -o fitted.xlsx
  matscale scale matrix.mtx --abs --factors factors.csv --json
  matscale scale contacts.mtx.gz --symmetric --drop-empty -o balanced.npz")]
pub struct Scale {
    /// The matrix: a table (text, workbook, Parquet, TNTP), .mtx, .npy or .npz, or - for standard input
    #[arg(value_hint = ValueHint::FilePath)]
    pub input: PathBuf,
    #[command(flatten)]
    pub entries: Entries,
    /// Give a symmetric matrix one vector of factors
    #[arg(long)]
    pub symmetric: bool,
    /// Give empty rows and columns a target of 0
    #[arg(long)]
    pub drop_empty: bool,
    /// Make exactly this many rounds of RAS, rows first: Sinkhorn's own iterate
    #[arg(long, value_name = "N", value_parser = count)]
    #[arg(conflicts_with_all = ["method", "max_passes", "symmetric", "device", "signed", "fixed", "known"])]
    pub rounds: Option<usize>,
    /// Allow negative entries and targets, and keep each entry's sign (GRAS)
    #[arg(long, conflicts_with_all = ["abs", "log", "symmetric", "precision"])]
    pub signed: bool,
    /// A matrix that is not 0 at the cells that keep their value
    #[arg(long, value_name = "FILE", conflicts_with_all = ["log", "symmetric", "precision"])]
    pub fixed: Option<PathBuf>,
    /// A table of values that cells must take, zeros included; its other cells are empty
    #[arg(long, value_name = "FILE", conflicts_with_all = ["log", "symmetric", "precision"])]
    pub known: Option<PathBuf>,
    /// Round the result to whole numbers, keeping whole sums
    #[arg(long, conflicts_with = "symmetric")]
    pub round: bool,
    #[command(flatten)]
    pub targets: Targets,
    #[command(flatten)]
    pub giving: Giving,
    #[command(flatten)]
    pub writing: Writing,
    #[command(flatten)]
    pub watching: Watching,
    #[command(flatten)]
    pub solving: Solving,
    #[command(flatten)]
    pub reading: Reading,
}

/// Say whether a scaling exists, without solving
#[derive(Args)]
#[command(after_help = "\
Examples:
  matscale check trips.csv --rows origins.csv --cols destinations.csv
  matscale check matrix.mtx --abs --vanishing entries.csv")]
pub struct Check {
    /// The matrix: a table (text, workbook, Parquet, TNTP), .mtx, .npy or .npz, or - for standard input
    #[arg(value_hint = ValueHint::FilePath)]
    pub input: PathBuf,
    #[command(flatten)]
    pub entries: Entries,
    /// Let the rows and the columns share one vector of targets
    #[arg(long)]
    pub symmetric: bool,
    /// Give empty rows and columns a target of 0
    #[arg(long)]
    pub drop_empty: bool,
    #[command(flatten)]
    pub targets: Targets,
    /// Give up after this much time
    #[arg(long, value_name = "SECONDS", allow_negative_numbers = true, value_parser = values::seconds)]
    pub time_limit: Option<Duration>,
    /// Write the entries that must tend to zero, as CSV
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub vanishing: Option<PathBuf>,
    /// Write the block of each row and column, as CSV
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub blocks: Option<PathBuf>,
    #[command(flatten)]
    pub reading: Reading,
}

/// Print a script that completes commands and flags in a shell
#[derive(Args)]
#[command(after_help = "\
Examples:
  matscale completions bash > ~/.local/share/bash-completion/completions/matscale
  matscale completions fish > ~/.config/fish/completions/matscale.fish")]
pub struct Completions {
    /// The shell
    pub shell: clap_complete::Shell,
}
