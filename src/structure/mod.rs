//! Whether a scaling exists, and why.
