//! The text of each shader: constants and files of `shaders/lib`, then the kernel's own file.
//!
//! WGSL has no includes and no generics, so a variant is put together here. This module uses
//! nothing else of the crate, so that the translation check can include it by path.

use std::format;
use std::string::String;

/// Threads in a workgroup: the most that every device allows.
pub(crate) const WORKGROUP: usize = 128;

/// The largest binary exponent of an entry; a factor's may be twice that. Sums of such exponents
/// must fit 31 bits.
pub(crate) const EXPONENT_LIMIT: i32 = 1 << 27;

/// A factor within this many binary places of 1 is stored with an exponent of 0.
pub(crate) const PLAIN_EXPONENT: i32 = 32;

/// Entries of a long sparse line that a workgroup adds up beforehand.
pub(crate) const BLOCK: usize = 1024;

/// The values of a digit in the sort by column, and the entries that one thread moves.
pub(crate) const RADIX: usize = 16;
pub(crate) const SORTED_RUN: usize = 256;

/// The precision of mantissas on the device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Precision {
    Single,
    Double,
}

/// How entries are stored on the device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Format {
    /// The bits of an `f32`.
    Single,
    /// The bits of an `f64`.
    Double,
    /// An `f32` natural logarithm.
    SingleLog,
    /// A binary exponent, then an `f32` mantissa.
    ShiftedSingle,
    /// A binary exponent, then an `f64` mantissa.
    ShiftedDouble,
    /// No entries: a fold adds up the results of another dispatch.
    PartialSums,
}

impl Format {
    pub(crate) const ALL: [(Self, &str); 6] = [
        (Self::Single, "SINGLE"),
        (Self::Double, "DOUBLE"),
        (Self::SingleLog, "SINGLE_LOG"),
        (Self::ShiftedSingle, "SHIFTED_SINGLE"),
        (Self::ShiftedDouble, "SHIFTED_DOUBLE"),
        (Self::PartialSums, "PARTIAL_SUMS"),
    ];

    /// 32-bit words in an entry.
    pub(crate) const fn words(self) -> usize {
        match self {
            Self::Single | Self::SingleLog | Self::PartialSums => 1,
            Self::Double | Self::ShiftedSingle => 2,
            Self::ShiftedDouble => 3,
        }
    }
}

/// An entry point, with what it is specialised for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kernel {
    Dense(Format),
    Sparse(Format),
    SparseBlocks(Format),
    /// With the number of the distance, and a point's coordinates in fours: none on a grid.
    Computed(u8, usize),
    CountDigits,
    ScanCounts,
    MoveEntries,
    Mirror(Format),
    ScanRange,
    WeighRows,
    Measure,
    Judge,
    Advance,
    CheckEntries(Format),
    QuoteEntry(Format),
    /// With the numbers of rows and columns.
    BatchByThread(Format, usize, usize),
    BatchByWorkgroup(Format),
    BatchOutput(Format),
}

/// How a kernel uses a binding.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Access {
    Uniform,
    Read,
    Write,
}

/// A shader, ready to compile.
pub(crate) struct Source {
    pub text: String,
    pub entry_point: &'static str,
    /// By binding number.
    pub bindings: &'static [Access],
}

macro_rules! wgsl {
    ($($name:literal),*) => {
        concat!($(include_str!(concat!("../../shaders/", $name, ".wgsl"))),*)
    };
}

/// The files that a kernel with teams of threads needs.
macro_rules! with_teams {
    ($subgroups:expr, $($name:literal),*) => {
        match $subgroups {
            true => wgsl!("lib/subgroups", "lib/team", $($name),*),
            false => wgsl!("lib/no_subgroups", "lib/team", $($name),*),
        }
    };
}

