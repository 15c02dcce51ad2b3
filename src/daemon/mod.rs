//! Scheduling, storage, reload and HTTP.
