//! The means to drive and measure the maps.

pub(crate) mod allocator;
mod crowd;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
pub(crate) mod instructions;
#[cfg(target_os = "linux")]
pub(crate) mod preempted;
#[cfg(target_os = "linux")]
pub(crate) mod process;

use std::ops::{Deref, Range};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub(crate) use crowd::Crowd;
pub(crate) use dhash_test_maps::GuardKind::{self, Local, Nested, Owned};
use dhash_test_maps::{DHASH_TEST_MAPS, Pinned, Sizing, Subject};
pub(crate) use dhash_test_maps::{EVERY, Kind, NUMBERS};

pub(crate) const GUARDS: [GuardKind; 3] = [Local, Owned, Nested];

/// The most old values that may wait for each writing thread, when no guard is in the way.
pub(crate) const GARBAGE_PER_WRITER: usize = 64;

/// Tests take turns, because the number of threads in the process is part of what they test.
pub(crate) fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `check` on each kind of map, and then names all the kinds on which it failed.
#[track_caller]
pub(crate) fn on_each(
    kinds: impl IntoIterator<Item = &'static Kind>,
    mut check: impl FnMut(&'static Kind),
) {
    let mut failures = String::new();
    for kind in kinds {
        if let Err(message) = (DHASH_TEST_MAPS.catch)(&mut || check(kind)) {
            failures += &format!("\n  on {}: {message}", kind.name);
        }
    }
    assert!(failures.is_empty(), "{failures}");
}

/// A handle to a map of any kind.
#[derive(Clone)]
pub(crate) struct Map(pub(crate) Arc<dyn Subject>);

impl Map {
    pub(crate) fn new(kind: &Kind) -> Self {
        Self((kind.build)(Sizing::Automatic))
    }

    pub(crate) fn fixed(kind: &Kind, buckets: usize) -> Self {
        Self((kind.build)(Sizing::Fixed(buckets)))
    }

    /// A map of these keys, with no rebuild under way and no garbage.
    pub(crate) fn filled(kind: &Kind, keys: Range<u64>) -> Self {
        let map = Self::new(kind);
        keys.for_each(|key| map.insert(key));
        map.finish_rebuild();
        map.flush();
        map
    }

    pub(crate) fn finish_rebuild(&self) {
        while self.help_rebuild(usize::MAX) {
            std::thread::yield_now();
        }
    }

    /// Takes a guard that keeps the map alive.
    pub(crate) fn hold(&self, guard: GuardKind) -> Held {
        // SAFETY: `Held` drops the guard before its handle to the map.
        let map: &'static dyn Subject = unsafe { &*Arc::as_ptr(&self.0) };
        Held { pinned: map.pin(guard), _map: self.clone() }
    }

    /// Drops the map, and returns the bytes that it owned.
    pub(crate) fn weigh(self) -> usize {
        assert_eq!(Arc::strong_count(&self.0), 1, "another handle keeps the map alive");
        // These keep the allocations that are not the map's own.
        let _kept = (Arc::downgrade(&self.0), Arc::clone(self.token()));
        allocator::bytes_freed(|| drop(self))
    }
}

impl Deref for Map {
    type Target = dyn Subject;

    fn deref(&self) -> &Self::Target {
        &*self.0
    }
}

pub(crate) struct Held {
    pinned: Box<dyn Pinned>,
    _map: Map,
}

impl Deref for Held {
    type Target = dyn Pinned;

    fn deref(&self) -> &Self::Target {
        &*self.pinned
    }
}
