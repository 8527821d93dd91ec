//! Views of other crates' matrices.
