//! Matrix and table files.
