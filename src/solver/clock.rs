//! The time limit. Without `std` there is no clock, and options with a limit are refused.

use core::time::Duration;

/// When a solve must end.
#[cfg(feature = "std")]
pub(crate) struct Deadline(Option<std::time::Instant>);

#[cfg(feature = "std")]
impl Deadline {
    pub(crate) fn after(limit: Option<Duration>) -> Self {
        Self(limit.and_then(|limit| std::time::Instant::now().checked_add(limit)))
    }

    pub(crate) fn has_passed(&self) -> bool {
        self.0
            .is_some_and(|deadline| std::time::Instant::now() >= deadline)
    }
}

/// A deadline that never comes.
#[cfg(not(feature = "std"))]
pub(crate) struct Deadline;

#[cfg(not(feature = "std"))]
impl Deadline {
    pub(crate) fn after(_: Option<Duration>) -> Self {
        Self
    }

    pub(crate) fn has_passed(&self) -> bool {
        false
    }
}
