//! What a user can settle about a file. Each option is a flag of the command line, and error
//! messages name it so.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use crate::error::column_letters;

/// An enum that a flag's value selects: the first spelling is its name, the rest are aliases.
macro_rules! choice {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $text:literal $(| $alias:literal)*,)+ }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_doc])* $variant,)+
        }

        impl $name {
            /// The names that parse to this type.
            pub const NAMES: &[&str] = &[$($text),+];

            /// The name that parses to this value.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)+
                }
            }
        }

        impl FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                match text.to_ascii_lowercase().as_str() {
                    $($text $(| $alias)* => Ok(Self::$variant),)+
                    _ => Err(format!("expected one of {}", Self::NAMES.join(", "))),
                }
            }
        }
    };
}

choice! {
    /// A file format (`--format`).
    Format {
        /// Matrix Market.
        MatrixMarket = "mtx" | "mm",
        /// Delimited text, written with commas.
        Csv = "csv",
        /// Delimited text, written with tabs.
        Tsv = "tsv" | "tab",
        /// One NumPy array.
        Npy = "npy",
        /// A SciPy sparse matrix, or an archive of NumPy arrays.
        Npz = "npz",
        /// An Excel workbook.
        Xlsx = "xlsx",
        /// A workbook of Excel 97 to 2003. It is only read.
        Xls = "xls",
        /// An OpenDocument spreadsheet. It is only read.
        Ods = "ods",
        /// A Parquet table. It is only read, and needs the feature `parquet`.
        Parquet = "parquet",
        /// A trip table of Transportation Networks for Research. It is only read.
        Tntp = "tntp",
    }
}

choice! {
    /// How a table holds its matrix (`--layout`).
    Layout {
        /// A cell for each entry.
        Wide = "wide",
        /// A line for each entry: origin, destination, value.
        Long = "long",
    }
}

choice! {
    /// Which lines of a table have labels (`--labels`).
    Labels {
        /// Every cell is a value.
        None = "none",
        /// The first column names the rows.
        Rows = "rows",
        /// The first row names the columns.
        Cols = "cols" | "columns",
        /// The first column names the rows, and the first row the columns.
        Both = "both",
    }
}

choice! {
    /// The decimal mark (`--decimal`). The other mark then separates thousands.
    Decimal {
        /// `1,234.5`
        Point = "point" | "." | "dot",
        /// `1.234,5`
        Comma = "comma" | ",",
    }
}

choice! {
    /// What separates the cells of a line (`--delimiter`).
    Delimiter {
        /// `,`
        Comma = "comma" | ",",
        /// `;`
        Semicolon = "semicolon" | ";",
        /// One tab.
        Tab = "tab" | "\t" | "\\t",
        /// Any run of spaces and tabs.
        Space = "space" | " ",
        /// `|`
        Pipe = "pipe" | "|",
    }
}

choice! {
    /// What to do with a table's row and column of totals (`--totals`).
    TotalsUse {
        /// Take them out of the matrix, as its targets.
        Targets = "targets",
        /// Leave them out.
        Drop = "drop",
        /// Keep them as ordinary entries.
        Keep = "keep",
    }
}

choice! {
    /// How to read marks for values that are unknown or withheld (`--missing`).
    Missing {
        /// As zeros.
        Zero = "zero" | "0",
        /// As infinite costs, which forbid their pairs. So are empty cells.
        Infinite = "inf",
    }
}

/// A rectangle of cells as a spreadsheet names it (`--range`): `A1:F20`, or with open ends, as in
/// `B3:F`, `B:F` and `3:20`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CellRange {
    /// The first and the last, from 1.
    pub(crate) rows: [u64; 2],
    pub(crate) cols: [u64; 2],
}

impl FromStr for CellRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let corner = |text: &str, open: u64| {
            let text = text.trim().replace('$', "").to_ascii_uppercase();
            let digits = text.trim_start_matches(|c: char| c.is_ascii_uppercase());
            let letters = &text[..text.len() - digits.len()];
            let next = |col: u64, letter: u8| {
                col.checked_mul(26)?
                    .checked_add(u64::from(letter - b'A') + 1)
            };
            let col = if letters.is_empty() {
                open
            } else {
                letters.bytes().try_fold(0, next)?
            };
            let row = if digits.is_empty() {
                open
            } else {
                digits.parse().ok()?
            };
            (!text.is_empty() && row > 0).then_some((row, col))
        };
        let range = text.split_once(':').and_then(|(first, last)| {
            let ((top, left), (bottom, right)) = (corner(first, 1)?, corner(last, u64::MAX)?);
            (top <= bottom && left <= right).then_some(Self {
                rows: [top, bottom],
                cols: [left, right],
            })
        });
        range.ok_or_else(|| {
            "expected the upper left and the lower right cell, such as A1:F20".into()
        })
    }
}

impl fmt::Display for CellRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let closed = |end: u64| Some(end).filter(|&end| end < u64::MAX);
        let right = closed(self.cols[1]).map(column_letters).unwrap_or_default();
        let bottom = closed(self.rows[1])
            .map(|row| row.to_string())
            .unwrap_or_default();
        write!(
            f,
            "{}{}:{right}{bottom}",
            column_letters(self.cols[0]),
            self.rows[0]
        )
    }
}

