//! The storages as types, so that a program links only the one that it names.

use crate::base::error::Result;
use crate::base::float::Real;
use crate::matrix::{Lines, Matrix};

/// How a [`Problem`](super::Problem) holds its matrix: as a [`Matrix`] of any kind, a
/// [`DenseView`] or a [`CsrView`].
#[expect(private_bounds, reason = "the bound seals the trait")]
pub trait View<T: Real>: Lines<T> {}

/// A [`View`] whose type says that it holds plain values by rows.
#[expect(private_bounds, reason = "the bound seals the trait")]
pub trait PlainView<T: Real>: View<T> + PlainRows<T> {}

pub(crate) trait PlainRows<T> {
    /// Writes the factor that fits each row to its target under the columns' `factors`, and adds
    /// the row times that factor to `sums`.
    fn fit_rows(&self, targets: &[T], factors: &[T], row_factors: &mut [T], sums: &mut [T]);
}

/// The matrix of [`Problem::dense`](super::Problem::dense).
#[derive(Clone, Copy, Debug)]
pub struct DenseView<'a, T> {
    rows: usize,
    cols: usize,
    values: &'a [T],
}

/// The matrix of [`Problem::csr`](super::Problem::csr).
#[derive(Clone, Copy, Debug)]
pub struct CsrView<'a, T> {
    rows: usize,
    cols: usize,
    starts: &'a [u16],
    indices: &'a [u16],
    values: &'a [T],
}

impl<'a, T: Real> DenseView<'a, T> {
    #[inline(always)]
    pub(super) fn new((rows, cols): (usize, usize), values: &'a [T]) -> Result<Self> {
        Matrix::dense(rows, cols, values)?;
        Ok(Self { rows, cols, values })
    }

    #[inline(always)]
    fn row(&self, row: usize) -> &'a [T] {
        let start = row * self.cols;
        self.values
            .get(start..start + self.cols)
            .unwrap_or_default()
    }
}

impl<'a, T: Real> CsrView<'a, T> {
    #[inline(always)]
    pub(super) fn new(
        (rows, cols): (usize, usize),
        starts: &'a [u16],
        indices: &'a [u16],
        values: &'a [T],
    ) -> Result<Self> {
        Matrix::csr(rows, cols, starts, indices, values)?;
        Ok(Self {
            rows,
            cols,
            starts,
            indices,
            values,
        })
    }
}

/// The rest of a row of a [`CsrView`]: two slices of one length.
#[derive(Clone)]
struct CsrRow<'a, T> {
    indices: core::slice::Iter<'a, u16>,
    values: core::slice::Iter<'a, T>,
}

impl<T: Real> Iterator for CsrRow<'_, T> {
    type Item = (usize, T);

    // `Zip` does the same, but is left out of line in a build for size.
    #[inline(always)]
    fn next(&mut self) -> Option<(usize, T)> {
        let col = *self.indices.next()?;
        // SAFETY: there are as many values as indices.
        Some((col.into(), *unsafe {
            self.values.next().unwrap_unchecked()
        }))
    }
}

impl<T: Real> CsrRow<'_, T> {
    /// A loop that tests at its end, which saves a jump an entry. A build for size does not turn
    /// loops round by itself.
    #[inline(always)]
    fn visit(mut self, mut visit: impl FnMut(usize, T)) {
        if self.indices.len() == 0 {
            return;
        }
        loop {
            // SAFETY: the test before each turn has found an entry left.
            let (col, value) = unsafe { self.next().unwrap_unchecked() };
            visit(col, value);
            if self.indices.len() == 0 {
                return;
            }
        }
    }
}

impl<'a, T> CsrView<'a, T> {
    /// The entries of `row`; none if there is no such row. Each column is below `cols`.
    #[inline(always)]
    fn row(&self, row: usize) -> CsrRow<'a, T> {
        // SAFETY: `new` found `rows + 1` starts, which rise to the number of indices and of values.
        unsafe {
            let start = |row: usize| usize::from(*self.starts.get_unchecked(row));
            let positions = if row < self.rows {
                start(row)..start(row + 1)
            } else {
                0..0
            };
            CsrRow {
                indices: self.indices.get_unchecked(positions.clone()).iter(),
                values: self.values.get_unchecked(positions).iter(),
            }
        }
    }
}

impl<T: Real> Lines<T> for DenseView<'_, T> {
    #[inline(always)]
    fn extent(&self) -> (usize, usize) {
        (self.rows, self.cols)
    }

    #[inline(always)]
    fn walk(&self, line: usize) -> impl Iterator<Item = (usize, T)> {
        self.row(line).iter().copied().enumerate()
    }
}

impl<T: Real> Lines<T> for CsrView<'_, T> {
    #[inline(always)]
    fn extent(&self) -> (usize, usize) {
        (self.rows, self.cols)
    }

    #[inline(always)]
    fn walk(&self, line: usize) -> impl Iterator<Item = (usize, T)> {
        self.row(line)
    }
}

/// The entries that one turn of a dense loop takes. More would save few instructions for their code.
const UNROLL: usize = 4;

impl<T: Real> PlainRows<T> for DenseView<'_, T> {
    #[inline(never)]
    fn fit_rows(&self, targets: &[T], factors: &[T], row_factors: &mut [T], sums: &mut [T]) {
        let (factors, factors_left) = factors.as_chunks::<UNROLL>();
        let (sums, sums_left) = sums.as_chunks_mut::<UNROLL>();
        for (row, (own, target)) in row_factors.iter_mut().zip(targets).enumerate() {
            let (values, values_left) = self.row(row).as_chunks::<UNROLL>();
            let mut total = T::min_positive_value();
            for (a, v) in values.iter().zip(factors) {
                total = total + a[0] * v[0] + a[1] * v[1] + a[2] * v[2] + a[3] * v[3];
            }
            for (a, v) in values_left.iter().zip(factors_left) {
                total += *a * *v;
            }
            let u = *target / total;
            *own = u;
            for (s, a) in sums.iter_mut().zip(values) {
                *s = [
                    s[0] + a[0] * u,
                    s[1] + a[1] * u,
                    s[2] + a[2] * u,
                    s[3] + a[3] * u,
                ];
            }
            for (s, a) in sums_left.iter_mut().zip(values_left) {
                *s += *a * u;
            }
        }
    }
}

impl<T: Real> PlainRows<T> for CsrView<'_, T> {
    #[inline(never)]
    fn fit_rows(&self, targets: &[T], factors: &[T], row_factors: &mut [T], sums: &mut [T]) {
        if factors.len().min(sums.len()) < self.cols {
            return;
        }
        for row in 0..self.rows.min(targets.len()).min(row_factors.len()) {
            let entries = self.row(row);
            let mut total = T::min_positive_value();
            // SAFETY: by the tests above, two vectors hold this row and two hold every column.
            unsafe {
                entries
                    .clone()
                    .visit(|col, value| total += value * *factors.get_unchecked(col));
                let u = *targets.get_unchecked(row) / total;
                *row_factors.get_unchecked_mut(row) = u;
                entries.visit(|col, value| *sums.get_unchecked_mut(col) += value * u);
            }
        }
    }
}

impl<T: Real> View<T> for Matrix<'_, T> {}
impl<T: Real> View<T> for DenseView<'_, T> {}
impl<T: Real> View<T> for CsrView<'_, T> {}
impl<T: Real> PlainView<T> for DenseView<'_, T> {}
impl<T: Real> PlainView<T> for CsrView<'_, T> {}