impl Kernel {
    pub(crate) fn source(self, precision: Precision, subgroups: bool) -> Source {
        let mut text = String::from(match precision {
            Precision::Single => wgsl!("lib/f32"),
            Precision::Double => wgsl!("lib/f64"),
        });
        text += &format!(
            "const WORKGROUP = {WORKGROUP}u;\nconst EXPONENT_LIMIT: i32 = {EXPONENT_LIMIT};\n\
             const PLAIN_EXPONENT: i32 = {PLAIN_EXPONENT};\nconst BLOCK = {BLOCK}u;\n\
             const RADIX = {RADIX}u;\nconst SORTED_RUN = {SORTED_RUN}u;\n"
        );
        if let Self::BatchByThread(_, rows, cols) = self {
            text += &format!("const ROWS = {rows}u;\nconst COLS = {cols}u;\n");
        }
        if let Self::Computed(metric, quads) = self {
            text += &format!("const METRIC = {metric}u;\nconst QUADS = {quads}u;\n");
        }
        text += wgsl!("lib/wide", "lib/grid", "lib/control");
        if let Some(format) = self.format() {
            for (other, name) in Format::ALL {
                text += &format!("const {name} = {};\n", other as u32);
            }
            let (number, words) = (format as u32, format.words());
            text += &format!("const FORMAT = {number};\nconst ENTRY_WORDS = {words}u;\n");
            text += wgsl!("lib/entries");
        }
        let (entry_point, bindings) = self.interface();
        Source {
            text: text + self.own_text(subgroups),
            entry_point,
            bindings,
        }
    }

    fn interface(self) -> (&'static str, &'static [Access]) {
        use Access::{Read as R, Uniform as U, Write as W};
        const SPARSE: &[Access] = &[U, R, R, R, W, R, R, W];
        const SORT: &[Access] = &[U, R, R, W, W];
        const COLUMNS: &[Access] = &[U, W, R, W, W, W, W, W];
        const BATCH: &[Access] = &[U, R, W, W, W, R, R, R];
        match self {
            Self::Dense(_) => ("reduce_dense", &[U, R, R, R, W]),
            Self::Sparse(_) => ("reduce_sparse", SPARSE),
            Self::SparseBlocks(_) => ("reduce_blocks", SPARSE),
            Self::Computed(..) => ("reduce_computed", &[U, R, R, R, W, R]),
            Self::CountDigits => ("count_digits", SORT),
            Self::ScanCounts => ("scan_counts", SORT),
            Self::MoveEntries => ("move_entries", SORT),
            Self::Mirror(_) => ("mirror", &[U, R, R, R, R, W, W, W]),
            Self::ScanRange => ("survey_entries", &[U, R, W]),
            Self::WeighRows => ("weigh_rows", &[W, R, W, W, W, W]),
            Self::Measure => ("measure", COLUMNS),
            Self::Judge => ("judge", &[W, W]),
            Self::Advance => ("advance", COLUMNS),
            Self::CheckEntries(_) => ("check_entries", &[U, R, W]),
            Self::QuoteEntry(_) => ("quote_entry", &[U, R, W]),
            Self::BatchByThread(..) => ("rounds_by_thread", BATCH),
            Self::BatchByWorkgroup(_) => ("rounds_by_workgroup", BATCH),
            Self::BatchOutput(_) => ("write_output", &[U, R, W, W, W, U, W]),
        }
    }

    fn own_text(self, subgroups: bool) -> &'static str {
        match self {
            Self::Dense(_) => with_teams!(subgroups, "lib/store", "lib/terms", "dense"),
            Self::Sparse(_) | Self::SparseBlocks(_) => {
                with_teams!(subgroups, "lib/store", "lib/terms", "lib/starts", "sparse")
            }
            Self::Computed(..) => with_teams!(subgroups, "lib/store", "computed"),
            Self::CountDigits | Self::ScanCounts | Self::MoveEntries => wgsl!("sort"),
            Self::Mirror(_) => wgsl!("lib/starts", "mirror"),
            Self::ScanRange => wgsl!("survey"),
            Self::WeighRows => wgsl!("lib/tally", "rows"),
            Self::Measure | Self::Advance => wgsl!("lib/tally", "lib/actions", "columns"),
            Self::Judge => wgsl!("lib/tally", "lib/actions", "judge"),
            Self::CheckEntries(_) | Self::QuoteEntry(_) => wgsl!("check"),
            Self::BatchByThread(..) => wgsl!("lib/batch", "lib/rounds", "batch_thread"),
            Self::BatchByWorkgroup(_) => {
                with_teams!(subgroups, "lib/batch", "lib/rounds", "batch_workgroup")
            }
            Self::BatchOutput(_) => wgsl!("lib/batch", "batch_output"),
        }
    }

    fn format(self) -> Option<Format> {
        match self {
            Self::Dense(format)
            | Self::Sparse(format)
            | Self::SparseBlocks(format)
            | Self::Mirror(format)
            | Self::CheckEntries(format)
            | Self::QuoteEntry(format)
            | Self::BatchByThread(format, ..)
            | Self::BatchByWorkgroup(format)
            | Self::BatchOutput(format) => Some(format),
            _ => None,
        }
    }
}