impl Format {
    /// The names of the formats that can be written.
    pub const WRITTEN: &[&str] = &["mtx", "csv", "tsv", "npy", "npz", "xlsx"];

    /// Whether the format holds a table of cells, rather than a bare matrix.
    pub(crate) fn has_cells(self) -> bool {
        !matches!(self, Self::MatrixMarket | Self::Npy | Self::Npz)
    }

    /// Whether the format holds several tables or arrays.
    pub(crate) fn has_sheets(self) -> bool {
        matches!(self, Self::Xlsx | Self::Xls | Self::Ods | Self::Npz)
    }

    /// The written format that a path's extension names, in any case and before any `.gz`.
    pub fn of_path(path: &Path) -> Option<Self> {
        let path = if is_gzip(path) {
            Path::new(path.file_stem()?)
        } else {
            path
        };
        let format: Self = path.extension()?.to_str()?.parse().ok()?;
        Self::WRITTEN.contains(&format.name()).then_some(format)
    }
}

pub(crate) fn is_gzip(path: &Path) -> bool {
    path.extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case("gz"))
}

impl Labels {
    pub(crate) fn on_rows(self) -> bool {
        matches!(self, Self::Rows | Self::Both)
    }

    pub(crate) fn on_cols(self) -> bool {
        matches!(self, Self::Cols | Self::Both)
    }
}

impl Delimiter {
    pub(crate) fn byte(self) -> u8 {
        match self {
            Self::Comma => b',',
            Self::Semicolon => b';',
            Self::Tab => b'\t',
            Self::Space => b' ',
            Self::Pipe => b'|',
        }
    }
}

/// How to read a file. `None` leaves the matter to the evidence in the file, or to a default limit.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// `--format`: overrides the content and the extension.
    pub format: Option<Format>,
    /// `--sheet`: a worksheet's name or its position from 1, or the name of an array in a `.npz`.
    pub sheet: Option<String>,
    /// `--layout`
    pub layout: Option<Layout>,
    /// `--labels`
    pub labels: Option<Labels>,
    /// `--decimal`
    pub decimal: Option<Decimal>,
    /// `--delimiter`
    pub delimiter: Option<Delimiter>,
    /// `--encoding`: a name such as `windows-1250` or `shift_jis`. A byte-order mark overrides it.
    pub encoding: Option<String>,
    /// `--totals`
    pub totals: Option<TotalsUse>,
    /// `--row-key`: the column of origins, or of a wide table's labels. A column is named by its
    /// heading, or by its number from 1.
    pub row_key: Option<String>,
    /// `--col-key`: the column of destinations.
    pub col_key: Option<String>,
    /// `--value`: the column of a long table's values.
    pub value: Option<String>,
    /// `--where`: a column, and the text that a line must have there. Texts for the same column
    /// are alternatives.
    pub filters: Vec<(String, String)>,
    /// `--header-rows`
    pub header_rows: Option<usize>,
    /// `--range`
    pub range: Option<CellRange>,
    /// `--skip`: the labels of rows and columns to leave out.
    pub skip: Vec<String>,
    /// Whether targets may be negative.
    pub signed_targets: bool,
    /// `--missing`
    pub missing: Option<Missing>,
    /// `--max-entries`: the most stored entries, rows or columns.
    pub max_entries: Option<u64>,
    /// `--max-bytes`: the most bytes, after unpacking.
    pub max_bytes: Option<u64>,
    /// `--threads`: the most threads that parse a large Matrix Market file. The default is all.
    pub threads: Option<usize>,
    /// Whether records may lack what `filters` and `skip` name, as another file may have it.
    /// [`Records::unused`](crate::Records::unused) then lists those flags.
    pub lenient: bool,
    /// Whether the table holds records, which may be all text and may be written back.
    pub(crate) of_records: bool,
    /// The columns of a file of points that hold their weights.
    pub(crate) weights: Vec<String>,
}

impl ReadOptions {
    /// The options that hold for every file of a run, without those that describe the matrix.
    #[must_use]
    pub fn shared(&self) -> Self {
        Self {
            decimal: self.decimal,
            delimiter: self.delimiter,
            encoding: self.encoding.clone(),
            missing: self.missing.filter(|&it| it != Missing::Infinite),
            max_entries: self.max_entries,
            max_bytes: self.max_bytes,
            threads: self.threads,
            ..Self::default()
        }
    }

    /// A flag that is given, and has a meaning only for a table of cells.
    pub(crate) fn table_flag(&self) -> Option<&'static str> {
        let flags = [
            ("--row-key", self.row_key.is_some()),
            ("--col-key", self.col_key.is_some()),
            ("--value", self.value.is_some()),
            ("--where", !self.filters.is_empty()),
            ("--header-rows", self.header_rows.is_some()),
            ("--range", self.range.is_some()),
            ("--skip", !self.skip.is_empty()),
        ];
        flags
            .into_iter()
            .find_map(|(flag, given)| given.then_some(flag))
    }

    pub(crate) fn thread_count(&self) -> usize {
        let all = || std::thread::available_parallelism().map_or(1, usize::from);
        self.threads
            .filter(|&threads| threads > 0)
            .unwrap_or_else(all)
    }
}
