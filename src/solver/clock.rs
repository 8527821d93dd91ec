//! The time limit. Where there is no clock, options with a limit are refused.

use core::time::Duration;

/// Whether `std` is there and can tell the time. In a browser it panics when asked.
pub(crate) const HAS_CLOCK: bool = cfg!(all(
    feature = "std",
    not(all(target_family = "wasm", target_os = "unknown"))
));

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

    /// The time that is left.
    #[cfg(feature = "gpu")]
    pub(crate) fn left(&self) -> Option<Duration> {
        (self.0).map(|deadline| deadline.saturating_duration_since(std::time::Instant::now()))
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
