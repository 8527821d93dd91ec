//! Bounds on how far the log-factors of a scaling lie from zero.
//!
//! They come from Allen-Zhu, Li, Oliveira and Wigderson, *Much Faster Algorithms for Matrix
//! Scaling* (FOCS 2017), whose four methods are [`Method::Scaling0`](crate::Method::Scaling0) to
//! [`Method::Scaling3`](crate::Method::Scaling3). Those methods take such a bound as their
//! diameter. These are worst cases: without one the methods find their own, and are faster.

mod accelerated;
mod ball;
mod bounds;
mod cut;
mod first_order;
mod hessian;
mod model;
mod region;
mod rounds;
#[cfg(feature = "alloc")]
mod sampled;
mod scaling0;
mod scaling123;
mod second_order;
#[cfg(test)]
mod tests;
mod weights;

pub use bounds::{asymptotic_diameter, exact_diameter, positive_diameter};
#[cfg(feature = "alloc")]
pub(crate) use sampled::Sampled;
pub(crate) use scaling0::Scaling0;
pub(crate) use scaling123::{Scaling1, Scaling2, Scaling3};
