//! The items of a `.npy` file. They are converted a block at a time, so memory follows the data
//! really present, not the declared shape.

use std::io::Read;

use super::header::Header;
use crate::limits::{Limits, with_room};
use crate::matrix::{Scalar, complex_refused, with_values};
use crate::{Error, Matrix, Result, Stack, Storage, Values};

/// Items converted at a time: enough to hide the cost of a read, few enough to stay in cache.
const BLOCK_ITEMS: usize = 1 << 14;

/// An array of numbers with any number of axes.
pub(crate) struct Array {
    pub(crate) shape: Vec<usize>,
    fortran_order: bool,
    pub(crate) values: Values,
}

impl Array {
    /// Reads an array from a stream that holds at most `size` bytes, where that is known.
    pub(crate) fn read(stream: &mut dyn Read, size: Option<u64>, limits: Limits) -> Result<Self> {
        let header = Header::read(stream, limits)?;
        let mut items = Items {
            stream,
            header: &header,
            size,
        };
        let single = |bytes: &[u8]| f32::from_bits(unsigned(bytes, header.big_endian) as u32);
        let double = |bytes: &[u8]| f64::from_bits(unsigned(bytes, header.big_endian));
        let values = match (header.kind, header.size) {
            ('f', 8) => Values::F64(items.read(|bytes| double(&bytes[..8]))?),
            ('f', 4) => Values::F32(items.read(|bytes| single(&bytes[..4]))?),
            ('f', 2) => {
                Values::F32(items.read(|bytes| half(unsigned(bytes, header.big_endian) as u16))?)
            }
            ('c', 16) => {
                Values::Complex(items.read(|bytes| [double(&bytes[..8]), double(&bytes[8..16])])?)
            }
            ('c', 8) => Values::Complex(
                items.read(|bytes| [single(&bytes[..4]).into(), single(&bytes[4..8]).into()])?,
            ),
            ('i', 1 | 2 | 4 | 8) => {
                Values::F64(items.read(|bytes| signed(bytes, header.big_endian) as f64)?)
            }
            ('u', 1 | 2 | 4 | 8) => {
                Values::F64(items.read(|bytes| unsigned(bytes, header.big_endian) as f64)?)
            }
            ('b', 1) => Values::F64(items.read(|bytes| f64::from(bytes[0] != 0))?),
            _ => return Err(header.wrong_type("numbers, for example with astype(float)")),
        };
        Ok(Self {
            shape: header.shape,
            fortran_order: header.fortran_order,
            values,
        })
    }

    /// The array as a matrix. One axis makes one column.
    pub(crate) fn into_matrix(self) -> Result<Matrix> {
        let (rows, cols) = match self.shape[..] {
            [rows] => (rows, 1),
            [rows, cols] => (rows, cols),
            [_, _, _] => {
                return Err(self.wrong_shape(
                    "a matrix has two axes; use `matscale batch` for a stack of matrices",
                ));
            }
            _ => return Err(self.wrong_shape("a matrix has two axes; reshape it")),
        };
        let storage = if self.fortran_order {
            Storage::ColMajor
        } else {
            Storage::RowMajor
        };
        Ok(Matrix {
            rows,
            cols,
            storage,
            values: self.values,
        })
    }

    pub(crate) fn into_stack(self) -> Result<Stack> {
        let [count @ (1..), rows @ (1..), cols @ (1..)] = self.shape[..] else {
            return Err(self.wrong_shape(
                "a stack has three axes, none empty; reshape it to (matrices, rows, columns)",
            ));
        };
        if matches!(self.values, Values::Complex(_)) {
            return Err(complex_refused());
        }
        Ok(Stack {
            count,
            rows,
            cols,
            values: self.into_c_order(),
        })
    }

    /// The values with the last axis running fastest.
    pub(super) fn into_c_order(self) -> Values {
        if !self.fortran_order {
            return self.values;
        }
        let fortran_index = |mut index: usize| {
            self.shape.iter().rev().fold(0, |offset, size| {
                let along = index % size;
                index /= size;
                offset * size + along
            })
        };
        with_values!(&self.values, list => Scalar::wrap((0..list.len()).map(|index| list[fortran_index(index)]).collect()))
    }

