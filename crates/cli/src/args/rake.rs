//! The flags of `rake`.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueHint};
use matscale::rake::Missing;
use matscale::{Norm, Options};

use super::Reading;
use super::values::{choice, count, positive, seconds};

/// Weight records, or the cells of a table, so that they add up to any number of margins
#[derive(Args)]
#[command(after_help = "\
Examples:
  matscale rake survey.csv --margin age-sex.csv --margin region.csv --weight base -o weighted.csv
  matscale rake survey.csv --margin age-sex.csv --margin region.csv --weight base --bounds 0.3,3
  matscale rake households.csv --margin size.csv --margin income.csv --by zone --round -o zones.csv
  matscale rake people.csv --margin age.csv --cluster household --cluster-margin tenure.csv --sum income.csv")]
pub struct Rake {
    /// The records: a table with a heading for each column, or - for standard input
    #[arg(value_hint = ValueHint::FilePath)]
    pub records: PathBuf,
    /// A margin, or FILE#COLUMN: columns named as in the records, and the targets, as counts or shares; may repeat
    #[arg(long, value_name = "FILE", required_unless_present_any = ["soft_margin", "sum", "cluster_margin"])]
    pub margin: Vec<PathBuf>,
    /// A margin whose targets give way, the less so the greater the strength; may repeat
    #[arg(long, value_name = "FILE=STRENGTH", value_parser = soft, value_hint = ValueHint::FilePath)]
    pub soft_margin: Vec<(PathBuf, f64)>,
    /// Totals of the numeric column that the file's last heading names, overall or by category; may repeat
    #[arg(long, value_name = "FILE")]
    pub sum: Vec<PathBuf>,
    /// The column of the seeds, such as design weights or a table's cells; repeat it for replicate weights [default: all 1]
    #[arg(long, value_name = "COLUMN")]
    pub weight: Vec<String>,
    /// Give one weight to the records that share this column's value, such as a household's members
    #[arg(long, value_name = "COLUMN")]
    pub cluster: Option<String>,
    /// A margin that counts each cluster once; may repeat
    #[arg(long, value_name = "FILE", requires = "cluster")]
    pub cluster_margin: Vec<PathBuf>,
    /// Count a cluster's distance from its seed once for each member, as R's aggregate.stage does
    #[arg(long, requires = "cluster")]
    pub per_member: bool,
    /// Fit each group of records, such as a wave, to its own targets
    #[arg(long, value_name = "COLUMN", conflicts_with = "by")]
    pub within: Option<String>,
    /// Fit the records to each zone of the margins that have this column
    #[arg(long, value_name = "COLUMN")]
    pub by: Option<String>,
    /// The limits on a weight over its seed; HIGH may be inf
    #[arg(long, value_name = "LOW,HIGH", allow_hyphen_values = true, value_parser = bounds)]
    pub bounds: Option<(f64, f64)>,
    /// The limits on a weight over the mean weight; HIGH may be inf
    #[arg(long, value_name = "LOW,HIGH", allow_hyphen_values = true, value_parser = bounds)]
    pub cap: Option<(f64, f64)>,
    /// Scale the margins to the totals of the first, in each zone or group
    #[arg(long)]
    pub fit_totals: bool,
    /// Scale every margin of counts to this total
    #[arg(long, value_name = "X", allow_negative_numbers = true, value_parser = positive)]
    pub total: Option<f64>,
    /// A record with an empty cell or NA: refuse it, give it a weight of 0, or keep the share of such records
    #[arg(long, value_name = "HOW", default_value_t)]
    #[arg(value_parser = choice::<Missing>(Missing::ALL.iter().map(|one| one.name())))]
    pub incomplete: Missing,
    /// A further value that means missing, such as 99; may repeat
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub missing_code: Vec<String>,
    /// Write whole weights that keep the sums where they can, and say by how much they miss
    #[arg(long, help_heading = "Output")]
    pub round: bool,
    /// Leave out the records whose weights are 0
    #[arg(long, help_heading = "Output", requires = "output")]
    pub drop_zeros: bool,
    /// Write the records as they came, with a last column `fitted`; - is standard output
    #[arg(short, long, value_name = "FILE", help_heading = "Output")]
    pub output: Option<PathBuf>,
    /// Write each category's sum before, its target, and its sum after
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub report: Option<PathBuf>,
    /// Write each zone's status, the spread of its weights, and the reason if it has none
    #[arg(long, value_name = "FILE", help_heading = "Output", requires = "by")]
    pub statuses: Option<PathBuf>,
    /// Draw the margins before and after, and the weights
    #[arg(
        long,
        value_name = "FILE.svg",
        help_heading = "Output",
        conflicts_with = "by"
    )]
    pub plot: Option<PathBuf>,
    /// The error to reach
    #[arg(
        long,
        value_name = "X",
        default_value = "1e-9",
        help_heading = "Solving"
    )]
    #[arg(allow_hyphen_values = true, value_parser = positive)]
    pub tol: f64,
    /// The measure of the error, over all margins
    #[arg(long, default_value_t, help_heading = "Solving")]
    #[arg(value_parser = choice::<Norm>(Norm::ALL.iter().map(|norm| norm.name())))]
    pub norm: Norm,
    /// Stop a zone after this many passes
    #[arg(long, value_name = "N", help_heading = "Solving")]
    #[arg(allow_negative_numbers = true, value_parser = count)]
    pub max_passes: Option<usize>,
    /// Stop after this much solving time
    #[arg(long, value_name = "SECONDS", help_heading = "Solving")]
    #[arg(allow_negative_numbers = true, value_parser = seconds)]
    pub time_limit: Option<Duration>,
    #[command(flatten)]
    pub reading: Reading,
}

impl Rake {
    pub fn options(&self) -> Options {
        let mut options = Options::default().tolerance(self.tol).norm(self.norm);
        (options.max_passes, options.time_limit) = (self.max_passes, self.time_limit);
        options
    }

    /// Each margin's file, strength and kind.
    pub fn margins(&self) -> impl Iterator<Item = (&PathBuf, f64, Counted)> {
        let kinds = [
            (&self.cluster_margin, Counted::Clusters),
            (&self.sum, Counted::Column),
        ];
        let others = (kinds.into_iter())
            .flat_map(|(paths, kind)| paths.iter().map(move |path| (path, f64::INFINITY, kind)));
        let exact = self.margin.iter().map(|path| (path, f64::INFINITY));
        let soft = self
            .soft_margin
            .iter()
            .map(|(path, strength)| (path, *strength));
        let records = exact
            .chain(soft)
            .map(|(path, strength)| (path, strength, Counted::Records));
        records.chain(others)
    }
}

/// What a margin adds up.
#[derive(Clone, Copy, PartialEq)]
pub enum Counted {
    Records,
    Clusters,
    Column,
}

fn soft(text: &str) -> Result<(PathBuf, f64), String> {
    let (path, strength) = text
        .rsplit_once('=')
        .ok_or("expected a file and a strength, such as age.csv=10")?;
    Ok((path.into(), positive(strength)?))
}

fn bounds(text: &str) -> Result<(f64, f64), String> {
    let read =
        |(low, high): (&str, &str)| Some((low.trim().parse().ok()?, high.trim().parse().ok()?));
    let pair = text.split_once(',').and_then(read);
    let pair = pair.filter(|&(low, high)| 0.0 <= low && low < high);
    pair.ok_or_else(|| "expected two numbers that rise from 0 or more, such as 0.2,5".into())
}
