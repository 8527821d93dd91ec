//! How to solve: the method, the tolerance and the budgets.

use core::time::Duration;

use crate::base::error::{Error, Result};
use crate::base::float::{Real, default_tolerance, from_f64};
use crate::base::names::{Method, Norm, Schedule, WarmUp};

/// The default budget of `auto` and `newton`, which need a few hundred passes on hard input.
const NEWTON_PASSES: usize = 100_000;
/// The default budget of the other methods, whose passes grow with the accuracy.
const OTHER_PASSES: usize = 1_000_000;

/// The settings of a [`Solver`](crate::Solver). The defaults suit most problems.
///
/// ```
/// use matscale::{Method, Options};
///
/// let options = Options::default().method(Method::Ras).tolerance(1e-6).max_passes(200);
/// assert_eq!(options.tolerance, Some(1e-6));
/// ```
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(default)
)]
#[non_exhaustive]
pub struct Options {
    /// The method; `auto` by default.
    pub method: Method,
    /// The constants of Scaling0 to Scaling3.
    pub schedule: Schedule,
    /// The method that Scaling3 starts with.
    pub warm_up: WarmUp,
    /// The residual to reach. By default 1e-9, or 1e-5 in `f32`.
    pub tolerance: Option<f64>,
    /// The measure of the residual.
    pub norm: Norm,
    /// The most passes, of which one is kept for checking the answer. By default 100,000 for
    /// `auto` and `newton`, and a million for the others.
    pub max_passes: Option<usize>,
    /// The most time, which a job passes by at most a tenth and a quarter of a second. Needs the
    /// `std` feature.
    pub time_limit: Option<Duration>,
    /// The most threads of rayon's current pool to use; 0, the default, is all.
    pub threads: usize,
    /// For the textbook schedule, a bound on the answer's log-factors. By default it doubles a
    /// guess as needed.
    pub diameter: Option<f64>,
    /// Whether a slow solve examines the pattern, to end with a certificate or to solve block by
    /// block. On by default.
    pub presolve: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            schedule: Schedule::Practical,
            warm_up: WarmUp::Scaling2,
            tolerance: None,
            norm: Norm::Max,
            max_passes: None,
            time_limit: None,
            threads: 0,
            diameter: None,
            presolve: true,
        }
    }
}

macro_rules! setters {
    ($($field:ident: $type:ty,)*) => {$(
        #[doc = concat!("Sets [`", stringify!($field), "`](#structfield.", stringify!($field), ").")]
        #[must_use]
        pub fn $field(self, $field: $type) -> Self {
            Self { $field: $field.into(), ..self }
        }
    )*};
}

impl Options {
    setters! {
        method: Method,
        schedule: Schedule,
        warm_up: WarmUp,
        tolerance: f64,
        norm: Norm,
        max_passes: usize,
        time_limit: Duration,
        threads: usize,
        diameter: f64,
        presolve: bool,
    }

    /// The tolerance in force for `T`.
    pub fn tolerance_for<T: Real>(&self) -> T {
        self.tolerance.map_or_else(default_tolerance, from_f64)
    }

    /// The budget of passes in force.
    pub(crate) fn pass_limit(&self) -> usize {
        let newton = matches!(self.method, Method::Auto | Method::Newton);
        self.max_passes
            .unwrap_or(if newton { NEWTON_PASSES } else { OTHER_PASSES })
    }

    /// Refuses a setting that is out of its range.
    pub(crate) fn check(&self) -> Result<()> {
        let unusable = |value: Option<f64>| value.is_some_and(|v| !(v > 0.0 && v.is_finite()));
        let (name, requirement) = if unusable(self.tolerance) {
            ("the tolerance", "positive and finite")
        } else if unusable(self.diameter) {
            ("the diameter", "positive and finite")
        } else if self.max_passes == Some(0) {
            ("the budget of passes", "at least 1")
        } else if self.time_limit.is_some() && !super::clock::HAS_CLOCK {
            (
                "a time limit",
                "left unset in a build without the std feature, or for a browser",
            )
        } else {
            return Ok(());
        };
        Err(Error::BadOption { name, requirement })
    }
}
