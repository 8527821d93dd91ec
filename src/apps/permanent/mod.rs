//! The permanent application.
