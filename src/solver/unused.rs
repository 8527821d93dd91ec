//! Which options a job does not read, so that an entry point can say so.

use crate::base::names::{Method, Schedule};
use crate::control::Options;

/// The kind of work that a job does.
///
/// ```
/// use matscale::{Options, Schedule, Work};
///
/// let options = Options::default().schedule(Schedule::Textbook);
/// let unused: Vec<_> = Work::Scaling.unused(&options, false).collect();
/// assert_eq!(unused[0].option, "schedule");
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Work {
    /// A scaling to the tolerance, by the method of the options.
    #[default]
    Scaling,
    /// A fixed number of rounds of RAS.
    Rounds,
    /// Sweeps of the job's own to the tolerance, on one thread of the CPU.
    Sweeps,
    /// Such sweeps, to an aim of the job's own.
    RoughSweeps,
}

/// An option that was set, and has no effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unused {
    /// The name of the field of [`Options`], or `device`.
    pub option: &'static str,
    /// Why not, as a clause.
    pub reason: &'static str,
}

impl Work {
    /// The options that differ from their defaults and that this work does not read. `on_device`
    /// says whether the solver was given a GPU.
    pub fn unused(self, options: &Options, on_device: bool) -> impl Iterator<Item = Unused> {
        let sweeps = matches!(self, Self::Sweeps | Self::RoughSweeps)
            .then_some("this job has a method of its own, which runs on the CPU");
        let rounds = (self == Self::Rounds).then_some("fixed rounds are that many rounds of RAS");
        let rough = (self == Self::RoughSweeps).then_some("this job stops by a rule of its own");
        let no_method = sweeps.or(rounds);
        let plain = [Method::Auto, Method::Ras, Method::Anderson, Method::Newton];
        let no_constants = no_method.or(plain
            .contains(&options.method)
            .then_some("only the methods scaling0 to scaling3 read it"));
        let no_bound = no_constants.or((options.schedule != Schedule::Textbook)
            .then_some("only the textbook schedule reads it"));
        let no_warm_up =
            no_method
                .or((options.method != Method::Scaling3)
                    .then_some("only the method scaling3 reads it"));

        let default = Options::default();
        let implied = rounds.is_some() && options.method == Method::Ras;
        let rules = [
            (
                "method",
                options.method != default.method && !implied,
                no_method,
            ),
            (
                "schedule",
                options.schedule != default.schedule,
                no_constants,
            ),
            ("diameter", options.diameter.is_some(), no_bound),
            ("warm_up", options.warm_up != default.warm_up, no_warm_up),
            ("presolve", !options.presolve, sweeps),
            ("max_passes", options.max_passes.is_some(), rounds),
            ("tolerance", options.tolerance.is_some(), rough),
            ("norm", options.norm != default.norm, rough),
            ("device", on_device, sweeps),
        ];
        rules.into_iter().filter_map(|(option, is_set, reason)| {
            let reason = reason.filter(|_| is_set)?;
            Some(Unused { option, reason })
        })
    }
}
