//! What a user can settle about a file. Each option is a flag of the command line, and error
//! messages name it so.

use std::path::Path;
use std::str::FromStr;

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

impl Format {
    /// The format that a path's extension names, in any case and before any `.gz`.
    pub fn of_path(path: &Path) -> Option<Self> {
        let path = if is_gzip(path) {
            Path::new(path.file_stem()?)
        } else {
            path
        };
        path.extension()?.to_str()?.parse().ok()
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
    /// `--max-entries`: the most stored entries, rows or columns.
    pub max_entries: Option<u64>,
    /// `--max-bytes`: the most bytes, after unpacking.
    pub max_bytes: Option<u64>,
    /// `--threads`: the most threads that parse a large Matrix Market file. The default is all.
    pub threads: Option<usize>,
}

impl ReadOptions {
    pub(crate) fn thread_count(&self) -> usize {
        let all = || std::thread::available_parallelism().map_or(1, usize::from);
        self.threads
            .filter(|&threads| threads > 0)
            .unwrap_or_else(all)
    }
}
