//! The time since a job began. Where there is no clock, options with a time limit are refused.

use core::time::Duration;

/// Whether `std` is there and can tell the time. In a browser it panics when asked.
pub(super) const HAS_CLOCK: bool = cfg!(all(
    feature = "std",
    not(all(target_family = "wasm", target_os = "unknown"))
));

pub(super) struct Clock {
    #[cfg(feature = "std")]
    start: Option<std::time::Instant>,
}

impl Clock {
    pub(super) fn start() -> Self {
        Self {
            #[cfg(feature = "std")]
            start: HAS_CLOCK.then(std::time::Instant::now),
        }
    }

    #[cfg(feature = "std")]
    pub(super) fn elapsed(&self) -> Option<Duration> {
        self.start.map(|start| start.elapsed())
    }

    #[cfg(not(feature = "std"))]
    pub(super) fn elapsed(&self) -> Option<Duration> {
        None
    }
}
