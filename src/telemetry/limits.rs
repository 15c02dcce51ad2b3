//! The most that is read from a source. Each is above what real services bring, and bounds memory or time.

/// Bytes of one page, after decompression.
pub const PAGE_BYTES: usize = 128 << 20;
/// Bytes of one line of a page.
pub const LINE_BYTES: usize = 1 << 20;
/// Bytes of one answer of the query API, after decompression.
pub const ANSWER_BYTES: usize = 512 << 20;
/// Selected series on one page.
pub const PAGE_SERIES: usize = 200_000;
/// Series in one answer of the query API.
pub const ANSWER_SERIES: usize = 2_000_000;
/// Series remembered for one system. A histogram counts as one.
pub const SYSTEM_SERIES: usize = 200_000;
/// Buckets of one histogram.
pub const BUCKETS: usize = 512;
/// Classes of one system, before the small ones are folded.
pub const CLASSES: usize = 5_000;
/// Systems of one daemon.
pub const SYSTEMS: usize = 20_000;
/// Systems of one `for_each`.
pub const FLEET_SYSTEMS: usize = 10_000;
/// Pages of one source.
pub const REPLICAS: usize = 1_000;
