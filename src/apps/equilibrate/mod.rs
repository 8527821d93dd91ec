//! The equilibrate application.
