//! What a block's tag can say besides that it is in use. No lane frees a block that has a mark.

/// It has a name, whose record is the block before it.
pub const NAMED: u64 = 1;
/// It is that record.
pub const NAME: u64 = 1 << 1;
/// It holds the part of a transaction's log that did not fit the latch.
pub const SPILL: u64 = 1 << 2;
/// A latch in it has been used.
pub const LATCHED: u64 = 1 << 3;
/// An open transaction frees it if it commits.
pub const DOOMED: u64 = 1 << 4;
/// An open transaction frees it unless it commits.
pub const FRESH: u64 = 1 << 5;

/// Those of the library's own records, which are neither counted nor walked.
pub const RECORDS: u64 = NAME | SPILL;
/// Those that are part of an area's value.
pub const OF_VALUE: u64 = NAMED | NAME;
