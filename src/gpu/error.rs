//! What can go wrong with a GPU.

use core::fmt::{self, Display};
use std::string::{String, ToString};
use std::vec::Vec;

use super::Adapter;
use super::adapter::ADAPTER_VARIABLE;
use crate::base::error::Fault;

/// Why a GPU could not be opened, or could not go on.
///
/// A solve returns it inside [`Error::Operator`](crate::Error::Operator); [`Error::within`] finds
/// it there.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Error {
    /// No adapter suits the request.
    #[non_exhaustive]
    NoAdapter {
        /// The adapter that was asked for, if any.
        requested: Option<String>,
        /// The adapters that there are.
        available: Vec<Adapter>,
    },
    /// The problem does not fit in the device's memory.
    #[non_exhaustive]
    OutOfMemory {
        /// The limit in bytes that it passed, or `None` if the driver refused an allocation.
        limit: Option<u64>,
    },
    /// The device was reset, removed or destroyed. Its context is of no more use.
    DeviceLost,
    /// The system ended some of the device's work without an error, as Metal may.
    WorkDropped,
    /// The device, or a buffer, lacks something that the work needs.
    #[non_exhaustive]
    Unsupported {
        /// What is missing, and what to do.
        reason: String,
    },
    /// The driver refused a call.
    #[non_exhaustive]
    Driver {
        /// The driver's words.
        message: String,
    },
}

impl Error {
    /// The GPU's error, if that is what ended a solve.
    pub fn within(error: &crate::base::error::Error) -> Option<&Self> {
        match error {
            crate::base::error::Error::Operator(fault) => fault.downcast_ref(),
            _ => None,
        }
    }

    pub(super) fn driver(cause: impl Display) -> Self {
        Self::Driver {
            message: cause.to_string().trim().into(),
        }
    }

    pub(super) fn unsupported(reason: impl Into<String>) -> Self {
        Self::Unsupported {
            reason: reason.into(),
        }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoAdapter { available, .. } if available.is_empty() => f.write_str(
                "no GPU adapter was found; install the GPU's Vulkan, Metal or DirectX 12 driver, \
                 or solve on the CPU",
            ),
            Self::NoAdapter {
                requested: None,
                available,
            } => write!(
                f,
                "no GPU was found, only the software adapter {}; install the GPU's driver, solve \
                 on the CPU, or set {ADAPTER_VARIABLE}=software to run the shaders slowly",
                available[0].name
            ),
            Self::NoAdapter {
                requested: Some(requested),
                available,
            } => {
                write!(
                    f,
                    "no GPU adapter matches {requested:?}; give the number or part of the name of one of these"
                )?;
                (available.iter().enumerate())
                    .try_for_each(|(number, adapter)| write!(f, "\n  {number}: {adapter}"))
            }
            Self::OutOfMemory { limit: Some(limit) } => write!(
                f,
                "the problem needs more than the {limit} bytes of GPU memory that it may use; \
                 raise the memory limit, solve in f32, or solve on the CPU"
            ),
            Self::OutOfMemory { limit: None } => f.write_str(
                "the GPU ran out of memory; close other programs that use it, solve in f32, or \
                 solve on the CPU",
            ),
            Self::DeviceLost => f.write_str(
                "the GPU was lost, as after a driver reset; open a new context and try again, or \
                 solve on the CPU",
            ),
            Self::WorkDropped => f.write_str(
                "the system ended some of the GPU's work; close other programs that use it and \
                 try again, or solve on the CPU",
            ),
            Self::Unsupported { reason } => f.write_str(reason),
            Self::Driver { message } => write!(
                f,
                "the GPU driver refused a call; update it, choose another adapter, or solve on \
                 the CPU. It said: {message}"
            ),
        }
    }
}

impl core::error::Error for Error {}

impl From<Error> for crate::base::error::Error {
    fn from(error: Error) -> Self {
        Fault::new(error).into()
    }
}

impl From<wgpu::Error> for Error {
    fn from(error: wgpu::Error) -> Self {
        match error {
            wgpu::Error::OutOfMemory { .. } => Self::OutOfMemory { limit: None },
            other => Self::driver(other),
        }
    }
}
