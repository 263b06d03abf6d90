//! A checked model of memory, for executions that stay on one operating-system thread.
//!
//! During a [`Quarantine`], freed blocks are filled with [`POISON`] and are not reused, so a
//! use after free reads poison, a second free is seen, and blocks never freed are counted.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr;
use std::sync::atomic::{AtomicU64, Ordering};

/// Every byte of freed memory. Eight of them are no address, count or word of tags in use.
pub const POISON: u8 = 1;

/// The global allocator of a test that uses [`Quarantine`].
#[derive(Debug)]
pub struct CheckedAllocator;

/// Stands just before every block.
struct Header {
    /// The quarantine during which the block was made, or zero.
    made_in: u64,
    freed: bool,
    /// The block freed before this one, and this one's layout.
    earlier: *mut u8,
    layout: Layout,
}

struct Books {
    /// The quarantine in force, or zero.
    current: Cell<u64>,
    live: Cell<usize>,
    freed_twice: Cell<usize>,
    last_freed: Cell<*mut u8>,
}

thread_local! {
    static BOOKS: Books = const {
        Books {
            current: Cell::new(0),
            live: Cell::new(0),
            freed_twice: Cell::new(0),
            last_freed: Cell::new(ptr::null_mut()),
        }
    };
}

/// The layout of a block with its header, and the block's offset in it.
fn with_header(layout: Layout) -> Option<(Layout, usize)> {
    Layout::new::<Header>().extend(layout).ok()
}

fn header(block: *mut u8) -> *mut Header {
    block.cast::<Header>().wrapping_sub(1)
}

/// # Safety
///
/// `block` is from [`CheckedAllocator`] and is no longer in use.
unsafe fn release(block: *mut u8) {
    // SAFETY: `alloc` wrote the header, and got the memory with this layout and offset.
    unsafe {
        let (whole, offset) = with_header((*header(block)).layout).unwrap_unchecked();
        System.dealloc(block.sub(offset), whole);
    }
}

// SAFETY: blocks come from `System`, and go back to it only after they have been freed.
unsafe impl GlobalAlloc for CheckedAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let Some((whole, offset)) = with_header(layout) else { return ptr::null_mut() };
        // SAFETY: the layout includes a header, so it is not empty.
        let start = unsafe { System.alloc(whole) };
        if start.is_null() {
            return start;
        }
        let made_in = BOOKS.with(|books| {
            books.live.update(|live| live + usize::from(books.current.get() != 0));
            books.current.get()
        });
        let block = start.wrapping_add(offset);
        let fresh = Header { made_in, freed: false, earlier: ptr::null_mut(), layout };
        // SAFETY: the offset is at least a header's size, and a multiple of its alignment.
        unsafe { header(block).write(fresh) };
        block
    }

    unsafe fn dealloc(&self, block: *mut u8, _: Layout) {
        // SAFETY: the header is ours until the block is released, and so is a freed block.
        BOOKS.with(|books| unsafe {
            let header = header(block);
            if books.current.get() == 0 {
                release(block);
            } else if (*header).freed {
                books.freed_twice.update(|count| count + 1);
            } else {
                let made_now = (*header).made_in == books.current.get();
                books.live.update(|live| live - usize::from(made_now));
                (*header).freed = true;
                (*header).earlier = books.last_freed.replace(block);
                block.write_bytes(POISON, (*header).layout.size());
            }
        });
    }
}

/// Checks this thread's allocations until it is dropped.
#[derive(Debug)]
pub struct Quarantine(std::marker::PhantomData<*mut ()>);

impl Quarantine {
    /// Panics unless [`CheckedAllocator`] is the global allocator.
    pub fn begin() -> Self {
        static QUARANTINES: AtomicU64 = AtomicU64::new(1);
        BOOKS.with(|books| {
            books.current.set(QUARANTINES.fetch_add(1, Ordering::Relaxed));
            books.live.set(0);
            books.freed_twice.set(0);
            drop(std::hint::black_box(Box::new(0u8)));
            assert!(!books.last_freed.get().is_null(), "the checked allocator is not in use");
        });
        Self(std::marker::PhantomData)
    }

    /// The blocks made since it began that have not been freed.
    pub fn live_blocks(&self) -> usize {
        BOOKS.with(|books| books.live.get())
    }

    /// How many times a freed block has been freed again.
    pub fn double_frees(&self) -> usize {
        BOOKS.with(|books| books.freed_twice.get())
    }
}

impl Drop for Quarantine {
    fn drop(&mut self) {
        BOOKS.with(|books| {
            books.current.set(0);
            let mut block = books.last_freed.replace(ptr::null_mut());
            while !block.is_null() {
                // SAFETY: `dealloc` put it on the list, once.
                unsafe {
                    let earlier = (*header(block)).earlier;
                    release(block);
                    block = earlier;
                }
            }
        });
    }
}
