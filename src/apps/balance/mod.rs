//! The balance application.
