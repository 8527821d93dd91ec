//! Reading a column of an HDF5 table, on any thread.
//!
//! HDF5 decodes one chunk at a time, under a lock. So h5py only says where the chunks lie, and
//! they are read and inflated here. A column with other filters is read through Python.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::PathBuf;

use flate2::{Decompress, FlushDecompress, Status};
use pyo3::prelude::*;

use crate::arrays;

/// What a column's numbers are read as.
pub trait Element: Copy + From<u32> {
    /// The nearest value; for an index, one that is out of every range if there is no equal one.
    fn of(value: f64) -> Self;
}

impl Element for f64 {
    fn of(value: f64) -> Self {
        value
    }
}

impl Element for u32 {
    fn of(value: f64) -> Self {
        Some(value as Self)
            .filter(|&index| f64::from(index) == value)
            .unwrap_or(Self::MAX)
    }
}

/// A column, as `matscale._cool` describes it.
#[derive(FromPyObject)]
pub enum Column {
    Chunked(Chunks),
    /// Takes a first and a last place, and returns those values in `f64`.
    Function(Py<PyAny>),
}

/// Little-endian numbers in chunks of one length.
#[derive(FromPyObject)]
pub struct Chunks {
    path: PathBuf,
    /// NumPy's kind, and the bytes of a number.
    number: (char, usize),
    length: usize,
    shuffled: bool,
    deflated: bool,
    /// Where each chunk lies in the file, and its bytes there.
    extents: Vec<(u64, usize)>,
}

impl Column {
    /// Fills `out` with the values from place `first` on.
    pub fn read<E: Element>(&self, first: usize, out: &mut [E]) -> PyResult<()> {
        match self {
            Self::Chunked(chunks) => chunks.read(first, out).map_err(|error| {
                let path = chunks.path.display();
                let message = format!("{path}: cannot read the pixels from {first} on: {error}");
                io::Error::new(error.kind(), message).into()
            }),
            Self::Function(read) => Python::attach(|py| {
                let array = read.bind(py).call1((first, first + out.len()))?;
                let values = arrays::slice::<f64>(&array)?;
                if values.len() != out.len() {
                    return Err(damaged("the column has become shorter").into());
                }
                let pairs = out.iter_mut().zip(values);
                pairs.for_each(|(out, value)| *out = E::of(*value));
                Ok(())
            }),
        }
    }
}

fn damaged(cause: &str) -> io::Error {
    let message = format!("{cause}; the file is damaged, or has changed");
    io::Error::new(io::ErrorKind::InvalidData, message)
}

impl Chunks {
    fn read<E: Element>(&self, mut first: usize, mut out: &mut [E]) -> io::Result<()> {
        let (mut file, mut inflater) = (File::open(&self.path)?, Decompress::new(true));
        let (mut stored, mut plain) = (Vec::new(), vec![0; self.length * self.number.1]);
        while !out.is_empty() {
            let (chunk, skipped) = (first / self.length, first % self.length);
            let extent = self.extents.get(chunk);
            let &(offset, bytes) = extent.ok_or_else(|| damaged("a chunk is missing"))?;
            file.seek(SeekFrom::Start(offset))?;
            if self.deflated {
                stored.resize(bytes, 0);
                file.read_exact(&mut stored)?;
                inflater.reset(true);
                let status = inflater.decompress(&stored, &mut plain, FlushDecompress::Finish);
                let is_whole = inflater.total_out() == plain.len() as u64;
                if !(matches!(status, Ok(Status::StreamEnd)) && is_whole) {
                    return Err(damaged("a chunk does not inflate"));
                }
            } else {
                file.read_exact(&mut plain)?;
            }
            let part;
            (part, out) = out.split_at_mut(out.len().min(self.length - skipped));
            self.decode(&plain, skipped..skipped + part.len(), part)?;
            first += part.len();
        }
        Ok(())
    }

    fn decode<E: Element>(
        &self,
        plain: &[u8],
        places: Range<usize>,
        out: &mut [E],
    ) -> io::Result<()> {
        // Shuffling puts the numbers' first bytes side by side, then their second, and so on.
        let plane = |byte: usize| &plain[byte * self.length..][places.clone()];
        let bits = |byte: usize| plane(byte).iter().fold(0, |all, bits| all | bits);
        let (kind, width) = self.number;
        if self.shuffled
            && kind != 'f'
            && width >= 4
            && bits(3) < 0x80
            && (4..width).all(|byte| bits(byte) == 0)
        {
            let bytes = plane(0).iter().zip(plane(1)).zip(plane(2)).zip(plane(3));
            for (out, (((&a, &b), &c), &d)) in out.iter_mut().zip(bytes) {
                *out = (u32::from(a) | u32::from(b) << 8 | u32::from(c) << 16 | u32::from(d) << 24)
                    .into();
            }
            return Ok(());
        }
        let (stride, step) = if self.shuffled {
            (1, self.length)
        } else {
            (width, 1)
        };
        macro_rules! convert {
            ($type:ty) => {
                for (out, place) in out.iter_mut().zip(places) {
                    let bytes = std::array::from_fn(|byte| plain[place * stride + byte * step]);
                    *out = E::of(<$type>::from_le_bytes(bytes) as f64);
                }
            };
        }
        match self.number {
            ('u', 1) => convert!(u8),
            ('u', 2) => convert!(u16),
            ('u', 4) => convert!(u32),
            ('u', 8) => convert!(u64),
            ('i', 1) => convert!(i8),
            ('i', 2) => convert!(i16),
            ('i', 4) => convert!(i32),
            ('i', 8) => convert!(i64),
            ('f', 4) => convert!(f32),
            ('f', 8) => convert!(f64),
            _ => return Err(io::ErrorKind::Unsupported.into()),
        }
        Ok(())
    }
}
