//! Equal-sized cells, cut from blocks that go back to the allocator when all their cells do.
//!
//! Threads trade cells with the pool in batches. Its bookkeeping is behind a lock that is only
//! ever *tried*: a thread that finds it taken makes a block of its own, or keeps its cells.

use std::alloc::{self, Layout};
use std::collections::{BTreeMap, BTreeSet};
use std::ptr::NonNull;
use std::sync::Mutex;

use super::array::{HUGE_PAGE, prefer_huge_pages};
use crate::sync::Stack;

const CACHE_LINE: usize = 64;

pub(super) struct Pool {
    cell: Layout,
    /// How many cells a thread takes at once.
    batch: usize,
    depot: Mutex<Depot>,
    /// Blocks made while the depot was taken, for its next user to enter.
    strays: Stack<Block>,
}

#[derive(Default)]
struct Depot {
    /// By starting address.
    blocks: BTreeMap<usize, Block>,
    /// The blocks with free cells. The lowest is used first, so that the others can empty.
    open: BTreeSet<usize>,
    cells: usize,
    /// An empty block, kept so that churn at a block's edge does not allocate every time.
    spare: Option<Block>,
}

struct Block {
    start: NonNull<u8>,
    layout: Layout,
    cells: usize,
    free: usize,
    /// One bit per free cell. Free cells are never touched, and are handed out in order.
    bitmap: Vec<u64>,
    /// The words before this one are zero.
    first_word: usize,
}

// SAFETY: a block owns plain memory.
unsafe impl Send for Block {}

impl Pool {
    pub(super) fn new(cell: Layout) -> Self {
        let batch = ((16 << 10) / cell.size()).clamp(1, 256);
        Self { cell, batch, depot: Mutex::default(), strays: Stack::default() }
    }

    pub(super) fn cell(&self) -> Layout {
        self.cell
    }

    /// Adds at least one cell to the empty `cache`.
    #[cold]
    #[inline(never)]
    pub(super) fn refill(&self, cache: &mut Vec<NonNull<u8>>) {
        if let Ok(mut depot) = self.depot.try_lock() {
            let address = depot.open.first().copied().unwrap_or_else(|| {
                let most = (HUGE_PAGE / self.cell.size()).max(1);
                let cells = (depot.cells / 4).max(4).min(most);
                let block = depot.spare.take().unwrap_or_else(|| Block::new(self.cell, cells));
                depot.enter(block)
            });
            let block = depot.blocks.get_mut(&address).expect("an open block is in the depot");
            block.take(self.cell, self.batch, cache);
            if block.free == 0 {
                depot.open.remove(&address);
            }
        } else {
            let mut block = Block::new(self.cell, self.batch);
            block.take(self.cell, self.batch, cache);
            self.strays.push(block);
        }
        // The cache is used from its end.
        cache.reverse();
    }

    /// Takes back the oldest cells of a cache that has grown large.
    pub(super) fn skim(&self, cache: &mut Vec<NonNull<u8>>) {
        if cache.len() > 4 * self.batch {
            self.take_back(cache, cache.len() - 2 * self.batch, true);
        }
    }

    /// Takes back the whole cache, and frees every block that is empty.
    pub(super) fn trim(&self, cache: &mut Vec<NonNull<u8>>) {
        self.take_back(cache, cache.len(), false);
        cache.shrink_to_fit();
    }

    fn take_back(&self, cache: &mut Vec<NonNull<u8>>, count: usize, keep_spare: bool) {
        let Ok(mut depot) = self.depot.try_lock() else { return };
        // A stray was pushed before any of its cells was used, so this finds all that matter.
        for block in self.strays.take_all() {
            depot.enter(block);
        }
        for cell in cache.drain(..count) {
            depot.put(self.cell, cell.addr().get());
        }
        if !keep_spare {
            depot.spare = None;
        }
    }
}

impl Depot {
    fn enter(&mut self, block: Block) -> usize {
        let address = block.start.addr().get();
        if block.free > 0 {
            self.open.insert(address);
        }
        self.cells += block.cells;
        self.blocks.insert(address, block);
        address
    }

