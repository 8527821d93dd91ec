//! The batch application.
