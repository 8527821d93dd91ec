//! The choices and outcomes that have a fixed name on the command line and in reports.

use core::fmt;
use core::str::FromStr;

use crate::base::error::Error;

/// Declares an enum whose variants each have a name, which `Display`, `FromStr` and serde share.
macro_rules! named {
    ($(#[$meta:meta])* $type:ident, $what:literal {
        $($(#[$variant_meta:meta])* $variant:ident = $name:literal,)*
    }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        $(#[$meta])*
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        #[non_exhaustive]
        pub enum $type {
            $($(#[$variant_meta])*
            #[cfg_attr(feature = "serde", serde(rename = $name))]
            $variant,)*
        }

        impl $type {
            /// Every value.
            pub const ALL: &'static [Self] = &[$(Self::$variant),*];

            /// The name in flags and reports.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }

        impl FromStr for $type {
            type Err = Error;

            fn from_str(name: &str) -> Result<Self, Error> {
                let requirement = concat!("one of:", $(" ", $name),*);
                let found = Self::ALL.iter().copied().find(|value| value.name() == name);
                found.ok_or(Error::BadOption { name: $what, requirement })
            }
        }
    };
}
#[cfg(feature = "alloc")]
pub(crate) use named;

named! {
    /// A way to find the factors.
    #[derive(Default)]
    Method, "the method" {
        /// RAS, then Anderson, then Newton, as the measured rate calls for.
        #[default]
        Auto = "auto",
        /// Fit rows and columns in turn: Sinkhorn, IPF, Furness.
        Ras = "ras",
        /// RAS with Anderson acceleration.
        Anderson = "anderson",
        /// Damped Newton steps, each by an SDD solve.
        Newton = "newton",
        /// Linear coupling of gradient and mirror steps.
        Scaling0 = "scaling0",
        /// Box-constrained Newton steps by multiplicative weights.
        Scaling1 = "scaling1",
        /// Box-constrained Newton steps by accelerated descent.
        Scaling2 = "scaling2",
        /// Scaling1 with a warm start and narrower rounds.
        Scaling3 = "scaling3",
    }
}

named! {
    /// Which constants Scaling0 to Scaling3 run with.
    #[derive(Default)]
    Schedule, "the schedule" {
        /// Line searches, early exits and adaptive radii.
        #[default]
        Practical = "practical",
        /// The constants of the proofs.
        Textbook = "textbook",
    }
}

named! {
    /// The method that brings Scaling3 near the answer.
    #[derive(Default)]
    WarmUp, "the warm-up" {
        /// The paper's choice where the factors are polynomially bounded.
        #[default]
        Scaling2 = "scaling2",
        /// The paper's choice in the general case.
        Scaling0 = "scaling0",
    }
}

named! {
    /// The measure that the tolerance applies to; see [`Norms`](crate::Norms).
    #[derive(Default)]
    Norm, "the norm" {
        /// The largest relative residual of any sum.
        #[default]
        Max = "max",
        /// The total residual over the total of the targets.
        L1 = "l1",
        /// `√Σ (sum − target)² / target`.
        Weighted = "weighted",
    }
}

named! {
    /// How a solve ended. Unless it is infeasible, the best answer found comes with it.
    Status, "the status" {
        /// The sums of the returned answer meet the tolerance.
        Converged = "converged",
        /// No scaling exists.
        Infeasible = "infeasible",
        /// The budget of passes ran out.
        PassLimit = "pass_limit",
        /// The time ran out.
        TimeLimit = "time_limit",
        /// Rounding allows no better answer.
        Stalled = "stalled",
        /// The observer asked to stop.
        Cancelled = "cancelled",
    }
}

named! {
    /// Whether a scaling exists.
    Scalability, "the scalability" {
        /// Finite factors meet the targets.
        Exact = "exact",
        /// The targets are met only in the limit, as some entries tend to zero.
        Asymptotic = "asymptotic",
        /// No factors come near the targets.
        Infeasible = "infeasible",
    }
}
