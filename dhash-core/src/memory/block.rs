//! One allocation of a pool: a header, a bitmap of its free cells, and the cells.

use std::alloc::{self, Layout};
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicI32, AtomicU32};

use super::array::{HUGE_PAGE, prefer_huge_pages};
use super::{Deferred, Kind};
use crate::node::AtomicState;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::uncounted::AtomicU64;

const CACHE_LINE: usize = 64;
/// The cells that one word of the bitmap stands for.
pub(super) const WORD: usize = 64;
/// A block with no wholly free word is searched only if one word in this many has a free cell,
/// which bounds the work for each cell.
const WORTH_SEARCHING: usize = 32;

/// The bitmap follows it directly.
#[repr(C, align(8))]
pub(super) struct Header {
    cells: NonNull<u8>,
    layout: Layout,
    /// The number of blocks that the pool had made before this one.
    serial: u64,
    count: u32,
    /// The words that have a free cell, and those that have only free cells. Counting words spares
    /// most calls an atomic operation. Both lag behind the bitmap, and so can be negative.
    open_words: AtomicI32,
    free_words: AtomicI32,
    /// The word at which the next search begins.
    next_word: AtomicU32,
}

/// A block that is still allocated. Whoever has one holds a guard, or has the pool to itself.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Block(NonNull<Header>);

/// Up to 64 neighbouring cells: those whose bits are set, counting from `first`.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub(super) first: NonNull<u8>,
    pub(super) bits: u64,
}

impl Run {
    pub(super) const EMPTY: Self = Self { first: NonNull::dangling(), bits: 0 };

    /// Takes out the lowest cell. `size` is the size of a cell.
    #[inline(always)]
    pub(super) fn pop(&mut self, size: usize) -> Option<NonNull<u8>> {
        let index = std::num::NonZero::new(self.bits)?.trailing_zeros() as usize;
        self.bits &= self.bits - 1;
        // SAFETY: a bit is set only for a cell inside the block.
        Some(unsafe { self.first.add(index * size) })
    }
}

impl Block {
    /// Makes a block of `wanted` free cells, or of as many as fill a huge page.
    pub(super) fn new(kind: Kind, cell: Layout, wanted: usize, serial: u64) -> Self {
        let cell_align = cell.align().max(if wanted >= WORD { CACHE_LINE } else { 1 });
        let offset = |count: usize| {
            let bitmap = count.div_ceil(WORD) * size_of::<AtomicU64>();
            (size_of::<Header>() + bitmap).next_multiple_of(cell_align)
        };
        let most = HUGE_PAGE.saturating_sub(offset(HUGE_PAGE / cell.size())) / cell.size();
        let count = wanted.min(most).max(1);
        let layout = match count == most {
            true => Layout::from_size_align(HUGE_PAGE, HUGE_PAGE),
            false => Layout::from_size_align(
                offset(count) + count * cell.size(),
                cell_align.max(align_of::<Header>()),
            ),
        };
        let layout = layout.expect("a block is one cell, or at most a huge page");
        // SAFETY: the layout includes a header, so it is not empty.
        let start = NonNull::new(unsafe { alloc::alloc(layout) })
            .unwrap_or_else(|| alloc::handle_alloc_error(layout));
        prefer_huge_pages(start, layout.size());
        // SAFETY: the header, the bitmap and the cells are inside the allocation, and aligned.
        unsafe {
            let (cells, words) = (start.add(offset(count)), count.div_ceil(WORD) as i32);
            let (open_words, free_words, next_word) = (words.into(), words.into(), 0.into());
            start.cast().write(Header {
                cells,
                layout,
                serial,
                count: count as u32,
                open_words,
                free_words,
                next_word,
            });
            let block = Self(start.cast());
            for word in 0..block.words() {
                block.bitmap_start().add(word).write(AtomicU64::new(block.cells_in(word)));
            }
            if kind == Kind::Node {
                for index in 0..count {
                    cells.add(index * cell.size()).cast().write(AtomicState::vacant());
                }
            }
            block
        }
    }

    /// The garbage that frees the block.
    pub(super) fn into_garbage(self) -> Deferred {
        unsafe fn free(block: *mut u8) {
            // SAFETY: `new` allocated it with the layout in its header.
            unsafe { alloc::dealloc(block, (*block.cast::<Header>()).layout) };
        }
        Deferred { memory: self.0.as_ptr().cast(), free }
    }

    #[inline]
    fn header(&self) -> &Header {
        // SAFETY: see the type.
        unsafe { self.0.as_ref() }
    }

    fn bitmap_start(self) -> NonNull<AtomicU64> {
        // SAFETY: the bitmap is part of the same allocation.
        unsafe { self.0.add(1).cast() }
    }

    #[inline]
    fn bitmap(&self) -> &[AtomicU64] {
        // SAFETY: `new` initialised this many words.
        unsafe { NonNull::slice_from_raw_parts(self.bitmap_start(), self.words()).as_ref() }
    }

