//! What the solver asks of the crate's own operators, beyond [`Operator`].

use super::Operator;
use super::relaxed::Relaxed;
use crate::base::error::Result;
use crate::base::float::Real;
use crate::base::names::{Method, Norm};
use crate::matrix::Matrix;
use crate::operator::device_batch::DeviceBatch;
use crate::rules::norms::Norms;

/// An operator that holds a [`Matrix`].
pub(crate) trait Device<T: Real>: Operator<T> {
    /// From now on raises each entry to the power `exponent`, in (0, 1]; zeros stay zeros.
    ///
    /// `accuracy` is the relative miss that the solver aims at: the device may leave out entries
    /// that together matter far less.
    fn temper(&mut self, exponent: T, accuracy: T) -> Result<()>;

    /// Runs a first-order method on the device itself, if it can, until the tolerance, its own
    /// floor or the limit is reached, or `job.watcher` returns `false`. The host then goes on from
    /// `job.log_cols`, and judges the result.
    fn iterate(&mut self, job: DeviceLoop<'_, T>) -> Result<()> {
        let _ = job;
        Ok(())
    }
}

impl<T: Real> Device<T> for Relaxed<'_, T, dyn Device<T> + '_> {
    /// No sum is known beforehand, so no entry can be left out as negligible beside it.
    fn temper(&mut self, exponent: T, _: T) -> Result<()> {
        self.common *= exponent / core::mem::replace(&mut self.exponent, exponent);
        self.inner.temper(exponent, T::zero())
    }
}

/// A run of RAS, or of Scaling0 on the practical schedule, for [`Device::iterate`].
#[cfg_attr(
    not(feature = "gpu"),
    expect(dead_code, reason = "only a GPU has a loop of its own")
)]
pub(crate) struct DeviceLoop<'a, T> {
    pub method: Method,
    pub row_targets: &'a [T],
    /// With the rows' total. A column whose target is zero takes no part.
    pub col_targets: &'a [T],
    /// The start, and then the result. Finite, also for a column that takes no part.
    pub log_cols: &'a mut [T],
    pub norm: Norm,
    pub tolerance: T,
    pub max_passes: usize,
    /// Must be told, at each read-back, the passes made since the last one and the present miss.
    pub watcher: &'a mut dyn FnMut(usize, Norms<T>) -> bool,
}

/// The work to do on a matrix once it is on a device.
pub(crate) type DeviceJob<'j, T> = dyn FnMut(&mut dyn Device<T>) -> Result<()> + 'j;

/// Somewhere other than the CPU to solve.
pub(crate) trait Backend<T: Real>: Send {
    /// Puts `matrix`, which is stored by rows and whose entries are checked, on the device, and
    /// runs `job` on it.
    fn with_matrix(&mut self, matrix: Matrix<'_, T>, job: &mut DeviceJob<'_, T>) -> Result<()>;

    /// Runs rounds of RAS on a batch, if it can.
    fn iterate_batch(&mut self, job: DeviceBatch<'_, T>) -> Result<()> {
        let _ = job;
        Ok(())
    }
}
