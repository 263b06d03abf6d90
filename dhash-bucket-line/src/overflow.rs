//! A line's overflow: no block, or one that is replaced when it is full or empty.
//!
//! The low bits of the block's address are a filter, which spares most searches and inserts from
//! reading the block. A prefix has one bit, which is set before a link with it is appended.

use std::ptr;

use dhash_core::bucket::NodeRef;
use dhash_core::sync::Ordering::{AcqRel, Acquire, Relaxed};
use dhash_core::sync::{AtomicPtr, fence_after_update};

use crate::Cx;
use crate::block::{Block, Header};
use crate::link::{Link, Prefix};

const FILTER_BITS: u32 = align_of::<Header>().ilog2();

#[inline]
fn filter_bit(prefix: Prefix) -> usize {
    1 << (prefix.0 % FILTER_BITS)
}

/// A block's address with its filter, or null.
#[derive(Clone, Copy)]
struct Filtered(*mut Header);

impl Filtered {
    const NONE: Self = Self(ptr::null_mut());

    /// Makes a block of these links, whose filter also has the bits in `more`.
    fn allocate(links: &[Link], more: usize) -> Self {
        let filter = links.iter().fold(more, |filter, link| filter | filter_bit(link.prefix()));
        Self(Block::allocate(links)).with(filter)
    }

    fn with(self, bits: usize) -> Self {
        Self(self.0.map_addr(|address| address | bits))
    }

    #[inline(always)]
    fn may_have(self, prefix: Prefix) -> bool {
        // Most lines have no block, and need no bit picked.
        !self.0.is_null() && self.0.addr() & filter_bit(prefix) != 0
    }

    #[inline(always)]
    fn address(self) -> *mut Header {
        self.0.map_addr(|address| address >> FILTER_BITS << FILTER_BITS)
    }

    /// It must have been read from a line under the guard.
    #[inline(always)]
    fn block<'g, K>(self, _guarded: Cx<'g, K>) -> Option<Block<'g>> {
        // SAFETY: a block is retired only after it is replaced.
        unsafe { Block::new(self.address()) }
    }
}

pub(crate) struct Overflow(AtomicPtr<Header>);

impl Overflow {
    #[inline]
    pub(crate) fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    #[inline(always)]
    fn load(&self) -> Filtered {
        // Pairs with the release in `exchange`.
        Filtered(self.0.load(Acquire))
    }

    fn exchange(&self, old: Filtered, new: Filtered) -> bool {
        self.0.compare_exchange(old.0, new.0, AcqRel, Acquire).is_ok()
    }

    #[inline(always)]
    pub(crate) fn block<'g, K>(&self, cx: Cx<'g, K>) -> Option<Block<'g>> {
        self.load().block(cx)
    }

    /// The block, if it may have a link with this prefix or an insert may be about to append one.
    #[inline(always)]
    pub(crate) fn block_for<'g, K>(&self, prefix: Prefix, cx: Cx<'g, K>) -> Option<Block<'g>> {
        Some(self.load()).filter(|it| it.may_have(prefix))?.block(cx)
    }

    /// The block, and its first unused slot, which was open to a link with this prefix a moment ago.
    /// Whoever calls this and does not append must call [`tidy`](Self::tidy).
    pub(crate) fn room<'g, K>(&self, prefix: Prefix, cx: Cx<'g, K>) -> (Block<'g>, usize) {
        loop {
            let seen = self.load();
            match seen.block(cx).map(|block| (block, block.used())) {
                Some((block, index)) if block.has_room_at(index) => {
                    if seen.may_have(prefix) || self.exchange(seen, seen.with(filter_bit(prefix))) {
                        return (block, index);
                    }
                }
                _ => self.replace(seen, Some(prefix), cx),
            }
        }
    }

    /// Links a node whose key is known to be absent.
    #[cold]
    pub(crate) fn append<K>(&self, link: Link, cx: Cx<'_, K>) {
        if self.block(cx).is_none() && self.install(&[link]) {
            return;
        }
        while let (block, index) = self.room(link.prefix(), cx)
            && !block.append(index, link)
        {}
    }

    #[cold]
    pub(crate) fn delete<K>(
        &self,
        prefix: Prefix,
        node: NodeRef<'_, K, ()>,
        cx: Cx<'_, K>,
    ) -> bool {
        // SAFETY: a block that is current during this call offers links that have nodes.
        let is_it = |index, link: Link| (unsafe { link.node(cx) } == node).then_some((index, link));
        while let seen = self.load()
            && let Some(block) = seen.block(cx)
            && let Some((index, link)) = block.find(prefix, is_it)
        {
            if block.spend(index, link).is_ok() {
                self.tidy(cx);
                return true;
            }
            self.replace(seen, None, cx);
        }
        false
    }

    /// Frees the block if it is empty, so that an emptied line owns no memory. If that fails
    /// because the filter has changed, the thread that changed it appends or comes here too.
    pub(crate) fn tidy<K>(&self, cx: Cx<'_, K>) {
        // If two threads unlink the last two nodes, the one whose fence comes second sees both gone.
        fence_after_update();
        let seen = self.load();
        if seen.block(cx).is_some_and(Block::skip_spent) {
            self.replace(seen, None, cx);
        }
    }

    /// Makes a block of these links, unless there is a block. Returns whether it did.
    pub(crate) fn install(&self, links: &[Link]) -> bool {
        let new = Filtered::allocate(links, 0);
        let is_installed = self.exchange(Filtered::NONE, new);
        if !is_installed {
            // SAFETY: no other thread has seen it.
            unsafe { Block::free(new.address().cast()) };
        }
        is_installed
    }

    /// Retires the block with whatever links it has.
    #[inline(always)]
    pub(crate) fn discard<K>(&self, cx: Cx<'_, K>) {
        if !self.0.load(Relaxed).is_null()
            && let Some(block) = Filtered(self.0.swap(ptr::null_mut(), AcqRel)).block(cx)
        {
            // SAFETY: this thread unlinked it.
            unsafe { cx.retire(block.as_ptr().cast(), Block::free) };
        }
    }

    /// Replaces the block with a copy of its links that has `room_for` another, unless the line has
    /// changed since it was `seen`.
    fn replace<K>(&self, seen: Filtered, room_for: Option<Prefix>, cx: Cx<'_, K>) {
        let links = seen.block(cx).map(Block::freeze).unwrap_or_default();
        let keeps = room_for.is_some() || !links.is_empty();
        let more = room_for.map_or(0, filter_bit);
        let new = if keeps { Filtered::allocate(&links, more) } else { Filtered::NONE };
        match self.exchange(seen, new) {
            // SAFETY: this thread unlinked it.
            true if !seen.0.is_null() => unsafe { cx.retire(seen.address().cast(), Block::free) },
            // SAFETY: no other thread has seen it.
            false if keeps => unsafe { Block::free(new.address().cast()) },
            _ => {}
        }
    }
}

impl Drop for Overflow {
    fn drop(&mut self) {
        let block = Filtered(self.0.load(Relaxed)).address();
        if !block.is_null() {
            // SAFETY: the line owns its current block.
            unsafe { Block::free(block.cast()) };
        }
    }
}
