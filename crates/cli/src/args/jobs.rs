//! The commands for the jobs that people scale matrices for.

use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args, ValueHint};
use matscale::transport::Metric;

use super::groups::{Entries, Giving, Reading, Solving, Targets, Watching, Writing};
use super::values::{choice, count, exponent, finite, not_negative, positive};

// The costs that `transport` and `assign` share.
#[derive(Args)]
#[group(skip)]
pub struct Costs {
    /// The cost from each source (a row) to each target; inf forbids a pair
    #[arg(long, value_name = "FILE", conflicts_with_all = ["target", "metric"])]
    pub cost: Option<PathBuf>,
    /// The source points, one a row
    #[arg(long, value_name = "FILE", requires = "target")]
    pub source: Option<PathBuf>,
    /// The target points, one a row
    #[arg(long, value_name = "FILE")]
    pub target: Option<PathBuf>,
    /// The cost between two points
    #[arg(long, default_value_t)]
    #[arg(value_parser = choice::<Metric>(Metric::ALL.iter().map(|metric| metric.name())))]
    pub metric: Metric,
    /// Write the potential of each source and target, as CSV
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub potentials: Option<PathBuf>,
}

impl Costs {
    /// The files of the costs, the sources and the targets.
    pub fn paths(&self) -> [Option<&Path>; 3] {
        [&self.cost, &self.source, &self.target].map(Option::as_deref)
    }
}

/// Pair each source with a target of its own, at the least total cost
#[derive(Args)]
#[command(group(ArgGroup::new("costs").required(true).args(["cost", "source"])), after_help = "\
A sparse or long --cost file allows only the pairs that it lists.

Examples:
  matscale assign --source depots.csv --target shops.csv -o pairs.csv
  matscale assign --cost scores.csv --maximize --json")]
pub struct Assign {
    #[command(flatten)]
    pub costs: Costs,
    /// Seek the greatest total; -inf then forbids a pair
    #[arg(long)]
    pub maximize: bool,
    /// Write the pairs and their costs, as CSV; - is standard output
    #[arg(short, long, value_name = "FILE", help_heading = "Output")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub watching: Watching,
    #[command(flatten)]
    pub solving: Solving,
    #[command(flatten)]
    pub reading: Reading,
}

/// Find the optimal transport plan between two sets of points, or for given costs
#[derive(Args)]
#[command(group(ArgGroup::new("costs").required(true).args(["cost", "source", "grid"])), after_help = "\
--rows and --cols are the weights of the sources and the targets: uniform, with a total of 1,
unless given.

Examples:
  matscale transport --source depots.csv --target shops.csv --reg 0.01 --relative -o plan.csv
  matscale transport --cost costs.csv --reg 0.5 --rows supply.csv --cols demand.csv --json")]
pub struct Transport {
    #[command(flatten)]
    pub costs: Costs,
    /// Sides of a grid whose cells, 1 apart and row after row, are the sources and the targets
    #[arg(
        long,
        value_name = "AxB",
        value_delimiter = 'x',
        conflicts_with = "target"
    )]
    pub grid: Option<Vec<usize>>,
    /// Write where each source goes: the mean of its targets under the plan
    #[arg(long, value_name = "FILE", conflicts_with = "cost")]
    pub map: Option<PathBuf>,
    /// The regularisation, in the units of the costs; less gives a sharper plan, and 0 the exact one
    #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = not_negative)]
    #[arg(required_unless_present = "mean_cost")]
    pub reg: Option<f64>,
    /// In place of --reg: calibrate a gravity model to this mean cost of a trip
    #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = finite)]
    #[arg(conflicts_with_all = ["reg", "relative"])]
    pub mean_cost: Option<f64>,
    /// Read --reg as a share of the largest cost
    #[arg(long)]
    pub relative: bool,
    /// Partial transport: move just this much, with --rows and --cols as upper bounds
    #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = positive)]
    pub mass: Option<f64>,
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

/// Scale each matrix of a 3-D array
#[derive(Args)]
#[command(after_help = "\
--rows and --cols give targets for all matrices, or a table with a row for each.

Examples:
  matscale batch stack.npy -o scaled.npy --statuses statuses.csv
  matscale batch logits.npy --log --rounds 20 -o scaled.npy
  matscale batch values.npy --pattern pattern.mtx -o scaled.npy
  matscale batch --matrix trips.csv --rows origins.npy --cols destinations.npy -o years.npy")]
