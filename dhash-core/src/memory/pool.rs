//! A lock-free pool of equal-sized cells.
//!
//! Cells are cut from blocks, and each block has an atomic bitmap of its free cells. A writer
//! takes the free cells of one word at a time. The list of blocks is a [`Directory`], which is
//! replaced by compare-and-swap and, like an emptied block, freed after a grace period.

use std::alloc::Layout;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use super::block::{Block, Run, WORD};
use super::directory::{Directory, place_for, position};
use super::{Cursor, Deferred, Kind, OrderedCursor};
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sync::uncounted::AtomicPtr;

/// The first block has about this many bytes of cells.
const FIRST_BYTES: usize = 256;
/// A pool doubles until it has this many cells, and then grows by a quarter.
const DOUBLES_UP_TO: usize = 256;

/// Each `unsafe` method needs a guard of the pool's map to be held, or the map to be unshared.
pub(crate) struct Pool {
    directory: AtomicPtr<Directory>,
    /// The address of the block that was taken from last. Only a hint.
    current: AtomicUsize,
    /// The number of blocks that have been made.
    made: AtomicU64,
    size: usize,
    align_bits: u8,
    kind: Kind,
    /// Whether a block may have become all free since the last [`trim`](Self::trim).
    has_empty_block: AtomicBool,
    /// Whether that left an empty block.
    has_spare_block: AtomicBool,
}

impl Pool {
    pub(crate) fn new(kind: Kind, cell: Layout) -> Self {
        Self {
            directory: AtomicPtr::default(),
            current: AtomicUsize::new(0),
            made: AtomicU64::new(0),
            size: cell.size(),
            align_bits: cell.align().trailing_zeros() as u8,
            kind,
            has_empty_block: AtomicBool::new(false),
            has_spare_block: AtomicBool::new(false),
        }
    }

    #[inline]
    pub(super) fn cell_size(&self) -> usize {
        self.size
    }

