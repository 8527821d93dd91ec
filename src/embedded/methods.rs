//! The methods as types, so that a program links only those that it names.

use crate::base::error::{Error, Result};
use crate::base::float::{Real, lit};
use crate::base::names::{Method, Schedule};
use crate::method::run::{Run, Step};
use crate::method::{Stepper, anderson, newton, paper, ras};
use crate::operator::Operator;

/// A method that a [`Solver`](super::Solver) can run. Only this crate implements it.
#[expect(private_bounds, reason = "the bound seals the trait")]
pub trait Algorithm: Sealed + Copy {
    /// The method's name.
    const METHOD: Method;
}

pub(crate) trait Sealed {
    /// The method's state between two passes.
    type State<T: Real>: Stepper<T> + Send + Sync;

    /// The state at the start of a solve.
    fn begin<T: Real>(&self) -> State<Self, T>;

    /// Refuses parameters that are out of range.
    fn check(&self) -> Result<()> {
        Ok(())
    }
}

pub(crate) type State<M, T> = <M as Sealed>::State<T>;

/// Declares a method that has no parameters.
macro_rules! plain {
    ($(#[$doc:meta])* $name:ident, $method:ident, $state:ty, $begin:expr) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct $name;

        impl Algorithm for $name {
            const METHOD: Method = Method::$method;
        }

        impl Sealed for $name {
            type State<T: Real> = $state;

            fn begin<T: Real>(&self) -> $state {
                $begin
            }
        }
    };
}

plain! {
    /// Fits rows and columns in turn. The least code and memory; slow on badly conditioned input.
    Ras, Ras, ras::Ras, ras::Ras
}

plain! {
    /// RAS with Anderson acceleration: far fewer passes, for a larger workspace.
    Anderson, Anderson, anderson::Anderson<T>, anderson::Anderson::new()
}

plain! {
    /// Damped Newton steps, by conjugate gradients with a diagonal preconditioner.
    Newton, Newton, newton::Newton<T>, newton::Newton::new()
}

plain! {
    /// [`Scaling0::PRACTICAL`], without the code for the textbook schedule.
    PracticalScaling0, Scaling0, Practical<T>,
    Practical(paper::Scaling0::new(Schedule::Practical, None))
}

/// The state of [`PracticalScaling0`].
pub(crate) struct Practical<T>(paper::Scaling0<T>);

impl<T: Real> Stepper<T> for Practical<T> {
    const VECTORS: usize = <paper::Scaling0<T> as Stepper<T>>::VECTORS;

    fn step<O: Operator<T> + ?Sized>(
        &mut self,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        work: &mut [T],
    ) -> Step {
        self.0
            .step_on((Schedule::Practical, T::infinity()), run, x, work)
    }
}

/// Declares a method that has a schedule and a diameter.
macro_rules! scheduled {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq)]
        pub struct $name {
            schedule: Schedule,
            diameter: Option<f32>,
        }

        impl $name {
            /// The method on the practical schedule.
            pub const PRACTICAL: Self = Self::new(Schedule::Practical);

            /// The method on `schedule`.
            pub const fn new(schedule: Schedule) -> Self {
                Self {
                    schedule,
                    diameter: None,
                }
            }

            /// Sets a positive bound on the magnitude of the answer's log-factors. Without one,
            /// the method finds its own.
            #[must_use]
            pub const fn diameter(mut self, diameter: f32) -> Self {
                self.diameter = Some(diameter);
                self
            }
        }

        impl Algorithm for $name {
            const METHOD: Method = Method::$name;
        }

        impl Sealed for $name {
            type State<T: Real> = paper::$name<T>;

            fn begin<T: Real>(&self) -> State<Self, T> {
                paper::$name::new(self.schedule, self.diameter.map(lit))
            }

            fn check(&self) -> Result<()> {
                check_diameter(self.diameter)
            }
        }
    };
}

fn check_diameter(diameter: Option<f32>) -> Result<()> {
    if diameter.is_none_or(|bound| bound > 0.0 && bound.is_finite()) {
        return Ok(());
    }
    Err(Error::BadOption {
        name: "the diameter",
        requirement: "positive and finite",
    })
}

scheduled! {
    /// Linear coupling of gradient and mirror steps.
    Scaling0
}

scheduled! {
    /// Box-constrained Newton steps by multiplicative weights.
    Scaling1
}

scheduled! {
    /// Box-constrained Newton steps by accelerated descent.
    Scaling2
}

scheduled! {
    /// Scaling1 with a warm start and narrower rounds.
    Scaling3
}
