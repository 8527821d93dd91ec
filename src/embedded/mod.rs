//! Scaling with no heap.
