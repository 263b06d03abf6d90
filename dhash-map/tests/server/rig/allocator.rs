//! An allocator that counts each thread's bytes, and can run a test's code before each call.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

type Hook = &'static dyn Fn();

thread_local! {
    /// The bytes freed less the bytes allocated.
    static FREED: Cell<isize> = const { Cell::new(0) };
    static CALLS: Cell<usize> = const { Cell::new(0) };
    /// Allocations fail while `FREED` is below this.
    static FLOOR: Cell<isize> = const { Cell::new(isize::MIN) };
    static HOOK: Cell<Option<Hook>> = const { Cell::new(None) };
    static IN_SYSTEM: Cell<bool> = const { Cell::new(false) };
}

/// How many more bytes `work` frees than it allocates on this thread, if any. Dropping a small
/// `Epoch` map may free none: crossbeam allocates a bag as it lets a handle go, and frees that
/// with the last thread's handle.
pub(crate) fn bytes_freed(work: impl FnOnce()) -> usize {
    let before = FREED.get();
    work();
    FREED.get().wrapping_sub(before).try_into().unwrap_or(0)
}

/// How often `work` allocates or frees on this thread.
pub(crate) fn calls(work: impl FnOnce()) -> usize {
    let before = CALLS.get();
    work();
    CALLS.get() - before
}

/// Runs `work`, in which this thread cannot allocate more than `bytes` on balance.
pub(crate) fn with_budget<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    FLOOR.set(FREED.get() - bytes.cast_signed());
    let result = work();
    FLOOR.set(isize::MIN);
    result
}

/// Runs `hook` whenever this thread allocates or frees, except from inside the hook.
#[cfg(target_os = "linux")]
pub(crate) fn set_hook(hook: Option<Hook>) {
    HOOK.set(hook);
}

/// Whether this thread may hold one of the system allocator's locks.
#[cfg(target_os = "linux")]
pub(crate) fn is_in_system() -> bool {
    IN_SYSTEM.get()
}

fn observed<T>(freed: isize, call: impl FnOnce() -> T) -> T {
    if let Some(hook) = HOOK.take() {
        hook();
        HOOK.set(Some(hook));
    }
    FREED.set(FREED.get().wrapping_add(freed));
    CALLS.set(CALLS.get() + 1);
    // Volatile, because a signal handler reads it and the compiler knows that `malloc` does not.
    // SAFETY: the cell is this thread's.
    let mark = |inside| IN_SYSTEM.with(|cell| unsafe { cell.as_ptr().write_volatile(inside) });
    mark(true);
    let result = call();
    mark(false);
    result
}

fn within_budget(bytes: isize, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
    match FREED.get().saturating_sub(bytes) < FLOOR.get() {
        true => std::ptr::null_mut(),
        false => observed(-bytes, allocate),
    }
}

struct Observed;

#[global_allocator]
static ALLOCATOR: Observed = Observed;

// SAFETY: it passes each request to the system's allocator.
unsafe impl GlobalAlloc for Observed {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise is the same.
        within_budget(layout.size().cast_signed(), || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above. The default would touch every page.
        within_budget(layout.size().cast_signed(), || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        within_budget(size.cast_signed() - layout.size().cast_signed(), || unsafe {
            System.realloc(block, layout, size)
        })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: `alloc` took it from the system's allocator.
        observed(layout.size().cast_signed(), || unsafe { System.dealloc(block, layout) });
    }
}
