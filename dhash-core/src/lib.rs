//! The engine behind `dhash-map`: the [`Bucket`](bucket::Bucket) trait, the rebuild protocol,
//! the generic map and set, and the reclaimers.
//!
//! Depend on this crate to write a bucket, and on `dhash-map` to use a map.

pub mod bucket;
pub mod sync;

mod guard;
mod hash;
mod len;
mod memory;
mod node;
mod outcome;
mod policy;
mod raw;
mod reclaim;
mod report;
mod table;
mod thread;
mod unwind;
mod writer;

pub use equivalent::{Comparable, Equivalent};
pub use guard::{Guard, LocalGuard, OwnedGuard};
pub use hash::{DefaultHasher, DefaultState};
pub use outcome::{Compute, Operation};
pub use reclaim::{Asymmetric, Epoch, Reclaimer, Seize};
pub use report::{RebuildCause, RebuildError, RebuildReport, Stats};