    fn put(&mut self, cell: Layout, address: usize) {
        let (&start, block) =
            self.blocks.range_mut(..=address).next_back().expect("the cell is from this pool");
        let index = (address - start) / cell.size();
        debug_assert_eq!(block.bitmap[index / 64] >> (index % 64) & 1, 0, "a cell freed twice");
        block.bitmap[index / 64] |= 1 << (index % 64);
        block.first_word = block.first_word.min(index / 64);
        block.free += 1;
        if block.free == block.cells {
            self.cells -= block.cells;
            self.open.remove(&start);
            self.spare = self.blocks.remove(&start);
        } else if block.free == 1 {
            self.open.insert(start);
        }
    }
}

impl Block {
    fn new(cell: Layout, cells: usize) -> Self {
        let size = cell.size() * cells;
        let (size, align) = if size + cell.size() > HUGE_PAGE && cells > 1 {
            (HUGE_PAGE, HUGE_PAGE)
        } else {
            (size, if cells >= 64 { CACHE_LINE } else { 1 })
        };
        let layout = Layout::from_size_align(size, align.max(cell.align()))
            .expect("a block is one cell or at most a huge page");
        // SAFETY: a cell is never zero-sized.
        let start = NonNull::new(unsafe { alloc::alloc(layout) })
            .unwrap_or_else(|| alloc::handle_alloc_error(layout));
        prefer_huge_pages(start, size);
        let bitmap = (0..cells).step_by(64).map(|done| u64::MAX >> (64 - (cells - done).min(64)));
        Self { start, layout, cells, free: cells, bitmap: bitmap.collect(), first_word: 0 }
    }

    fn take(&mut self, cell: Layout, count: usize, cache: &mut Vec<NonNull<u8>>) {
        let count = count.min(self.free);
        self.free -= count;
        cache.extend((0..count).map(|_| {
            while self.bitmap[self.first_word] == 0 {
                self.first_word += 1;
            }
            let word = &mut self.bitmap[self.first_word];
            let index = self.first_word * 64 + word.trailing_zeros() as usize;
            *word &= *word - 1;
            // SAFETY: the bitmap has bits only for cells inside the block.
            unsafe { self.start.add(index * cell.size()) }
        }));
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        // SAFETY: `new` allocated it with this layout.
        unsafe { alloc::dealloc(self.start.as_ptr(), self.layout) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn take(pool: &Pool, count: usize) -> Vec<NonNull<u8>> {
        let mut cells = Vec::new();
        while cells.len() < count {
            let mut batch = Vec::new();
            pool.refill(&mut batch);
            cells.append(&mut batch);
        }
        cells
    }

    #[test]
    fn cells_are_distinct_and_aligned() {
        let pool = Pool::new(Layout::from_size_align(384, 128).unwrap());
        let mut cells: Vec<_> = take(&pool, 40_000).iter().map(|cell| cell.addr().get()).collect();
        cells.sort_unstable();
        assert!(cells.iter().all(|address| address % 128 == 0));
        assert!(cells.windows(2).all(|pair| pair[1] - pair[0] >= 384));
    }

    #[test]
    fn a_block_is_freed_with_its_last_cell() {
        let pool = Pool::new(Layout::new::<[u64; 4]>());
        let mut cells = take(&pool, 5000);
        let mut last = cells.split_off(cells.len() - 1);
        pool.trim(&mut cells);
        assert_eq!(pool.depot.lock().unwrap().blocks.len(), 1);
        pool.trim(&mut last);
        let depot = pool.depot.lock().unwrap();
        assert!(depot.blocks.is_empty() && depot.spare.is_none());
    }

    #[test]
    fn a_taken_depot_holds_nobody_up() {
        let pool = Pool::new(Layout::new::<[u64; 4]>());
        let taken = pool.depot.lock().unwrap();
        let mut cells = take(&pool, 1000);
        pool.trim(&mut cells);
        assert!(cells.len() >= 1000);
        drop(taken);
        pool.trim(&mut cells);
        assert!(cells.is_empty() && pool.depot.lock().unwrap().blocks.is_empty());
    }
}
