//! The methods of Allen-Zhu, Li, Oliveira and Wigderson, *Much Faster Algorithms for Matrix
//! Scaling* (FOCS 2017).

mod first_order;
mod region;
mod scaling0;

pub(crate) use scaling0::Scaling0;
pub(crate) use scaling0::{Scaling0 as Scaling1, Scaling0 as Scaling2, Scaling0 as Scaling3};
