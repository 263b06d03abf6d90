//! Rayon's traits, and the parallel iterators.

mod boxed;
mod collect;
pub mod map;
pub mod set;

/// Empty, as in dashmap. A read-only view has the iterators of [`map`].
pub mod read_only {}
