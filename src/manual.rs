//! Runs the Rust examples of the README and the manual as doctests.

macro_rules! pages {
    ($($page:ident)*) => {$(
        #[doc = include_str!(concat!("../docs/", stringify!($page), ".md"))]
        mod $page {}
    )*};
}

#[doc = include_str!("../README.md")]
mod readme {}

pages!(balancing batches diagnosis equilibration exact firmware gradients library margins paper permanent sdd transport);
