//! Grace periods from the `crossbeam-epoch` crate.

use std::cell::RefCell;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex, Weak};

use crossbeam_epoch::{Collector, Guard, LocalHandle};

use super::Reclaimer;
use super::markers::Markers;
use super::sealed::{GracePeriods, Library};
use crate::sync::Ordering::{Relaxed, SeqCst};
use crate::sync::fence;

/// A thread keeps handles for up to this many maps, and uses its slot in any others. A handle takes
/// 2 KB, and the thread cannot be told when its map is dropped elsewhere.
const MAX_HANDLES: usize = 8;
/// crossbeam runs a deferred call once the epoch has advanced twice.
const ADVANCES: usize = 3;

thread_local! {
    /// A handle is not `Send`, so it lives with its thread and not with its map. It never holds
    /// a key or a value, so it does no harm by outliving the map.
    static HANDLES: RefCell<Vec<Handle>> = const { RefCell::new(Vec::new()) };
}

struct Handle {
    map: Weak<Shared>,
    local: LocalHandle,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.map.upgrade().inspect(|map| _ = map.exits.fetch_add(1, Relaxed));
    }
}

/// Reclamation with the [`crossbeam_epoch`] crate, with one collector for each map.
///
/// Each guard costs a memory fence, and no grace period needs `membarrier`.
#[derive(Debug)]
pub struct Epoch(Arc<Shared>);

impl Default for Epoch {
    fn default() -> Self {
        let (collector, markers, spare, exits) = Default::default();
        Self(Arc::new_cyclic(|this| Shared {
            this: this.clone(),
            collector,
            markers,
            spare,
            exits,
        }))
    }
}

#[derive(Debug)]
struct Shared {
    this: Weak<Self>,
    collector: Collector,
    markers: Markers,
    /// For threads with no handle. A new one each time would pile up behind a long guard.
    spare: Mutex<Option<SpareHandle>>,
    /// The handles dropped since a `flush` last succeeded. Each leaves a bag in crossbeam's queue.
    exits: AtomicUsize,
}

#[derive(Debug)]
struct SpareHandle(LocalHandle);

// SAFETY: a handle is not `Send` because it shares plain counters with its guards. This one's guards
// end before its mutex is unlocked, and it defers only markers, which are `Send`.
unsafe impl Send for SpareHandle {}

impl Shared {
    /// `None` if the thread has no room for another handle, is exiting, or has come back here from
    /// inside the allocator.
    #[inline]
    fn with_handle<T>(&self, work: impl FnOnce(&LocalHandle) -> T) -> Option<T> {
        let result = HANDLES.try_with(|handles| {
            let mut handles = handles.try_borrow_mut().ok()?;
            if let Some(handle) = handles.iter().find(|it| it.map.ptr_eq(&self.this)) {
                return Some(work(&handle.local));
            }
            handles.retain(|it| it.map.strong_count() > 0);
            if handles.len() == MAX_HANDLES {
                return None;
            }
            handles.push(Handle { map: self.this.clone(), local: self.collector.register() });
            handles.last().map(|handle| work(&handle.local))
        });
        result.ok().flatten()
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        let _ = HANDLES.try_with(|handles| {
            if let Ok(mut handles) = handles.try_borrow_mut() {
                handles.retain(|it| it.map.strong_count() > 0);
            }
        });
    }
}

impl Reclaimer for Epoch {}

// SAFETY: the guards are those of the collector that `horizon` asks.
unsafe impl GracePeriods for Epoch {
    type Guard = Guard;

    fn library(&self) -> Option<Arc<dyn Library>> {
        Some(self.0.clone())
    }

    /// It declines a second guard, which would stay in the first one's epoch.
    #[inline]
    unsafe fn enter(&self) -> Option<Guard> {
        self.0.with_handle(|handle| (!handle.is_pinned()).then(|| handle.pin())).flatten()
    }

    fn refresh(guard: &mut Guard) {
        guard.repin();
        // `repin` has no fence, so later loads could come before its read of the epoch. If this
        // comes before the fence of crossbeam's `flush` in `horizon`, the guard has read no later epoch than
        // the marker's. If it comes after, the guard sees all that was unlinked before the marker.
        fence(SeqCst);
    }
}

// SAFETY: crossbeam runs a deferred call only after the guards then pinned are gone, and both
// pinning and flushing include a `SeqCst` fence.
unsafe impl Library for Shared {
    fn horizon(&self, wanted: u64, now: u64, is_flushing: bool) -> u64 {
        let advance = |handle: &LocalHandle| {
            if let Some(marker) = self.markers.next(now) {
                let guard = handle.pin();
                guard.defer(move || marker.reach());
                // Otherwise it could stay in this handle's bag, and nobody would post it again.
                guard.flush();
            }
            // Each flush collects only a few of crossbeam's bags, so it goes on while that helps.
            let can_finish = is_flushing && !handle.is_pinned();
            let left_behind = if can_finish { self.exits.swap(0, Relaxed) } else { 0 };
            let mut tries = ADVANCES + left_behind;
            while tries > 0 && !self.markers.is_past(wanted) {
                let before = self.markers.horizon();
                handle.pin().flush();
                tries =
                    if self.markers.horizon() == before { tries - 1 } else { tries.max(ADVANCES) };
            }
            if tries == 0 {
                self.exits.fetch_add(left_behind, Relaxed);
            }
        };
        if !self.markers.is_past(wanted)
            && self.with_handle(advance).is_none()
            && let Ok(mut spare) = self.spare.try_lock()
        {
            advance(&spare.get_or_insert_with(|| SpareHandle(self.collector.register())).0);
        }
        self.markers.horizon()
    }
}
