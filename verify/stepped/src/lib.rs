//! A deterministic scheduler over the map's own code.
//!
//! The crates in `verify/twins` compile the shipped sources with atomics that report each step,
//! so this needs no compiler flags and leaves the real crates as they are.

pub mod progress;

#[path = "../../adapter.rs"]
mod adapter;
mod execution;
mod scheduler;
mod schedules;

use dhash_bucket_line::Line;
use dhash_bucket_michael::Michael;
use dhash_bucket_skiplist::SkipList;
use dhash_bucket_waitfree::WaitFree;
use dhash_core::{Epoch, Seize};
use dhash_scenario::Kind;

use adapter::kind;
pub use execution::{TO_THE_END, Threads, Trial};
pub use scheduler::{Grain, Outcome, Status};

/// The cache-line bucket.
pub const LINE: Kind = kind::<Line>("line");
/// Michael's list.
pub const MICHAEL: Kind = kind::<Michael>("michael");
/// The skip list. Its library's atomics are not steps, but its comparisons of keys can be.
pub const SKIPLIST: Kind = kind::<SkipList>("skiplist");
/// The wait-free list.
pub const WAITFREE: Kind = kind::<WaitFree>("waitfree");
/// Every bucket, with the default reclaimer.
pub const BUCKETS: [Kind; 4] = [LINE, MICHAEL, SKIPLIST, WAITFREE];
/// The other reclaimers. seize takes all the coroutines for one thread, and so frees late.
pub const RECLAIMERS: [Kind; 2] =
    [kind::<Michael<Epoch>>("michael/epoch"), kind::<Line<Seize>>("line/seize")];

/// Makes each use of a key or value a place where a thread can be paused.
#[derive(Default)]
struct Probe(());

impl Probe {
    fn read(&self) {
        scheduler::pause_point();
    }

    fn write(&mut self) {}
}
