//! What only a developer's build has.

#[cfg(doctest)]
mod manual;
#[cfg(all(debug_assertions, not(test)))]
mod precompiled;