pub struct Batch {
    /// A .npy of shape (matrices, rows, columns), or - for standard input
    #[arg(value_name = "STACK", required_unless_present = "matrix")]
    #[arg(value_hint = ValueHint::FilePath)]
    pub input: Option<PathBuf>,
    /// A sparse matrix; STACK is then 2-D, with a row of values for its entries, in row order
    #[arg(long, value_name = "FILE")]
    pub pattern: Option<PathBuf>,
    /// In place of STACK: one matrix, to scale to each row of the targets
    #[arg(long, value_name = "FILE", conflicts_with_all = ["input", "pattern"])]
    pub matrix: Option<PathBuf>,
    #[command(flatten)]
    pub entries: Entries,
    /// Make exactly this many rounds of RAS, rows first, and report the error
    #[arg(long, value_name = "N", value_parser = count, conflicts_with = "method")]
    pub rounds: Option<usize>,
    #[command(flatten)]
    pub targets: Targets,
    #[command(flatten)]
    pub giving: Giving,
    /// Write the scaled matrices, in the shape of the input; - is standard output
    #[arg(short, long, value_name = "FILE.npy", help_heading = "Output")]
    pub output: Option<PathBuf>,
    /// Write the factors of each matrix and their logarithms, as CSV
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub factors: Option<PathBuf>,
    /// Write the status, passes and error of each matrix, as CSV
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub statuses: Option<PathBuf>,
    #[command(flatten)]
    pub solving: Solving,
    #[command(flatten)]
    pub reading: Reading,
}

/// Give all rows one norm and all columns one norm, keeping signs and phases
#[derive(Args)]
#[command(after_help = "\
Examples:
  matscale equilibrate system.mtx --pow2 -o scaled.mtx --factors factors.csv
  matscale equilibrate stiffness.mtx --p 2 --symmetric -o scaled.mtx")]
pub struct Equilibrate {
    /// The norm: 1, 2, inf, or any number from 1
    #[arg(long, default_value = "inf", allow_negative_numbers = true, value_parser = exponent)]
    pub p: f64,
    /// Scale so that a matching of rows to columns is 1, and no entry larger (MC64); write it as CSV
    #[arg(long, value_name = "FILE", conflicts_with = "p")]
    pub matching: Option<PathBuf>,
    /// Give a symmetric matrix one vector of factors
    #[arg(long)]
    pub symmetric: bool,
    #[command(flatten)]
    pub signed: Signed,
}

/// Find D so that each row of D A D^-1 has the off-diagonal norm of its column
#[derive(Args)]
#[command(after_help = "\
Examples:
  matscale balance system.mtx -o balanced.mtx --factors factors.csv
  matscale balance system.mtx --pow2 --for-eigenvectors -o balanced.mtx")]
pub struct Balance {
    /// The norm: 1, 2, inf, or any number from 1
    #[arg(long, default_value = "2", allow_negative_numbers = true, value_parser = exponent)]
    pub p: f64,
    /// Balance a reducible matrix only within its blocks, which keeps the factors modest
    #[arg(long)]
    pub within_blocks: bool,
    /// Count the diagonal and balance only roughly, as LAPACK does, to keep eigenvectors accurate
    #[arg(long)]
    pub for_eigenvectors: bool,
    #[command(flatten)]
    pub signed: Signed,
}

// What the commands for signed and complex matrices share.
#[derive(Args)]
pub struct Signed {
    /// The matrix: a table (text, workbook, Parquet, TNTP), .mtx, .npy or .npz, or - for standard input
    #[arg(value_hint = ValueHint::FilePath)]
    pub input: PathBuf,
    /// Round the factors to powers of two, which scale without rounding error
    #[arg(long)]
    pub pow2: bool,
    #[command(flatten)]
    pub writing: Writing,
    #[command(flatten)]
    pub watching: Watching,
    #[command(flatten)]
    pub solving: Solving,
    #[command(flatten)]
    pub reading: Reading,
}

/// Bound the logarithm of a non-negative matrix's permanent
#[derive(Args)]
#[command(after_help = "\
Examples:
  matscale permanent weights.csv
  matscale permanent graph.mtx --abs --matching pairs.csv --json")]
pub struct Permanent {
    /// The matrix: a table (text, workbook, Parquet, TNTP), .mtx, .npy or .npz, or - for standard input
    #[arg(value_hint = ValueHint::FilePath)]
    pub input: PathBuf,
    #[command(flatten)]
    pub entries: Entries,
    /// Write a largest matching of rows to columns, as CSV
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub matching: Option<PathBuf>,
    #[command(flatten)]
    pub watching: Watching,
    #[command(flatten)]
    pub solving: Solving,
    #[command(flatten)]
    pub reading: Reading,
}
