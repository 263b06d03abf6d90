//! Gives each running thread a small index of its own.
//!
//! An index goes back into use only when its thread has exited *and* dropped every [`Token`],
//! since a guard kept in a thread-local can outlive this module's own destructor.

use std::cell::Cell;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicBool, Ordering, fence};

use super::Local;
use super::segments::{Position, Segments};

static TAKEN: Segments<AtomicBool> = Segments::new();

struct Identity {
    /// Live tokens. The index is this thread's while there are any. Forgetting tokens could
    /// wrap 32 bits.
    tokens: Cell<u64>,
    index: Cell<usize>,
    /// Where the index falls in a [`Segments`].
    position: Cell<Position>,
}

thread_local! {
    static IDENTITY: Identity = const {
        Identity { tokens: Cell::new(0), index: Cell::new(0), position: Cell::new(Position::NOWHERE) }
    };
    static UNTIL_EXIT: Token = Token::new();
}

/// Keeps the current thread's index from being given to another thread.
#[derive(Debug)]
pub(crate) struct Token(PhantomData<*mut ()>);

impl Token {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        match IDENTITY.with(|me| me.tokens.get()) {
            0 => take_index(),
            tokens => IDENTITY.with(|me| me.tokens.set(tokens + 1)),
        }
        Self(PhantomData)
    }

    #[inline]
    pub(crate) fn index(&self) -> usize {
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

/// Whether a thread has this index. The caller has run a `SeqCst` fence. After `false`, it has seen
/// all that the index's last thread did, and its next thread will see all that came before the fence.
pub(crate) fn is_running(index: usize) -> bool {
    // Acquire pairs with the release in `return_index`.
    TAKEN.get(Position::of(index)).is_none_or(|taken| taken.load(Ordering::Acquire))
}

/// Counts the thread's first token, but only once there is an index to go with it.
#[cold]
#[inline(never)]
fn take_index() {
    IDENTITY.with(|me| {
        for index in 0.. {
            let taken = TAKEN.get_or_default(Position::of(index));
            // That can allocate, and an allocator that uses a map has then taken an index.
            if me.tokens.get() > 0 {
                break;
            }
            // Acquire pairs with the release in `return_index`, and hands over the index's data.
            if !taken.load(Ordering::Relaxed) && !taken.swap(true, Ordering::Acquire) {
                me.index.set(index);
                me.position.set(Position::of(index));
                // See `is_running`.
                fence(Ordering::SeqCst);
                break;
            }
        }
        me.tokens.set(me.tokens.get() + 1);
    });
    // This fails while the thread is exiting; the index then goes back with the last token.
    let _ = UNTIL_EXIT.try_with(|_| ());
}

#[cold]
#[inline(never)]
fn return_index() {
    Local::with(Local::forget_bindings);
    TAKEN
        .get_or_default(IDENTITY.with(|me| me.position.replace(Position::NOWHERE)))
        .store(false, Ordering::Release);
}
