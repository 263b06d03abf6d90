//! A node's `next` pointer, and what makes it safe to reuse in another table at once.
//!
//! A thread may pause while it holds a link, and wake any number of rebuilds later to find
//! the same neighbour in it. So each link is stamped with the table it serves:
//!
//! - A reader checks the stamp after it has read `next`.
//! - A writer *pins* the link around its CAS, and the pin checks the stamp in the same step.
//! - Moving the link to another table changes the stamp and reads the pins in one step. If
//!   there are any, the link is left alone and a [proxy](crate::proxy) stands in for it.

use std::ptr;

use dhash_core::bucket::TableId;
use dhash_core::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use dhash_core::sync::{AtomicPtr, AtomicU64, fence};

/// The node that holds this pointer is deleted, and the pointer is final in its table.
const MARK: usize = 1;
/// The pointer leads to a proxy, not to a node.
const PROXY: usize = 2;

/// The contents of a head or a link.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Edge(*mut u8);

impl Edge {
    #[inline]
    pub(crate) fn to_node(node: *mut u8) -> Self {
        Self(node)
    }

    pub(crate) fn to_proxy(proxy: *mut u8) -> Self {
        Self(proxy.map_addr(|address| address | PROXY))
    }

    #[inline]
    pub(crate) fn is_marked(self) -> bool {
        self.0.addr() & MARK != 0
    }

    #[inline]
    pub(crate) fn is_proxy(self) -> bool {
        self.0.addr() & PROXY != 0
    }

    /// Whether it has neither tag, and so is a node's address or null as it stands.
    #[inline]
    pub(crate) fn is_plain(self) -> bool {
        self.0.addr() & (MARK | PROXY) == 0
    }

    #[inline]
    pub(crate) fn unmarked(self) -> Self {
        Self(self.0.map_addr(|address| address & !MARK))
    }

    #[inline]
    pub(crate) fn tagged(self) -> *mut u8 {
        self.0
    }

    #[inline]
    pub(crate) fn target(self) -> *mut u8 {
        self.0.map_addr(|address| address & !(MARK | PROXY))
    }
}

/// Loads acquire and writes release, so whoever follows an edge sees the node behind it.
#[derive(Debug)]
pub(crate) struct AtomicEdge(AtomicPtr<u8>);

impl Default for AtomicEdge {
    #[inline]
    fn default() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }
}

impl AtomicEdge {
    #[inline]
    pub(crate) fn load(&self) -> Edge {
        Edge(self.0.load(Acquire))
    }

    #[inline]
    pub(crate) fn swing(&self, from: Edge, to: Edge) -> bool {
        self.0.compare_exchange(from.0, to.0, AcqRel, Relaxed).is_ok()
    }
}

/// A thread holds one pin at most, so this allows for 16 million threads.
const PIN_BITS: u32 = 24;
const PINS: u64 = (1 << PIN_BITS) - 1;
/// The word of a link that has never been in a list.
const FRESH: u64 = 0;

/// Names a table, in the bits above the pins.
///
/// Stamps repeat after 2³⁹ rebuilds. No thread can sleep through that many: its guard would
/// keep every one of those tables allocated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stamp(u64);

impl Stamp {
    #[inline]
    pub(crate) fn of(table: TableId) -> Self {
        // The lowest bit keeps every stamp apart from `FRESH`.
        Self(((table.generation() << 1) | 1) << PIN_BITS)
    }

    #[inline]
    fn is_in(self, word: u64) -> bool {
        word.wrapping_sub(self.0) <= PINS
    }
}

/// The list's part of a node.
#[derive(Debug)]
pub struct Link {
    next: AtomicEdge,
    /// A stamp plus the number of pins.
    word: AtomicU64,
}

impl Default for Link {
    #[inline]
    fn default() -> Self {
        Self { next: AtomicEdge::default(), word: AtomicU64::new(FRESH) }
    }
}

impl Link {
    /// The successor in the table of `stamp`, or `None` if the link has left that table.
    #[inline]
    pub(crate) fn next(&self, stamp: Stamp) -> Option<Edge> {
        // Acquiring an edge of a later table shows the `claim` that came before it.
        let next = self.next.load();
        if self.bears(stamp) {
            return Some(next);
        }
        // Pairs with `claim`, so that a search that starts again sees the node gone.
        fence(Acquire);
        None
    }

    #[inline]
    pub(crate) fn bears(&self, stamp: Stamp) -> bool {
        stamp.is_in(self.word.load(Relaxed))
    }

    /// A CAS on `next` that fails if the link has left the table of `stamp`.
    #[inline]
    pub(crate) fn swing(&self, stamp: Stamp, from: Edge, to: Edge) -> bool {
        let swung = self.pin(stamp) && self.next.swing(from, to);
        self.unpin();
        swung
    }

    /// Returns whether the link bears `stamp`. Either way it must be unpinned.
    #[inline]
    pub(crate) fn pin(&self, stamp: Stamp) -> bool {
        stamp.is_in(self.word.fetch_add(1, Acquire))
    }

    #[inline]
    pub(crate) fn unpin(&self) {
        // Pairs with `claim`: if that counts no pin, the CAS came before the link's reuse.
        self.word.fetch_sub(1, Release);
    }

    /// Stamps an unlinked link for another table, and returns whether it may be used there.
    /// Only the thread that is linking the node calls this, or [`point_at`](Self::point_at).
    #[inline]
    pub(crate) fn claim(&self, stamp: Stamp) -> bool {
        let word = self.word.load(Relaxed);
        if word == FRESH {
            self.word.store(stamp.0, Relaxed);
            return true;
        }
        self.word.fetch_add(stamp.0.wrapping_sub(word & !PINS), AcqRel) & PINS == 0
    }

    #[inline]
    pub(crate) fn point_at(&self, next: Edge) {
        // Pairs with `next`.
        self.next.0.store(next.0, Release);
    }

    /// Freezes `next` and returns it. Only the thread that is deleting the node calls this.
    #[inline]
    pub(crate) fn mark(&self) -> Edge {
        Edge(self.next.0.fetch_byte_add(MARK, AcqRel))
    }
}
