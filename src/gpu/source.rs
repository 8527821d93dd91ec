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
    Sparse(Format),
    Dense(Format),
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

impl Kernel {
    pub(crate) fn source(self, precision: Precision, subgroups: bool) -> Source {
        use Access::{Read, Uniform, Write};
        const LOOP: &[Access] = &[Write, Read, Write, Write, Write, Write, Write];
        const BATCH: &[Access] = &[Uniform, Read, Write, Write, Write, Read, Read, Read];

        let (entry_point, bindings): (_, &[Access]) = match self {
            Self::Sparse(_) => (
                "reduce_sparse",
                &[Uniform, Read, Read, Read, Write, Read, Read, Read],
            ),
            Self::Dense(_) => ("reduce_dense", &[Uniform, Read, Read, Read, Write]),
            Self::WeighRows => ("weigh_rows", &[Read, Read, Write, Write, Write]),
            Self::Measure => ("measure", LOOP),
            Self::Judge => ("judge", LOOP),
            Self::Advance => ("advance", LOOP),
            Self::CheckEntries(_) => ("check_entries", &[Uniform, Read, Write]),
            Self::QuoteEntry(_) => ("quote_entry", &[Uniform, Read, Write]),
            Self::BatchByThread(..) => ("rounds_by_thread", BATCH),
            Self::BatchByWorkgroup(_) => ("rounds_by_workgroup", BATCH),
            Self::BatchOutput(_) => (
                "write_output",
                &[Uniform, Read, Write, Write, Write, Uniform, Write],
            ),
        };
        let mut text = String::from(match precision {
            Precision::Single => wgsl!("lib/f32"),
            Precision::Double => wgsl!("lib/f64"),
        });
        text += &format!(
            "const WORKGROUP = {WORKGROUP}u;\nconst EXPONENT_LIMIT: i32 = {EXPONENT_LIMIT};\n"
        );
        if let Self::BatchByThread(_, rows, cols) = self {
            text += &format!("const ROWS = {rows}u;\nconst COLS = {cols}u;\n");
        }
        text += wgsl!("lib/wide", "lib/grid");
        if let Some(format) = self.format() {
            for (other, name) in Format::ALL {
                text += &format!("const {name} = {};\n", other as u32);
            }
            let (number, words) = (format as u32, format.words());
            text += &format!("const FORMAT = {number};\nconst ENTRY_WORDS = {words}u;\n");
            text += wgsl!("lib/entries");
        }
        if let Self::Sparse(_) | Self::Dense(_) | Self::BatchByWorkgroup(_) = self {
            text += match subgroups {
                true => wgsl!("lib/subgroups"),
                false => wgsl!("lib/no_subgroups"),
            };
            text += wgsl!("lib/team");
        }
        text += match self {
            Self::Sparse(_) => wgsl!("lib/control", "lib/terms", "sparse"),
            Self::Dense(_) => wgsl!("lib/control", "lib/terms", "dense"),
            Self::WeighRows => wgsl!("lib/control", "rows"),
            Self::Measure | Self::Judge | Self::Advance => wgsl!("lib/control", "iterate"),
            Self::CheckEntries(_) | Self::QuoteEntry(_) => wgsl!("check"),
            Self::BatchByThread(..) => wgsl!("lib/batch", "batch_thread"),
            Self::BatchByWorkgroup(_) => wgsl!("lib/batch", "batch_workgroup"),
            Self::BatchOutput(_) => wgsl!("lib/batch", "batch_output"),
        };
        Source {
            text,
            entry_point,
            bindings,
        }
    }

    fn format(self) -> Option<Format> {
        match self {
            Self::Sparse(format)
            | Self::Dense(format)
            | Self::CheckEntries(format)
            | Self::QuoteEntry(format)
            | Self::BatchByThread(format, ..)
            | Self::BatchByWorkgroup(format)
            | Self::BatchOutput(format) => Some(format),
            Self::WeighRows | Self::Measure | Self::Judge | Self::Advance => None,
        }
    }
}
