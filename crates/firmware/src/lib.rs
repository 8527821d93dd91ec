//! The jobs of the firmware. They use no heap, and run unchanged on the host.
#![no_std]

mod batch;
mod check;
pub mod sparse;
mod tracking;

use core::fmt::{self, Display, Write};

/// Why the firmware failed.
#[derive(Debug)]
pub enum Failure {
    /// The library refused a problem.
    Refused(matscale::Error),
    /// A result did not pass the firmware's own check.
    Wrong(&'static str),
    /// The console took no more output.
    Console,
}

impl From<matscale::Error> for Failure {
    fn from(error: matscale::Error) -> Self {
        Self::Refused(error)
    }
}

impl From<fmt::Error> for Failure {
    fn from(_: fmt::Error) -> Self {
        Self::Console
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused(error) => error.fmt(f),
            Self::Wrong(what) => f.write_str(what),
            Self::Console => f.write_str("the console failed"),
        }
    }
}

/// The numbers of workspace that [`run`] needs.
pub const WORKSPACE_LEN: usize = sparse::WORKSPACE_LEN;

/// Runs every job in `workspace`, checks the results, and prints them on `console`.
pub fn run(workspace: &mut [f32], console: &mut dyn Write) -> Result<(), Failure> {
    tracking::run(workspace, console)?;
    batch::run(workspace, console)?;
    sparse::run(workspace, console)
}
