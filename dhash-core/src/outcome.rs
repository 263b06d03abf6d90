//! What a conditional write asks for, and what came of it.
//!
//! These are exhaustive, as papaya's are, so that a `match` written for it compiles.

use std::error::Error;
use std::fmt;

/// What a `compute` closure wants done with an entry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Operation<V, T> {
    /// Store this value, in place of the present one if there is one.
    Insert(V),
    /// Remove the entry. Asking for this when there is none panics.
    Remove,
    /// Change nothing, and give this back.
    Abort(T),
}

/// What `compute` did.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Compute<'g, K, V, T> {
    /// The key was absent, and now has this entry.
    Inserted(&'g K, &'g V),
    /// The value was replaced.
    Updated {
        /// The entry before.
        old: (&'g K, &'g V),
        /// The entry after.
        new: (&'g K, &'g V),
    },
    /// This entry was removed.
    Removed(&'g K, &'g V),
    /// The closure chose [`Operation::Abort`].
    Aborted(T),
}

/// The error of `try_insert`: the key already has a value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OccupiedError<'g, V> {
    /// The value that the key has.
    pub current: &'g V,
    /// The value that was offered.
    pub not_inserted: V,
}

impl<V> fmt::Display for OccupiedError<'_, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the key already has a value")
    }
}

impl<V: fmt::Debug> Error for OccupiedError<'_, V> {}
