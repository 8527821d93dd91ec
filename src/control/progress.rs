//! What an observer sees.

use crate::base::names::Method;
use crate::rules::norms::Norms;

/// What an observer sees after each pass, and every 50 ms or so of longer work.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<T> {
    /// The passes so far. For the derivatives of a batch, it is about how many matrices are done.
    pub passes: usize,
    /// The residual at the latest point that was evaluated; infinite before the first. While a
    /// solve anneals, or works on blocks, that is the residual of the easier problem.
    pub error: Norms<T>,
    /// The method at work; under `auto`, the present stage.
    pub method: Method,
    /// The rounds of multiplicative weights that Scaling1 or Scaling3 has made so far.
    pub rounds: usize,
    /// The entries touched so far outside the passes: those of factors, as they are built and
    /// applied, and of the samples that the paper's methods solve on.
    pub solve_entries: u64,
    /// `None` when a pass has just ended. Within a long pass or other long work, it is about the
    /// share of the latest sweep that is done, and the other fields are as they were last shown.
    pub partial: Option<f32>,
}

#[cfg(feature = "alloc")]
impl<T: crate::base::float::Real> Progress<T> {
    /// A pass that has ended.
    pub(crate) fn new(passes: usize, error: Norms<T>, method: Method) -> Self {
        Self {
            passes,
            error,
            method,
            rounds: 0,
            solve_entries: 0,
            partial: None,
        }
    }

    /// The same in another float.
    pub(crate) fn converted<W: crate::base::float::Real>(&self) -> Progress<W> {
        use crate::base::float::convert;
        let Norms { max, l1, weighted } = self.error;
        Progress {
            passes: self.passes,
            error: Norms {
                max: convert(max),
                l1: convert(l1),
                weighted: convert(weighted),
            },
            method: self.method,
            rounds: self.rounds,
            solve_entries: self.solve_entries,
            partial: self.partial,
        }
    }
}