    /// # Safety
    ///
    /// See the type. The guard must last for `'g`.
    #[inline]
    unsafe fn blocks<'g>(&self) -> (*mut Directory, &'g [Block]) {
        // Pairs with the release in `replace`.
        let directory = self.directory.load(Acquire);
        // SAFETY: a directory is retired only after it has been replaced.
        (directory, unsafe { Directory::blocks(directory) })
    }

    /// A cursor over the cells in use, which begins at the address `start` and wraps around.
    ///
    /// # Safety
    ///
    /// See the type. The guard must last as long as the cursor is used.
    #[inline]
    pub(crate) unsafe fn cursor(&self, start: usize) -> Cursor {
        // SAFETY: the caller's promise.
        unsafe { Cursor::new(self.blocks().1, start, self.size) }
    }

    /// A cursor over the cells in use, from the lowest address up.
    #[inline]
    pub(crate) fn ordered_cursor(&self) -> OrderedCursor {
        // A cell that was taken before this load is in a block that was counted before it.
        OrderedCursor::new(self.made.load(Relaxed))
    }

    /// About `count` cursors that together yield what one [ordered](Self::ordered_cursor) would.
    ///
    /// # Safety
    ///
    /// See the type.
    pub(crate) unsafe fn ordered_cursors(&self, count: usize) -> Vec<OrderedCursor> {
        // SAFETY: the caller's promise.
        self.ordered_cursor().split(unsafe { self.blocks() }.1, self.size, count)
    }

    /// Moves `cursor` on to the first cell for which `select` returns `Some`.
    ///
    /// # Safety
    ///
    /// See the type. `size` is the size of a cell, which the caller knows as a constant.
    #[inline(always)]
    pub(crate) unsafe fn advance<T>(
        &self,
        cursor: &mut OrderedCursor,
        size: usize,
        select: impl FnMut(NonNull<u8>) -> Option<T>,
    ) -> Option<T> {
        // SAFETY: the caller's promise.
        cursor.find_map(unsafe { self.blocks() }.1, size, select)
    }

    /// Whether the pool has never handed out a cell.
    pub(crate) fn is_unused(&mut self) -> bool {
        *self.made.get_mut() == 0
    }

    /// Takes at least one cell.
    ///
    /// # Safety
    ///
    /// See the type.
    pub(super) unsafe fn take(&self, retire: &mut dyn FnMut(Deferred)) -> Run {
        loop {
            // SAFETY: the caller's promise.
            let (_, blocks) = unsafe { self.blocks() };
            let current = blocks.get(position(blocks, self.current.load(Relaxed)));
            // Low blocks are preferred, so that the others can empty.
            for block in current.into_iter().chain(blocks) {
                if let Some(run) = block.take(self.size) {
                    if Some(block) != current {
                        self.current.store(block.address(), Relaxed);
                    }
                    return run;
                }
            }
            // SAFETY: the caller's promise.
            unsafe { self.grow(blocks.iter().map(|block| block.count()).sum(), retire) };
        }
    }

    /// Adds a block to a pool that had `capacity` cells, unless other threads have added enough.
    unsafe fn grow(&self, capacity: usize, retire: &mut dyn FnMut(Deferred)) {
        let first = (FIRST_BYTES / self.size).clamp(1, if self.kind == Kind::Node { 8 } else { 5 });
        let wanted = (capacity / 4).max(capacity.min(DOUBLES_UP_TO)).max(first);
        let cell = Layout::from_size_align(self.size, 1 << self.align_bits);
        let serial = self.made.fetch_add(1, Relaxed);
        let new = Block::new(self.kind, cell.expect("it was a layout"), wanted, serial);
        loop {
            // SAFETY: the caller's promise.
            let (directory, blocks) = unsafe { self.blocks() };
            let now: usize = blocks.iter().map(|block| block.count()).sum();
            // Making a large block takes long, so one that lost the race only once is kept.
            let spare = if new.count() > DOUBLES_UP_TO { new.count() } else { 0 };
            if now > capacity + spare {
                let Deferred { memory, free } = new.into_garbage();
                // SAFETY: no other thread has seen it.
                return unsafe { free(memory) };
            }
            let (before, after) = blocks.split_at(place_for(blocks, new));
            if self.replace(directory, &[before, &[new], after], retire) {
                return;
            }
        }
    }

    fn replace(
        &self,
        old: *mut Directory,
        parts: &[&[Block]],
        retire: &mut dyn FnMut(Deferred),
    ) -> bool {
        let new = Directory::concat(parts);
        let replaced = self.directory.compare_exchange(old, new, AcqRel, Relaxed).is_ok();
        if replaced {
            Directory::into_garbage(old).map(retire);
        } else if let Some(Deferred { memory, free }) = Directory::into_garbage(new) {
            // SAFETY: no other thread has seen it.
            unsafe { free(memory) };
        }
        replaced
    }

    /// Gives cells back. Neighbours are returned together, with one atomic operation.
    ///
    /// # Safety
    ///
    /// See the type. The cells are this pool's, and nothing uses them.
    pub(super) unsafe fn put(&self, cells: impl Iterator<Item = NonNull<u8>>) {
        // SAFETY: the caller's promise. A block with a cell in use is in every later directory.
        let (_, blocks) = unsafe { self.blocks() };
        let mut addresses = cells.map(|cell| cell.addr().get());
        let mut next = addresses.next();
        while let Some(address) = next {
            let block = blocks[position(blocks, address)];
            let index = block.index_of(address, self.size).expect("the cell is from this pool");
            let (word, mut bits) = (index / WORD, 1 << (index % WORD));
            let first = address - index % WORD * self.size;
            let span = (block.count() - word * WORD).min(WORD) * self.size;
            next = addresses.find(|address| {
                let offset = address.wrapping_sub(first);
                if offset < span {
                    bits |= 1 << (offset / self.size);
                }
                offset >= span
            });
            if block.put(word, bits) {
                self.has_empty_block.store(true, Relaxed);
            }
        }
    }

    /// Whether [`trim`](Self::trim) might find anything.
    pub(crate) fn may_trim(&self, all: bool) -> bool {
        self.has_empty_block.load(Relaxed) || (all && self.has_spare_block.load(Relaxed))
    }

    /// Retires the blocks whose cells are all free: `all` of them, or all but one.
    ///
    /// # Safety
    ///
    /// See the type.
    pub(crate) unsafe fn trim(&self, all: bool, retire: &mut dyn FnMut(Deferred)) {
        self.has_empty_block.store(false, Relaxed);
        // SAFETY: the caller's promise.
        let blocks = unsafe { self.blocks() }.1.iter().copied();
        let mut empty = blocks.filter(|block| block.is_empty());
        self.has_spare_block.store(!all && empty.next().is_some(), Relaxed);
        let taken: Vec<Block> = empty.filter(|block| block.take_whole()).collect();
        if taken.is_empty() {
            return;
        }
        loop {
            // SAFETY: the caller's promise.
            let (directory, blocks) = unsafe { self.blocks() };
            // Both lists are in the same order.
            let (mut kept, mut gone) = (blocks.to_vec(), taken.iter().peekable());
            kept.retain(|block| gone.next_if_eq(&block).is_none());
            if self.replace(directory, &[&kept], retire) {
                return taken.into_iter().map(Block::into_garbage).for_each(retire);
            }
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        // SAFETY: the pool is unshared, and owns its directory and the blocks in it.
        unsafe {
            let (directory, blocks) = self.blocks();
            let blocks = blocks.iter().map(|block| block.into_garbage());
            for Deferred { memory, free } in blocks.chain(Directory::into_garbage(directory)) {
                free(memory);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;

    /// A pool whose garbage waits until the test is over, as if under one long guard.
    struct Guarded(Pool, Mutex<Vec<Deferred>>);

    impl Guarded {
        fn new(cell: Layout) -> Self {
            Self(Pool::new(Kind::Value, cell), Mutex::default())
        }

        fn take(&self, count: usize) -> Vec<NonNull<u8>> {
            let mut cells = Vec::new();
            while cells.len() < count {
                // SAFETY: nothing is freed before `drop`.
                let mut run = unsafe { self.0.take(&mut |it| self.1.lock().unwrap().push(it)) };
                cells.extend(std::iter::from_fn(|| run.pop(self.0.size)));
            }
            cells
        }

        /// Returns the number of blocks left.
        fn put_and_trim(&self, cells: &[NonNull<u8>]) -> usize {
            // SAFETY: as in `take`, and the tests give back only what they took.
            unsafe {
                self.0.put(cells.iter().copied());
                self.0.trim(true, &mut |it| self.1.lock().unwrap().push(it));
                self.0.blocks().1.len()
            }
        }
    }

    impl Drop for Guarded {
        fn drop(&mut self) {
            for Deferred { memory, free } in self.1.get_mut().unwrap().drain(..) {
                // SAFETY: no thread is using the pool.
                unsafe { free(memory) };
            }
        }
    }

    #[test]
    fn cells_are_distinct_and_aligned() {
        let pool = Guarded::new(Layout::from_size_align(384, 128).unwrap());
        let mut cells: Vec<_> = pool.take(40_000).iter().map(|cell| cell.addr().get()).collect();
        cells.sort_unstable();
        assert!(cells.iter().all(|address| address % 128 == 0));
        assert!(cells.windows(2).all(|pair| pair[1] - pair[0] >= 384));
    }

    #[test]
    fn a_block_is_used_up_before_the_next_is_made() {
        let pool = Guarded::new(Layout::new::<[u64; 4]>());
        let taken = pool.take(500_000).len();
        // SAFETY: no other thread has the pool.
        let counts = unsafe { pool.0.blocks() }.1.iter().map(|block| block.count());
        assert!(counts.clone().sum::<usize>() - taken < counts.max().unwrap());
    }

    #[test]
    fn a_block_is_freed_with_its_last_cell() {
        let pool = Guarded::new(Layout::new::<[u64; 3]>());
        let cells = pool.take(5000);
        assert_eq!(pool.put_and_trim(&cells[1..]), 1);
        assert_eq!(pool.put_and_trim(&cells[..1]), 0);
    }

    #[test]
    fn threads_that_take_put_and_trim_never_share_a_cell() {
        let pool = Guarded::new(Layout::new::<u64>());
        std::thread::scope(|scope| {
            for me in 0..4u64 {
                let pool = &pool;
                scope.spawn(move || {
                    for round in 0..2000 {
                        let cells = pool.take(1 + round % 300);
                        // SAFETY: the cells are this thread's until it puts them back.
                        unsafe {
                            cells.iter().for_each(|cell| cell.cast().write_volatile(me));
                            assert!(cells.iter().all(|it| it.cast::<u64>().read_volatile() == me));
                        }
                        pool.put_and_trim(&cells);
                    }
                });
            }
        });
        assert_eq!(pool.put_and_trim(&[]), 0);
    }
}
