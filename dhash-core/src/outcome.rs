//! What a `compute` closure asks for, and what came of it.

/// What a `compute` closure wants done with an entry.
#[derive(Debug, PartialEq, Eq)]
pub enum Operation<V, T> {
    /// Store this value, in place of the present one if there is one.
    Insert(V),
    /// Remove the entry. Asking for this when there is none panics.
    Remove,
    /// Change nothing, and give this back.
    Abort(T),
}

/// What `compute` did.
#[derive(Debug, PartialEq, Eq)]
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
