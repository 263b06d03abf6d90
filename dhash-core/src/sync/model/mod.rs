//! Test builds only: what a scheduler or a model checker needs to control the map.
//!
//! With `cfg(dhash_stepped)` every atomic operation first calls a hook, and with
//! `cfg(dhash_loom)` it is loom's. Either way the modelled threads are coroutines on one
//! operating-system thread, and a map must stay on that thread.

mod atomics;
pub(crate) mod barrier;
#[cfg(dhash_loom)]
mod loom;
#[cfg(not(dhash_loom))]
mod stepped;

use std::cell::Cell;
use std::hash::{BuildHasher, DefaultHasher, Hasher};

#[cfg(dhash_loom)]
use self::loom as backend;
#[cfg(not(dhash_loom))]
use stepped as backend;

#[cfg(dhash_loom)]
pub use self::loom::{explore_memory_layer, stop_exploring};
pub use atomics::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
pub use backend::fence;
pub(crate) use backend::wait;
#[cfg(not(dhash_loom))]
pub use stepped::{Step, is_in_core, set_hook};

/// The most threads that a model may have.
pub const MAX_THREADS: usize = 16;

backend::thread_local! {
    #[allow(clippy::missing_const_for_thread_local, reason = "loom's macro has no const form")]
    static THREAD: Cell<usize> = Cell::new(0);
}

thread_local! {
    static SEED: Cell<u64> = const { Cell::new(0) };
}

/// Begins an execution. The secrets that maps draw from now on depend only on `seed`.
pub fn reset(seed: u64) {
    // The first default hasher of a process draws one secret more than later ones.
    crate::DefaultState::default();
    SEED.set(seed << 32);
    crate::thread::Local::reset_all();
}

/// Gives the running coroutine its thread index, which is below [`MAX_THREADS`].
pub fn become_thread(index: usize) {
    THREAD.with(|thread| thread.set(index));
}

pub(crate) fn thread() -> usize {
    THREAD.with(Cell::get)
}

/// SipHash under the next key of a repeatable series.
#[derive(Clone)]
pub(crate) struct RandomState(u64);

impl RandomState {
    pub(crate) fn new() -> Self {
        Self(SEED.replace(SEED.get().wrapping_add(1)))
    }
}

impl BuildHasher for RandomState {
    type Hasher = DefaultHasher;

    fn build_hasher(&self) -> DefaultHasher {
        let mut hasher = DefaultHasher::new();
        hasher.write_u64(self.0);
        hasher
    }
}
