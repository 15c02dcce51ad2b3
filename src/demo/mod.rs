//! The demo service and its load.
