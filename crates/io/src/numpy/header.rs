//! The header of a `.npy` file: a Python dictionary of the type, the order and the shape.

use std::io::Read;

use crate::error::quote;
use crate::input::NPY_MAGIC;
use crate::input::damaged;
use crate::limits::Limits;
use crate::{Error, Format, Result};

/// The longest header taken. That of a plain array has about a hundred bytes.
const MAX_HEADER_BYTES: u32 = 1 << 16;

#[derive(Debug)]
pub(super) struct Header {
    /// NumPy's letter for the type: `f`, `i`, `u`, `b`, `c`, `S` or `U`.
    pub(super) kind: char,
    /// The bytes of one item.
    pub(super) size: usize,
    pub(super) big_endian: bool,
    pub(super) fortran_order: bool,
    pub(super) shape: Vec<usize>,
    /// The number of items.
    pub(super) count: usize,
    descr: String,
}

impl Header {
    pub(super) fn read(stream: &mut dyn Read, limits: Limits) -> Result<Self> {
        let mut fill = |buffer: &mut [u8]| match stream.read_exact(buffer) {
            Err(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => {
                Err(damaged(Format::Npy, "it ends within the header"))
            }
            other => Ok(other?),
        };
        let (mut start, mut len) = ([0; 8], [0; 4]);
        fill(&mut start)?;
        match start.strip_prefix(NPY_MAGIC) {
            Some([1, _]) => fill(&mut len[..2])?,
            Some([2 | 3, _]) => fill(&mut len)?,
            _ => {
                return Err(damaged(
                    Format::Npy,
                    "it lacks NumPy's signature, version 1 to 3",
                ));
            }
        }
        let len = u32::from_le_bytes(len);
        if len > MAX_HEADER_BYTES {
            return Err(damaged(
                Format::Npy,
                format_args!("its header claims {len} bytes"),
            ));
        }
        let mut text = vec![0; len as usize];
        fill(&mut text)?;
        let text: String = String::from_utf8_lossy(&text).split_whitespace().collect();
        Self::parse(&text.replace('"', "'"), limits)
    }

    fn parse(text: &str, limits: Limits) -> Result<Self> {
        let malformed = || damaged(Format::Npy, format_args!("its header is {}", quote(text)));
        let after = |key: &str| {
            text.split_once(&format!("'{key}':"))
                .map(|(_, rest)| rest)
                .ok_or_else(malformed)
        };
        if after("descr")?.starts_with('[') {
            return Err(Error::invalid(
                "it holds records with named fields; save a plain array of numbers",
            ));
        }
        let between = |key, open, close| {
            after(key)?
                .strip_prefix(open)
                .and_then(|rest: &str| rest.split_once(close))
                .ok_or_else(malformed)
        };
        let (descr, _) = between("descr", '\'', '\'')?;
        let fortran_order = match after("fortran_order")? {
            rest if rest.starts_with("True") => true,
            rest if rest.starts_with("False") => false,
            _ => return Err(malformed()),
        };
        let (mut shape, mut count) = (Vec::new(), 1);
        for size in between("shape", '(', ')')?.0.split_terminator(',') {
            let size: u128 = size
                .trim_end_matches('L')
                .parse::<u64>()
                .map_err(|_| malformed())?
                .into();
            shape.push(limits.entries(size, "entries along one axis")?);
            count = limits.entries(count as u128 * size, "entries")?;
        }
        let mut code = descr.trim_start_matches(['<', '>', '|', '=']).chars();
        let kind = code.next().ok_or_else(malformed)?;
        let size =
            usize::from(code.as_str().parse::<u8>().unwrap_or(0)) * if kind == 'U' { 4 } else { 1 };
        Ok(Self {
            kind,
            size,
            big_endian: descr.starts_with('>'),
            fortran_order,
            shape,
            count,
            descr: descr.to_owned(),
        })
    }

    /// The error for a type other than the one `needed`.
    pub(super) fn wrong_type(&self, needed: &str) -> Error {
        Error::invalid(format!(
            "its items have NumPy's type {}; save them as {needed}",
            quote(&self.descr)
        ))
    }
}
