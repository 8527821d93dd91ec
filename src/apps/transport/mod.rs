//! The transport application.
