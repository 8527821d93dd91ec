//! A Hi-C contact map as a cooler file stores it: one triangle, in compressed rows.
//!
//! Each pixel stands for itself and its mirror image. Every method is one sweep of the pixels, or
//! two to build a matrix.

use std::ops::Range;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{self, Object};

/// The pixels of a contact map, and which of them count.
#[pyclass(frozen, module = "matscale._core")]
pub struct Contacts {
    /// The arrays of [`Pixels`], in the order of its fields.
    arrays: [Py<PyAny>; 4],
    ignored_diagonals: usize,
}

struct Pixels<'a> {
    starts: &'a [i64],
    partners: &'a [i32],
    counts: &'a [f64],
    chromosomes: &'a [i64],
    ignored_diagonals: usize,
    /// Whether to keep only the pixels within a chromosome, or only those between two.
    cis: Option<bool>,
}

impl Pixels<'_> {
    /// Shows `visit` the two bins and the count of each non-zero pixel of `bins` that counts.
    #[inline(always)]
    fn each(&self, bins: Range<usize>, mut visit: impl FnMut(usize, usize, f64)) {
        for bin in bins {
            let span = self.starts[bin] as usize..self.starts[bin + 1] as usize;
            let own = self.chromosomes[bin];
            for (&partner, &count) in self.partners[span.clone()].iter().zip(&self.counts[span]) {
                let partner = partner as usize;
                let wanted = self
                    .cis
                    .is_none_or(|cis| (self.chromosomes[partner] == own) == cis);
                if wanted && count != 0.0 && bin.abs_diff(partner) >= self.ignored_diagonals {
                    visit(bin, partner, count);
                }
            }
        }
    }

    fn check(&self) -> Result<(), String> {
        let (bins, len) = (self.chromosomes.len(), self.partners.len());
        let spans_all =
            self.starts.first() == Some(&0) && self.starts.last() == Some(&(len as i64));
        if !(spans_all && self.starts.len() == bins + 1 && self.starts.is_sorted()) {
            return Err("indexes/bin1_offset does not match the bins and the pixels".into());
        }
        if self.counts.len() != len || i32::try_from(bins).is_err() {
            return Err("the pixel columns differ in length, or the bins exceed 2³¹".into());
        }
        if let Some(pixel) = self
            .partners
            .iter()
            .position(|&bin| bin as u64 >= bins as u64)
        {
            return Err(format!("pixel {pixel} has a bin2_id outside 0..{bins}"));
        }
        match self
            .counts
            .iter()
            .position(|count| !(0.0..f64::INFINITY).contains(count))
        {
            Some(pixel) => Err(format!(
                "pixel {pixel} has the count {}; counts must be finite and not negative",
                self.counts[pixel]
            )),
            None => Ok(()),
        }
    }

    /// Both triangles among `bins`, without the pixels of a bin that is not `live`.
    fn matrix(&self, bins: Range<usize>, live: &[bool]) -> (Vec<i64>, Vec<i32>, Vec<f64>) {
        let first = bins.start;
        let keeps = |a: usize, b: usize| bins.contains(&b) && live[a - first] && live[b - first];
        // Entry `k + 1` is where row `k` goes on, and in the end where row `k + 1` starts.
        let mut next = vec![0; bins.len() + 2];
        self.each(bins.clone(), |a, b, _| {
            if keeps(a, b) {
                next[a - first + 2] += 1;
                next[b - first + 2] += i64::from(a != b);
            }
        });
        (1..next.len()).for_each(|row| next[row] += next[row - 1]);
        let len = next.pop().unwrap_or(0) as usize;
        let (mut indices, mut values) = (vec![0; len], vec![0.0; len]);
        let mut push = |row: usize, col: usize, count| {
            let place = &mut next[row - first + 1];
            (indices[*place as usize], values[*place as usize]) = ((col - first) as i32, count);
            *place += 1;
        };
        self.each(bins.clone(), |a, b, count| {
            if keeps(a, b) {
                push(a, b, count);
                if a != b {
                    push(b, a, count);
                }
            }
        });
        (next, indices, values)
    }
}

impl Contacts {
    fn pixels<'a>(&'a self, py: Python<'a>, cis: Option<bool>) -> PyResult<Pixels<'a>> {
        let [starts, partners, counts, chromosomes] = self.arrays.each_ref().map(|a| a.bind(py));
        Ok(Pixels {
            starts: arrays::slice(starts)?,
            partners: arrays::slice(partners)?,
            counts: arrays::slice(counts)?,
            chromosomes: arrays::slice(chromosomes)?,
            ignored_diagonals: self.ignored_diagonals,
            cis,
        })
    }
}

#[pymethods]
impl Contacts {
    /// Takes the row starts, each pixel's second bin and count, and each bin's chromosome.
    #[new]
    fn new(py: Python<'_>, arrays: [Py<PyAny>; 4], ignored_diagonals: usize) -> PyResult<Self> {
        let contacts = Self {
            arrays,
            ignored_diagonals,
        };
        let pixels = contacts.pixels(py, None)?;
        py.detach(|| pixels.check())
            .map_err(PyValueError::new_err)?;
        Ok(contacts)
    }

    /// For each bin, how many pixels it has, and their sum under `weights`.
    fn marginals<'py>(
        &self,
        weights: &Object<'py>,
        cis: Option<bool>,
    ) -> PyResult<(Object<'py>, Object<'py>)> {
        let py = weights.py();
        let (pixels, weights) = (self.pixels(py, cis)?, arrays::slice::<f64>(weights)?);
        let bins = pixels.chromosomes.len();
        if weights.len() != bins {
            return Err(PyValueError::new_err("each bin needs one weight"));
        }
        let (mut counts, mut sums) = (vec![0_i64; bins], vec![0.0; bins]);
        py.detach(|| {
            pixels.each(0..bins, |a, b, count| {
                let value = weights[a] * weights[b] * count;
                (counts[b], sums[b]) = (counts[b] + 1, sums[b] + value);
                if a != b {
                    (counts[a], sums[a]) = (counts[a] + 1, sums[a] + value);
                }
            });
        });
        Ok((arrays::moved(py, counts), arrays::moved(py, sums)))
    }

    /// The row starts, columns and values of the symmetric matrix of the bins from `first` on,
    /// one for each flag of `live`.
    fn matrix<'py>(
        &self,
        first: usize,
        live: &Object<'py>,
        cis: Option<bool>,
    ) -> PyResult<(Object<'py>, Object<'py>, Object<'py>)> {
        let py = live.py();
        let (pixels, live) = (self.pixels(py, cis)?, arrays::slice::<bool>(live)?);
        let bins = first..first.saturating_add(live.len());
        if bins.end > pixels.chromosomes.len() {
            return Err(PyValueError::new_err("these bins are outside the map"));
        }
        let (starts, indices, values) = py.detach(|| pixels.matrix(bins, live));
        Ok((
            arrays::moved(py, starts),
            arrays::moved(py, indices),
            arrays::moved(py, values),
        ))
    }
}
