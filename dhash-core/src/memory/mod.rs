//! A map's memory: where nodes come from, and where they wait after they are unlinked.

mod array;
mod garbage;
mod pool;

use std::alloc::{self, Layout};
use std::ptr::{self, NonNull};

use crate::sync::uncounted::AtomicPtr;
use crate::sync::{MODELLED, Ordering, Stack, prefetch};
use crate::thread::{Current, PerThread};
use crate::writer::Writer;
use pool::Pool;

pub(crate) use array::Array;
pub(crate) use garbage::{Garbage, Salvage};

/// Sanitizers and models see a use after free only if every cell is an allocation of its own.
pub(crate) const POOLED: bool = !(cfg!(dhash_sanitize) || MODELLED);

/// What a cell holds.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Node,
    Value,
}

pub(crate) struct Heap {
    locals: PerThread<Local>,
    pools: [Pool; 2],
    /// Garbage that a panic left in doubt, which runs only when the map is dropped.
    orphans: Stack<Garbage>,
}

#[derive(Default)]
struct Local {
    /// Null while its thread is using it, or after another has taken it away.
    stash: AtomicPtr<Stash>,
    writer: Writer,
}

#[derive(Default)]
#[repr(align(64))]
struct Stash {
    cells: [Vec<NonNull<u8>>; 2],
    garbage: Vec<Garbage>,
}

impl Local {
    #[inline]
    fn take_stash(&self) -> Option<Box<Stash>> {
        // Acquire pairs with the release in `with_stash`.
        let stash = self.stash.swap(ptr::null_mut(), Ordering::Acquire);
        // SAFETY: `with_stash` boxed it, and the swap made this thread its only owner.
        (!stash.is_null()).then(|| unsafe { Box::from_raw(stash) })
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        self.take_stash();
    }
}

impl Heap {
    pub(crate) fn new(node: Layout, value: Layout) -> Self {
        let pools = [Pool::new(node), Pool::new(value)];
        Self { locals: PerThread::default(), pools, orphans: Stack::default() }
    }

    #[inline(always)]
    pub(crate) fn local(&self) -> LocalHeap<'_> {
        LocalHeap { heap: self, local: self.locals.current() }
    }

    /// The bookkeeping of every thread that has written to the map.
    pub(crate) fn writers(&self) -> impl Iterator<Item = &Writer> {
        self.locals.iter().map(|local| &local.writer)
    }

    #[cold]
    pub(crate) fn orphan(&self, garbage: impl IntoIterator<Item = Garbage>) {
        garbage.into_iter().for_each(|job| self.orphans.push(job));
    }

    /// Takes all the garbage that is not in a sealed bag, orphans last, for a map that is
    /// being dropped.
    pub(crate) fn take_unsealed(&mut self) -> impl Iterator<Item = Garbage> {
        let stashes = self.locals.iter().filter_map(Local::take_stash);
        stashes.flat_map(|stash| stash.garbage).chain(self.orphans.take_all())
    }

    /// Ends the salvage of a map that is being dropped, whose pools go as a whole.
    pub(crate) fn discard(&self, mut salvage: Salvage) {
        self.discard_cells(&mut salvage);
        salvage.resume_panic();
    }

    pub(crate) fn discard_cells(&self, salvage: &mut Salvage) {
        self.free_unpooled(salvage);
        salvage.cells.iter_mut().for_each(Vec::clear);
    }

    fn free_unpooled(&self, salvage: &mut Salvage) {
        if POOLED {
            return;
        }
        for (pool, cells) in self.pools.iter().zip(&mut salvage.cells) {
            for cell in cells.drain(..) {
                // SAFETY: `allocate` made it with this layout, and its job has freed it.
                unsafe { alloc::dealloc(cell.as_ptr(), pool.cell()) };
            }
        }
    }
}

/// The current thread's access to a [`Heap`].
pub(crate) struct LocalHeap<'a> {
    heap: &'a Heap,
    local: Current<'a, Local>,
}

impl LocalHeap<'_> {
    #[inline]
    pub(crate) fn writer(&self) -> &Writer {
        &self.local.writer
    }

    /// Memory for one node or one value. It returns through a [`Salvage`].
    #[inline]
    pub(crate) fn allocate(&self, kind: Kind) -> NonNull<u8> {
        let pool = &self.heap.pools[kind as usize];
        if !POOLED {
            // SAFETY: a cell is never zero-sized.
            return NonNull::new(unsafe { alloc::alloc(pool.cell()) })
                .unwrap_or_else(|| alloc::handle_alloc_error(pool.cell()));
        }
        self.with_stash(|stash| {
            let cache = &mut stash.cells[kind as usize];
            loop {
                match cache.pop() {
                    Some(cell) => {
                        // The atomics that publish a cell would wait for its cache miss.
                        cache.last().inspect(|next| prefetch(next.as_ptr()));
                        return cell;
                    }
                    None => pool.refill(cache),
                }
            }
        })
    }

    /// Takes back a cell that no other thread has seen.
    pub(crate) fn unallocate(&self, kind: Kind, cell: NonNull<u8>) {
        let mut salvage = Salvage::default();
        salvage.free(kind, cell);
        self.recycle(salvage);
    }

    #[inline]
    pub(crate) fn retire(&self, garbage: Garbage) {
        self.retire_with(|bag| bag.push(garbage));
    }

    /// Retires the jobs that `add` pushes. They stay together and in order.
    #[inline]
    pub(crate) fn retire_with(&self, add: impl FnOnce(&mut Vec<Garbage>)) {
        self.with_stash(|stash| add(&mut stash.garbage));
    }

    /// Takes what this thread has retired.
    pub(crate) fn take_garbage(&self) -> Vec<Garbage> {
        self.with_stash(|stash| {
            let room = stash.garbage.len().min(256);
            std::mem::replace(&mut stash.garbage, Vec::with_capacity(room))
        })
    }

    /// Puts salvaged cells back into use, then lets a destructor's panic go on.
    pub(crate) fn recycle(&self, mut salvage: Salvage) {
        self.heap.free_unpooled(&mut salvage);
        self.with_stash(|stash| {
            stash.garbage.append(&mut salvage.postponed);
            for (kind, pool) in self.heap.pools.iter().enumerate() {
                stash.cells[kind].append(&mut salvage.cells[kind]);
                pool.skim(&mut stash.cells[kind]);
            }
        });
        salvage.resume_panic();
    }

    /// Takes over every thread's garbage and returns their cached cells to the pools, so that
    /// an idle or exited thread holds nothing back.
    pub(crate) fn gather(&self) {
        self.with_stash(|mine| {
            for mut theirs in self.heap.locals.iter().filter_map(Local::take_stash) {
                mine.garbage.append(&mut theirs.garbage);
                for (mine, theirs) in mine.cells.iter_mut().zip(&mut theirs.cells) {
                    mine.append(theirs);
                }
            }
            for (pool, cache) in self.heap.pools.iter().zip(&mut mine.cells) {
                pool.trim(cache);
            }
        });
    }

    /// `work` runs no user code, so it neither panics nor comes back here.
    #[inline(always)]
    fn with_stash<T>(&self, work: impl FnOnce(&mut Stash) -> T) -> T {
        let stash = Box::into_raw(self.local.take_stash().unwrap_or_else(new_stash));
        // SAFETY: just unboxed.
        let result = work(unsafe { &mut *stash });
        self.local.stash.store(stash, Ordering::Release);
        result
    }
}

#[cold]
#[inline(never)]
fn new_stash() -> Box<Stash> {
    Box::default()
}
