//! Gives each running thread a small index of its own.
//!
//! An index goes back into use only when its thread has exited *and* dropped every [`Token`],
//! since a guard kept in a thread-local can outlive this module's own destructor.

use std::cell::Cell;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicBool, Ordering};

use super::segments::{Position, Segments};

static TAKEN: Segments<AtomicBool> = Segments::new();

struct Identity {
    /// Live tokens. The index is this thread's while there are any.
    tokens: Cell<usize>,
    position: Cell<Position>,
    index: Cell<usize>,
}

thread_local! {
    static IDENTITY: Identity = const {
        Identity { tokens: Cell::new(0), position: Cell::new(Position::NOWHERE), index: Cell::new(0) }
    };
    static UNTIL_EXIT: Token = Token::new();
}

/// Keeps the current thread's index from being given to another thread.
#[derive(Debug)]
pub(crate) struct Token(PhantomData<*mut ()>);

impl Token {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        let tokens = IDENTITY.with(|me| me.tokens.replace(me.tokens.get() + 1));
        if tokens == 0 {
            take_index();
        }
        Self(PhantomData)
    }

    pub(super) fn index(&self) -> usize {
        IDENTITY.with(|me| me.index.get())
    }
}

impl Drop for Token {
    #[inline]
    fn drop(&mut self) {
        if IDENTITY.with(|me| me.tokens.replace(me.tokens.get() - 1)) == 1 {
            return_index();
        }
    }
}

/// The current thread's position, or one where nothing is found if it has none just now.
#[inline(always)]
pub(super) fn position() -> Position {
    IDENTITY.with(|me| me.position.get())
}

#[cold]
#[inline(never)]
fn take_index() {
    let mut index = 0;
    // Acquire pairs with the release in `return_index`, and hands over the index's data.
    while TAKEN.get_or_default(Position::of(index)).swap(true, Ordering::Acquire) {
        index += 1;
    }
    IDENTITY.with(|me| {
        me.index.set(index);
        me.position.set(Position::of(index));
    });
    // This fails while the thread is exiting; the index then goes back with the last token.
    let _ = UNTIL_EXIT.try_with(|_| ());
}

#[cold]
#[inline(never)]
fn return_index() {
    TAKEN
        .get_or_default(IDENTITY.with(|me| me.position.replace(Position::NOWHERE)))
        .store(false, Ordering::Release);
}
