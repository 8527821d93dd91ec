//! The banner and the line of sizes.

use super::blocks::{Blocks, split_line, whole, words};
use crate::error::quote;
use crate::limits::Limits;
use crate::matrix::Scalar;
use crate::{Error, Place, Result};

const EXAMPLE: &str = "\"%%MatrixMarket matrix coordinate real general\"";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Symmetry {
    General,
    Symmetric,
    Skew,
    Hermitian,
}

impl Symmetry {
    /// The entry across the diagonal from this one.
    pub(super) fn mirror<T: Scalar>(self, value: T) -> T {
        let [real, imaginary] = value.parts();
        match self {
            Self::General | Self::Symmetric => value,
            Self::Skew => T::from_parts(-real, -imaginary),
            Self::Hermitian => T::from_parts(real, -imaginary),
        }
    }
}

#[derive(Debug)]
pub(super) struct Header {
    pub(super) coordinate: bool,
    /// Indices on each line: none in an array, one in a vector, else two.
    pub(super) indices: usize,
    /// Numbers on each line: none in a pattern, two if complex, else one.
    pub(super) numbers: usize,
    pub(super) symmetry: Symmetry,
    pub(super) rows: usize,
    pub(super) cols: usize,
    /// The number of entries that must follow.
    pub(super) entries: usize,
    /// The lines that the header takes. The sizes stand on the last.
    pub(super) lines: u64,
    vector: bool,
}

impl Header {
    /// Reads the header, and leaves `blocks` at the first entry.
    pub(super) fn read(blocks: &mut Blocks<'_>, limits: Limits) -> Result<Self> {
        let (mut block, mut banner, mut lines) = (Vec::new(), None::<Self>, 0);
        loop {
            blocks
                .next(&mut block)
                .map_err(|error| error.at(Place::Line(lines + 1)))?;
            if block.is_empty() {
                let message = "the file ends before the line that gives the matrix's size; copy or export it again";
                return Err(Error::invalid(message).at(Place::Line(lines.max(1))));
            }
            let mut rest = block.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&block);
            while !rest.is_empty() {
                let line;
                (line, rest) = split_line(rest);
                lines += 1;
                let here = |error: Error| error.at(Place::Line(lines));
                match banner.take() {
                    None if line.trim_ascii().is_empty() => {}
                    None => banner = Some(Self::from_banner(line).map_err(here)?),
                    Some(header) if words(line).next().is_none() => banner = Some(header),
                    Some(header) => {
                        blocks.put_back(rest);
                        return Self { lines, ..header }
                            .with_sizes(line, limits)
                            .map_err(here);
                    }
                }
            }
        }
    }

    fn from_banner(line: &[u8]) -> Result<Self> {
        let line = line.trim_ascii();
        let percents = line.iter().take_while(|&&byte| byte == b'%').count();
        let mut words = words(&line[percents..]);
        if percents == 0
            || !words
                .next()
                .is_some_and(|word| word.eq_ignore_ascii_case(b"MatrixMarket"))
        {
            return Err(Error::invalid(format!(
                "found {} where a banner such as {EXAMPLE} must be; add one, or name the real format with --format",
                quote(line)
            )));
        }
        let vector = pick(
            words.next(),
            "object",
            &[("matrix", false), ("vector", true)],
        )?;
        let coordinate = pick(
            words.next(),
            "format",
            &[("coordinate", true), ("array", false)],
        )?;
        let fields = [
            ("real", 1),
            ("double", 1),
            ("integer", 1),
            ("unsigned-integer", 1),
            ("complex", 2),
            ("pattern", 0),
        ];
        let numbers = pick(words.next(), "field", &fields)?;
        let symmetries = [
            ("general", Symmetry::General),
            ("symmetric", Symmetry::Symmetric),
            ("skew-symmetric", Symmetry::Skew),
            ("hermitian", Symmetry::Hermitian),
        ];
        let symmetry = pick(words.next(), "symmetry", &symmetries)?;
        if numbers == 0 && !coordinate {
            return Err(Error::invalid(
                "an array cannot be a pattern; make the format coordinate, or the field real",
            ));
        }
        let indices = if coordinate {
            2 - usize::from(vector)
        } else {
            0
        };
        Ok(Self {
            coordinate,
            indices,
            numbers,
            symmetry,
            vector,
            rows: 0,
            cols: 0,
            entries: 0,
            lines: 0,
        })
    }

    fn with_sizes(self, line: &[u8], limits: Limits) -> Result<Self> {
        let sizes: Option<Vec<u64>> = words(line).take(4).map(whole).collect();
        let (rows, cols, listed) = match (self.vector, self.coordinate, sizes.as_deref()) {
            (false, true, Some(&[rows, cols, listed])) => (rows, cols, Some(listed)),
            (false, false, Some(&[rows, cols])) => (rows, cols, None),
            (true, true, Some(&[rows, listed])) => (rows, 1, Some(listed)),
            (true, false, Some(&[rows])) => (rows, 1, None),
            _ => {
                return Err(Error::invalid(format!(
                    "found {} where the sizes must be; write \"{}{}\" as whole numbers, none negative",
                    quote(line.trim_ascii()),
                    if self.vector {
                        "LENGTH"
                    } else {
                        "ROWS COLUMNS"
                    },
                    if self.coordinate { " ENTRIES" } else { "" },
                )));
            }
        };
        if self.symmetry != Symmetry::General && rows != cols {
            return Err(Error::invalid(format!(
                "a {rows} x {cols} matrix cannot have a symmetry; correct the sizes, or write \"general\" in the banner"
            )));
        }
        let (rows, cols) = limits.shape(rows, cols, u64::MAX)?;
        let stored = limits.entries(
            listed.map_or(rows as u128 * cols as u128, u128::from),
            "entries",
        )?;
        let entries = match self.symmetry {
            _ if self.coordinate => stored,
            Symmetry::General => stored,
            Symmetry::Skew => (stored - rows) / 2,
            Symmetry::Symmetric | Symmetry::Hermitian => (stored - rows) / 2 + rows,
        };
        Ok(Self {
            rows,
            cols,
            entries,
            ..self
        })
    }
}

fn pick<T: Copy>(word: Option<&[u8]>, what: &str, choices: &[(&str, T)]) -> Result<T> {
    let chosen = choices
        .iter()
        .find(|(name, _)| word.is_some_and(|word| word.eq_ignore_ascii_case(name.as_bytes())));
    chosen.map(|&(_, value)| value).ok_or_else(|| {
        let names: Vec<&str> = choices.iter().map(|&(name, _)| name).collect();
        let found = word.map_or_else(|| "missing".to_owned(), quote);
        Error::invalid(format!(
            "the banner's {what} is {found}; write one of {}",
            names.join(", ")
        ))
    })
}