    fn wrong_shape(&self, rule: &str) -> Error {
        Error::invalid(format!(
            "the array has the shape {:?}, but {rule}",
            &self.shape[..self.shape.len().min(8)]
        ))
    }
}

/// An array of integers, flattened.
pub(super) fn read_integers(stream: &mut dyn Read, limits: Limits) -> Result<Vec<i64>> {
    let header = Header::read(stream, limits)?;
    let mut items = Items {
        stream,
        header: &header,
        size: None,
    };
    match (header.kind, header.size) {
        ('i', 1 | 2 | 4 | 8) => items.read(|bytes| signed(bytes, header.big_endian)),
        ('u', 1 | 2 | 4 | 8) => items
            .read(|bytes| i64::try_from(unsigned(bytes, header.big_endian)).unwrap_or(i64::MAX)),
        _ => Err(header.wrong_type("integers, since they are indices")),
    }
}

/// An array that is one ASCII word.
pub(super) fn read_word(stream: &mut dyn Read, limits: Limits) -> Result<String> {
    let header = Header::read(stream, limits)?;
    if !matches!(
        (header.kind, header.size, header.count),
        ('S' | 'U', 1.., 1)
    ) {
        return Err(header.wrong_type("one string, the name of the sparse format"));
    }
    let letters = |bytes: &[u8]| {
        bytes
            .iter()
            .filter(|&&byte| byte != 0)
            .map(|&byte| char::from(byte))
            .collect::<String>()
    };
    Ok(Items {
        stream,
        header: &header,
        size: None,
    }
    .read(letters)?
    .concat())
}

struct Items<'a> {
    stream: &'a mut dyn Read,
    header: &'a Header,
    size: Option<u64>,
}

impl Items<'_> {
    fn read<T>(&mut self, convert: impl Fn(&[u8]) -> T) -> Result<Vec<T>> {
        let &Header { count, size, .. } = self.header;
        let mut items = with_room(count.min((self.size.unwrap_or(0) / size as u64) as usize))?;
        let mut block = Vec::new();
        while items.len() < count {
            let wanted = (count - items.len()).min(BLOCK_ITEMS) * size;
            block.clear();
            (&mut self.stream)
                .take(wanted as u64)
                .read_to_end(&mut block)?;
            items.extend(block.chunks_exact(size).map(&convert));
            if block.len() < wanted {
                return Err(Error::invalid(format!(
                    "the data end after {} of the {count} values that the header declares; save or copy the file again",
                    items.len()
                )));
            }
        }
        // Reading to the end also makes gzip and zip check their sums.
        if self.stream.read(&mut [0])? > 0 {
            return Err(Error::invalid(format!(
                "more data follow the {count} values that the header declares; save one array in each file"
            )));
        }
        Ok(items)
    }
}

#[inline(always)]
fn unsigned(bytes: &[u8], big_endian: bool) -> u64 {
    let mut padded = [0; 8];
    padded[..bytes.len()].copy_from_slice(bytes);
    if big_endian {
        u64::from_be_bytes(padded) >> (64 - 8 * bytes.len())
    } else {
        u64::from_le_bytes(padded)
    }
}

fn signed(bytes: &[u8], big_endian: bool) -> i64 {
    let spare = 64 - 8 * bytes.len();
    (unsigned(bytes, big_endian) << spare) as i64 >> spare
}

/// Widens an IEEE half: a sign, five bits of exponent and ten of fraction.
fn half(bits: u16) -> f32 {
    let (exponent, fraction) = (i32::from((bits >> 10) & 31), f32::from(bits & 1023));
    let magnitude = match exponent {
        0 => fraction * 2f32.powi(-24),
        31 if fraction == 0.0 => f32::INFINITY,
        31 => f32::NAN,
        _ => (1024.0 + fraction) * 2f32.powi(exponent - 25),
    };
    if bits >> 15 == 1 {
        -magnitude
    } else {
        magnitude
    }
}
