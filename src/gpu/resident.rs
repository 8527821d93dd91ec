//! A matrix that lives on the device, and the pass over it.
//!
//! A sweep is three steps in one submission: reduce the rows against the columns' vector, weigh
//! each row, and reduce the columns. Only vectors cross the bus, and the host waits once.

use core::sync::atomic::Ordering::Relaxed;
use std::vec::Vec;

use wgpu::Buffer;

use super::bindings::{Bindings, Reductions};
use super::builder::{Builder, Dispatch, all, record};
use super::column_step::ColumnStep;
use super::control::{Control, Task};
use super::read::Wait;
use super::side::Segment;
use super::source::Kernel;
use super::wide::{Encoding, Wide};
use super::{Context, Scalar, dense, sparse};
use crate::base::error::{Axis, Error, Fault, Result};
use crate::base::float::{from_f64, to_f64};
use crate::matrix::{Matrix, Storage};
use crate::operator::Fit;

/// A matrix on the device. Between calls the rows' sums are zero.
#[derive(Debug)]
pub(super) struct Resident<T> {
    pub builder: Builder,
    pub bindings: Bindings,
    /// The power to which entries are raised.
    pub temper: f64,
    /// The buffers of the device's own loop, once it has run.
    pub own_loop: Option<ColumnStep>,
    reductions: Reductions,
    weigh_rows: Vec<Dispatch>,
    /// The row targets that the device holds.
    row_targets: Vec<T>,
    /// The column factors of the latest fit.
    col_factors: Vec<Wide>,
}

impl<T: Scalar> Resident<T> {
    /// Sends a matrix, whose entries are checked, to the device.
    pub(super) async fn upload(context: &Context, matrix: Matrix<'_, T>) -> Result<Self> {
        context.tally.matrix_uploads.fetch_add(1, Relaxed);
        let upload = || {
            let mut builder = Builder::new(context, context.precision::<T>());
            let values = matrix.entries().map(|entry| entry.2);
            let encoding = Encoding::choose(builder.precision, matrix.log_valued, values);
            let stored = Matrix {
                by_columns: false,
                ..matrix
            };
            let mut bindings = Bindings::new(&mut builder, stored.rows(), stored.cols())?;
            let mut reductions = match stored.storage {
                Storage::Sparse { .. } => {
                    sparse::upload(&mut builder, &bindings, &stored, encoding)
                }
                _ => dense::upload(&mut builder, &bindings, &stored, encoding),
            }?;
            if matrix.by_columns {
                core::mem::swap(&mut bindings.rows, &mut bindings.cols);
                core::mem::swap(&mut reductions.rows, &mut reductions.cols);
            }
            Self::new(builder, bindings, reductions)
        };
        context.guarded(upload).await
    }

    pub(super) fn new(
        mut builder: Builder,
        bindings: Bindings,
        reductions: Reductions,
    ) -> Result<Self> {
        let weigh = |rows: &Segment| {
            let curvatures = builder.vector(rows.lines.len())?;
            let buffers = [
                &bindings.control,
                &rows.targets,
                &rows.sums,
                &rows.factors,
                &curvatures,
            ];
            Ok(builder.dispatch(Kernel::WeighRows, rows.groups(), buffers.map(all)))
        };
        let weigh_rows = bindings.rows.iter().map(weigh).collect::<Result<_>>()?;
        Ok(Self {
            builder,
            bindings,
            temper: 1.0,
            own_loop: None,
            reductions,
            weigh_rows,
            row_targets: Vec::new(),
            col_factors: Vec::new(),
        })
    }

    pub(super) fn context(&self) -> &Context {
        &self.builder.context
    }

    /// The dispatches of one sweep.
    pub(super) fn sweep(&self, task: Task) -> impl Iterator<Item = &Dispatch> {
        let rows = match task {
            Task::HessianDiagonal => &[][..],
            _ => &self.reductions.rows,
        };
        (rows.iter().chain(&self.weigh_rows)).chain(&self.reductions.cols)
    }

    /// Writes `value(line)` for each line of `side` to the buffer that `buffer` picks.
    pub(super) fn write(
        &self,
        side: &[Segment],
        buffer: fn(&Segment) -> &Buffer,
        value: impl Fn(usize) -> Wide,
    ) {
        for segment in side {
            let words = self
                .builder
                .precision
                .pack(segment.lines.clone().map(&value));
            self.context().write(buffer(segment), &words);
        }
    }

