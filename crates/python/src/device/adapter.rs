//! A GPU as Python is told of it.

/// An adapter's name, back end, kind and driver, and whether it has `f64` and subgroups.
pub type Adapter = (String, String, String, String, bool, bool);