    #[inline]
    pub(super) fn address(self) -> usize {
        self.0.addr().get()
    }

    #[inline]
    pub(super) fn serial(self) -> u64 {
        self.header().serial
    }

    #[inline]
    pub(super) fn spans(self, address: usize) -> bool {
        address.wrapping_sub(self.address()) < self.header().layout.size()
    }

    #[inline]
    pub(super) fn count(self) -> usize {
        self.header().count as usize
    }

    #[inline]
    pub(super) fn words(self) -> usize {
        self.count().div_ceil(WORD)
    }

    /// Whether every cell seems to be free.
    pub(super) fn is_empty(self) -> bool {
        self.header().free_words.load(Relaxed) >= self.words() as i32
    }

    /// The bits of a word that stand for cells. Only the last word has others.
    #[inline]
    fn cells_in(self, word: usize) -> u64 {
        u64::MAX >> (WORD - (self.count() - word * WORD).min(WORD))
    }

    #[inline]
    fn run(self, word: usize, bits: u64, size: usize) -> Run {
        // SAFETY: callers have indexed the bitmap with `word`, so its first cell exists.
        Run { first: unsafe { self.header().cells.add(word * WORD * size) }, bits }
    }

    /// The index of the cell at `address`, if that is in this block.
    #[inline]
    pub(super) fn index_of(self, address: usize, size: usize) -> Option<usize> {
        let offset = address.wrapping_sub(self.header().cells.addr().get());
        (offset < self.count() * size).then(|| offset / size)
    }

    /// The addresses that the cells take up.
    #[inline]
    pub(super) fn cell_addresses(self, size: usize) -> Range<usize> {
        let start = self.header().cells.addr().get();
        start..start + self.count() * size
    }

    /// The indices of the cells that begin at one of these addresses.
    #[inline]
    pub(super) fn cells_among(self, addresses: &Range<usize>, size: usize) -> Range<usize> {
        let Range { start, end } = self.cell_addresses(size);
        let index = |address: usize| (address.min(end).saturating_sub(start)).div_ceil(size);
        index(addresses.start)..index(addresses.end)
    }

    /// The cells of a word that have been handed out, and so may hold entries.
    #[inline]
    pub(super) fn used_cells(self, word: usize, size: usize) -> Run {
        // An entry that was inserted before this load had its bit cleared before that.
        self.run(word, !self.bitmap()[word].load(Relaxed) & self.cells_in(word), size)
    }

    /// Takes the free cells of one word.
    pub(super) fn take(self, size: usize) -> Option<Run> {
        let (header, bitmap) = (self.header(), self.bitmap());
        if header.free_words.load(Relaxed) <= 0
            && header.open_words.load(Relaxed) < bitmap.len().div_ceil(WORTH_SEARCHING) as i32
        {
            return None;
        }
        let start = header.next_word.load(Relaxed) as usize;
        (start..bitmap.len()).chain(0..start).find_map(|word| {
            if bitmap[word].load(Relaxed) == 0 {
                return None;
            }
            // Acquire pairs with the release in `put`, so the cells' last user has finished.
            let bits = bitmap[word].swap(0, Acquire);
            if bits == 0 {
                return None;
            }
            header.open_words.fetch_sub(1, Relaxed);
            if bits == self.cells_in(word) {
                header.free_words.fetch_sub(1, Relaxed);
            }
            header.next_word.store(word as u32, Relaxed);
            Some(self.run(word, bits, size))
        })
    }

    /// Gives back cells of one word, and returns whether the block now seems to be all free.
    #[inline]
    pub(super) fn put(self, word: usize, bits: u64) -> bool {
        let before = self.bitmap()[word].fetch_add(bits, Release);
        debug_assert_eq!(before & bits, 0, "a cell was freed twice");
        if before == 0 {
            self.header().open_words.fetch_add(1, Relaxed);
        }
        before | bits == self.cells_in(word)
            && self.header().free_words.fetch_add(1, Relaxed) + 1 >= self.words() as i32
    }

    /// Takes every cell if all are free, after which no other thread can take one.
    pub(super) fn take_whole(self) -> bool {
        let bitmap = self.bitmap();
        let take = |word: usize| {
            // Acquire pairs with the release in `put`.
            bitmap[word].compare_exchange(self.cells_in(word), 0, Acquire, Relaxed).is_ok()
        };
        let Some(failed) = (0..bitmap.len()).find(|&word| !take(word)) else {
            self.header().open_words.fetch_sub(bitmap.len() as i32, Relaxed);
            self.header().free_words.fetch_sub(bitmap.len() as i32, Relaxed);
            return true;
        };
        for (word, bits) in bitmap.iter().enumerate().take(failed) {
            bits.fetch_add(self.cells_in(word), Release);
        }
        false
    }
}