    /// Sends the row targets, unless the device has them.
    pub(super) async fn set_row_targets(&mut self, targets: &[T]) -> Result<()> {
        if self.row_targets != targets {
            let target = |row| Wide::new(to_f64(targets[row]));
            let write = || {
                self.write(&self.bindings.rows, |rows| &rows.targets, target);
                Ok(())
            };
            self.context().guarded(write).await?;
            self.row_targets = targets.to_vec();
        }
        Ok(())
    }

    /// Readies the device for sweeps under `control` from the columns' vector `value`.
    pub(super) fn begin(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        control: &Control,
        value: impl Fn(usize) -> Wide,
    ) {
        self.context()
            .write(&self.bindings.control, control.words());
        self.write(&self.bindings.cols, |cols| &cols.factors, value);
        for cols in &self.bindings.cols {
            encoder.clear_buffer(&cols.sums, 0, None);
        }
    }

    /// Runs a sweep, and reads the columns' sums and then `more`.
    async fn run(
        &self,
        wait: Wait,
        task: Task,
        more: &[&Buffer],
        value: impl Fn(usize) -> Wide,
    ) -> Result<Vec<Vec<u32>>> {
        let mut sources: Vec<&Buffer> = self.bindings.cols.iter().map(|cols| &cols.sums).collect();
        sources.extend(more);
        let work = |encoder: &mut wgpu::CommandEncoder| {
            self.begin(encoder, &Control::new(task, self.temper), value);
            record(encoder, self.sweep(task));
        };
        self.context().run_and_read(wait, &sources, work).await
    }

    /// See [`Operator::fit_rows`](crate::Operator::fit_rows).
    pub(super) async fn fit_rows(
        &mut self,
        wait: Wait,
        (row_targets, log_cols): (&[T], &[T]),
        (log_rows, col_sums): (&mut [T], &mut [T]),
    ) -> Result<()> {
        self.set_row_targets(row_targets).await?;
        self.col_factors.clear();
        self.col_factors
            .extend(log_cols.iter().map(|&log| Wide::factor(log)));
        let row_factors: Vec<&Buffer> = self
            .bindings
            .rows
            .iter()
            .map(|rows| &rows.factors)
            .collect();
        let results = self
            .run(wait, Task::Fit, &row_factors, |col| self.col_factors[col])
            .await?;
        let (sums, row_factors) = results.split_at(self.bindings.cols.len());
        let precision = self.builder.precision;
        for (row, factor) in precision.unpack(row_factors).enumerate() {
            if factor.mantissa == 0.0 && row_targets[row] > T::zero() {
                return Err(Error::empty_line(Axis::Rows, row, row_targets[row]));
            }
            log_rows[row] = from_f64(factor.ln());
        }
        for (col, sum) in precision.unpack(sums).enumerate() {
            col_sums[col] = from_f64(sum.times(self.col_factors[col]).get());
        }
        Ok(())
    }

    /// Writes the Hessian's product with `direction`, or without one its diagonal, at the latest
    /// fit.
    pub(super) async fn hessian(
        &mut self,
        wait: Wait,
        at: &Fit<'_, T>,
        direction: Option<&[T]>,
        result: &mut [T],
    ) -> Result<()> {
        if self.col_factors.len() != result.len() {
            return Err(Fault::message("fit the rows before asking for the Hessian").into());
        }
        let factors = &self.col_factors;
        let along = |col: usize| direction.map_or(1.0, |direction| to_f64(direction[col]));
        let task = direction.map_or(Task::HessianDiagonal, |_| Task::HessianProduct);
        let sums = self
            .run(wait, task, &[], |col| {
                factors[col].times(Wide::new(along(col)))
            })
            .await?;
        for (col, sum) in self.builder.precision.unpack(&sums).enumerate() {
            let coupled = match direction {
                Some(_) => sum.times(factors[col]),
                None => sum.times(factors[col]).times(factors[col]),
            };
            result[col] = from_f64(to_f64(at.col_sums[col]) * along(col) - coupled.get());
        }
        Ok(())
    }
}
