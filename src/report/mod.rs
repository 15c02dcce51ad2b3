//! An assessment as metrics, JSON, a table or a page.

pub mod table;
