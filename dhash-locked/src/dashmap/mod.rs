//! The paths, names and signatures of dashmap 6, on the locked map and set.
//!
//! A program that is written for dashmap needs one more line:
//!
//! ```
//! use dhash_map::dashmap;
//!
//! use dashmap::DashMap;
//! use dashmap::mapref::one::Ref;
//!
//! let stock = DashMap::new();
//! *stock.entry("bolts").or_insert(0) += 10;
//! let bolts: Ref<'_, &str, u32> = stock.get("bolts").unwrap();
//!
//! // The locked map's own methods are in reach too.
//! stock.rebuild().buckets(100).run().unwrap();
//! assert_eq!((*bolts, stock.stats().len), (10, 1));
//! ```
//!
//! The features `serde` and `rayon` add what dashmap's do. There is no `raw-api`, because there
//! are no shards. Each entry has its own lock, and
//! [`LockedDHashMap`](crate::LockedDHashMap#what-can-wait) says which calls can wait.
//!
//! # Why most of these types are not aliases
//!
//! - [`DashMap::new`] must choose `RandomState`, and lookups must ask for `K: Borrow<Q>`. Under the
//!   locked map's `Equivalent`, the compiler infers other types and coerces other arguments.
//! - An [`OccupiedEntry`] owns the key that was passed in, to give it back or to store it.
//! - Programs implement one trait for several kinds of reference, so each kind must be a type of
//!   its own. Any method or trait that dashmap's lacks, even `Debug`, would hide the value's.
//! - The iterators have other type parameters, and yield those references.

#![forbid(unsafe_code)]
#![allow(missing_debug_implementations, reason = "the types have the traits that dashmap's have")]

mod capacity;
mod clone;
pub mod iter;
pub mod iter_set;
mod map;
pub mod mapref;
mod operators;
#[cfg(feature = "rayon")]
pub mod rayon;
mod read_only;
#[cfg(feature = "serde")]
mod serde;
mod set;
pub mod setref;
mod traits;

pub use map::{DashMap, Map, TryReserveError};
pub use mapref::entry::{Entry, OccupiedEntry, VacantEntry};
pub use read_only::ReadOnlyView;
pub use set::DashSet;

/// The outcome of a lookup that does not wait.
pub mod try_result {
    pub use crate::TryResult;
}
