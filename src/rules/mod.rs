//! The rules that every entry point shares. Each has its one home here, and needs no heap.

pub(crate) mod margin;
pub(crate) mod norms;
pub(crate) mod offsets;
pub(crate) mod relaxed;
pub(crate) mod soft;
pub(crate) mod targets;
pub(crate) mod verdict;
