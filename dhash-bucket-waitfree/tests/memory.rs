//! What the bucket allocates. One test, since the counts are the whole process's.

use std::alloc::{GlobalAlloc, Layout, System};
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use dhash_bucket_waitfree::WaitFree;
use dhash_core::DHashMap;

struct Counting;

static HELD: AtomicUsize = AtomicUsize::new(0);

// SAFETY: it passes every call on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HELD.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        HELD.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(memory, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[derive(Default)]
struct Constant;

impl Hasher for Constant {
    fn finish(&self) -> u64 {
        0
    }

    fn write(&mut self, _: &[u8]) {}
}

/// Fills and empties one bucket under one guard, and returns the bytes then held per write.
fn garbage_per_write(keys: usize) -> usize {
    let before = HELD.load(Relaxed);
    let map = DHashMap::<usize, (), WaitFree>::builder()
        .hasher(BuildHasherDefault::<Constant>::default())
        .auto_resize(false)
        .auto_rehash(false)
        .build();
    let pinned = map.pin();
    assert!((0..keys).all(|key| pinned.try_insert(key, ()).is_ok()));
    // A stride that is prime to the count removes from all over the list.
    assert!((0..keys).all(|key| pinned.remove(&(key * 7919 % keys)).is_some()));
    (HELD.load(Relaxed) - before) / (2 * keys)
}

#[test]
fn a_long_bucket_leaves_constant_garbage_per_write_and_none_in_the_end() {
    let short = garbage_per_write(500);
    let before = HELD.load(Relaxed);
    let long = garbage_per_write(if cfg!(miri) { 1000 } else { 10_000 });
    assert!(long < 300 && long < 2 * short, "{short} bytes, then {long}");
    // The test harness may allocate a little meanwhile.
    assert!(HELD.load(Relaxed) < before + 4096);
}
