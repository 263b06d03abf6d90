//! The word that decides whether a node is an entry, and with which value.
//!
//! ```text
//!              settle              kill
//!  pending(t) --------> live(v) ---------> dead(v)
//!    |    ^              |   ^
//!    v    | arm(t + 1)   +---+ replace
//!   rejected
//! ```
//!
//! Remove and replace take effect here, wherever the node is linked, which is why they need
//! not wait for a mover. Every write is a release and every read an acquire, so whoever sees a
//! state sees the value it names.

use std::ptr::{self, NonNull};

use crate::bucket::TableId;
use crate::sync::AtomicPtr;
use crate::sync::Ordering::{AcqRel, Acquire, Release};

/// The entry has been removed.
const DEAD: usize = 1;
/// `IS_BEING_DISTRIBUTED`: a mover holds the node, so a remover must leave it to the mover.
const MOVING: usize = 2;
/// One thread is responsible for the node: its inserter until it is live, and after its death
/// the thread that will retire it.
const OWNED: usize = 4;
/// The value inside the node was replaced and awaits its `Drop`, so two parties need the
/// node's memory. The first to finish clears this, and the second frees it.
const SPLIT: usize = 8;
const FLAGS: usize = DEAD | MOVING | OWNED | SPLIT;

/// What a value's cell and a table must be aligned to, to leave room for the flags.
pub(crate) const FLAG_ALIGN: usize = FLAGS + 1;

/// Flags, and above them the table a pending node waits for, or the cell of a replacement
/// value. No cell means the value inside the node.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct State(*mut u8);

impl State {
    pub(crate) const LIVE: Self = Self(ptr::null_mut());
    pub(crate) const REJECTED: Self = Self(ptr::without_provenance_mut(OWNED));

    #[inline]
    pub(crate) fn pending(table: TableId) -> Self {
        Self(ptr::without_provenance_mut(table.address | OWNED))
    }

    #[inline]
    fn has(self, flags: usize) -> bool {
        self.0.addr() & flags != 0
    }

    #[inline]
    pub(crate) fn is_live(self) -> bool {
        !self.has(DEAD | OWNED)
    }

    /// Whether the node is an entry or has been one.
    #[inline]
    pub(crate) fn was_accepted(self) -> bool {
        self.is_live() || self.has(DEAD)
    }

    /// The cell of an accepted node's value, if it has been replaced.
    #[inline]
    pub(crate) fn cell(self) -> Option<NonNull<u8>> {
        NonNull::new(self.0.map_addr(|address| address & !FLAGS))
    }
}

/// The outcome of removing an entry.
#[derive(Clone, Copy)]
pub(crate) struct Killed {
    pub(crate) last: State,
    /// Whether the remover must unlink and retire the node. If not, a mover will.
    pub(crate) owns_node: bool,
}

pub(crate) struct AtomicState(AtomicPtr<u8>);

impl AtomicState {
    #[inline]
    pub(super) fn rejected() -> Self {
        Self(AtomicPtr::new(State::REJECTED.0))
    }

    #[inline]
    pub(crate) fn load(&self) -> State {
        State(self.0.load(Acquire))
    }

    /// Readies an unlinked node, never yet accepted, for a link into `table`.
    #[inline]
    pub(crate) fn arm(&self, table: TableId) {
        self.0.store(State::pending(table).0, Release);
    }

    /// Gives a node pending in `table` its verdict, unless it has one. Returns its state.
    #[inline]
    pub(crate) fn decide(&self, table: TableId, verdict: State) -> State {
        self.exchange(State::pending(table), verdict).err().unwrap_or(verdict)
    }

    /// The inserter rejects its own node, unless it has been accepted. Returns its state.
    pub(crate) fn withdraw(&self) -> State {
        let seen = self.load();
        if seen.was_accepted() {
            return seen;
        }
        self.exchange(seen, State::REJECTED).err().unwrap_or(State::REJECTED)
    }

    /// Puts the value in `cell` in the place of the one in the live state `seen`.
    #[inline]
    pub(crate) fn replace(&self, seen: State, cell: NonNull<u8>, split: bool) -> Result<(), State> {
        let flags = (seen.0.addr() & FLAGS) | if split { SPLIT } else { 0 };
        self.exchange(seen, State(cell.as_ptr().map_addr(|address| address | flags)))
    }

    /// Removes the entry if it is still in the live state `seen`.
    #[inline]
    pub(crate) fn kill_if(&self, seen: State) -> Result<Killed, State> {
        let owns_node = !seen.has(MOVING);
        let flags = if owns_node { DEAD | OWNED } else { DEAD };
        self.exchange(seen, State(seen.0.map_addr(|address| address | flags)))?;
        Ok(Killed { last: seen, owns_node })
    }

    /// Removes an entry that was `seen` live, whatever its value, in a bounded number of
    /// steps. `None` if another remover was first.
    #[inline]
    pub(crate) fn kill(&self, seen: State) -> Option<Killed> {
        self.kill_if(seen).ok().or_else(|| {
            // Only the old bit is used, so x86 has an instruction for this and needs no loop.
            if self.0.fetch_or(DEAD, AcqRel).addr() & DEAD != 0 {
                return None;
            }
            let last = self.load();
            Some(Killed { last, owns_node: !last.has(MOVING) && self.take_ownership() })
        })
    }

    /// Flags an accepted node as moving and returns whether it was live. Either way the mover
    /// must [`release`](Self::release) it.
    #[inline]
    pub(crate) fn claim(&self) -> bool {
        State(self.0.fetch_byte_add(MOVING, AcqRel)).is_live()
    }

    /// Ends a claim. Returns whether the node died and the mover must unlink and retire it.
    #[inline]
    pub(crate) fn release(&self) -> bool {
        State(self.0.fetch_byte_sub(MOVING, AcqRel)).has(DEAD) && self.take_ownership()
    }

    /// Gives up one party's need for the node's memory. Returns whether it was the last.
    #[inline]
    pub(crate) fn let_go(&self) -> bool {
        !self.load().has(SPLIT) || self.0.fetch_and(!SPLIT, AcqRel).addr() & SPLIT == 0
    }

    #[cold]
    fn take_ownership(&self) -> bool {
        self.0.fetch_or(OWNED, AcqRel).addr() & OWNED == 0
    }

    #[inline]
    fn exchange(&self, seen: State, new: State) -> Result<(), State> {
        self.0.compare_exchange(seen.0, new.0, AcqRel, Acquire).map(drop).map_err(State)
    }
}
