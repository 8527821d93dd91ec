//! When `auto` moves on: from RAS to Anderson to Newton, as the measured rate calls for.

use crate::base::float::{Real, to_f64};
use crate::base::names::Method;

use super::run::Monitor;

/// RAS goes on while each pass cuts the error to this share; Anderson's vectors would not pay.
const RAS_RATE: f64 = 0.1;
/// The passes over which Anderson's rate is measured. Fewer judge it before its history helps.
const WINDOW: usize = 6;
/// What Newton is expected to cost, in passes of Anderson: a start, and more for each e-fold of
/// the error. Lower values factor matrices that Anderson would have finished sooner.
const NEWTON_COST: [f64; 2] = [15.0, 2.0];

/// The recent errors of a first-order stage.
#[derive(Debug, Default)]
pub(crate) struct Pace {
    /// The logarithms of the lowest errors so far, as a ring.
    history: [f64; WINDOW],
    steps: usize,
}

impl Pace {
    /// Records the latest evaluation, and says whether the stage in `monitor` should end.
    pub(crate) fn is_slow<T: Real>(&mut self, monitor: &Monitor<T>) -> bool {
        let log = |value: T| libm::log(to_f64(value));
        let previous = self.history[(self.steps + WINDOW - 1) % WINDOW];
        let latest = log(monitor.latest.rms.min(T::max_value()));
        let level = if self.steps == 0 {
            latest
        } else {
            latest.min(previous)
        };
        let oldest = core::mem::replace(&mut self.history[self.steps % WINDOW], level);
        self.steps += 1;
        if monitor.method == Method::Ras {
            return self.steps > 1 && level - previous > libm::log(RAS_RATE);
        }
        let floor = monitor.tolerance.max(monitor.slack(&monitor.best));
        let remaining = log(monitor.best.error.get(monitor.norm)) - log(floor);
        let rate = (oldest - level) / WINDOW as f64;
        let affordable = rate * (NEWTON_COST[0] + NEWTON_COST[1] * remaining.min(50.0));
        self.steps > WINDOW && !(remaining <= affordable || remaining < 0.0)
    }
}
