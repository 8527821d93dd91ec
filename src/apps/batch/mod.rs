//! Many scaling problems of one shape, solved together.

pub(crate) mod device;
