//! Thread indices in test builds, where threads are coroutines that the model numbers.

use std::cell::RefCell;
use std::marker::PhantomData;

use super::segments::Position;
use crate::sync::model::{self, MAX_THREADS};

thread_local! {
    static TOKENS: RefCell<[usize; MAX_THREADS]> = const { RefCell::new([0; MAX_THREADS]) };
}

/// An abandoned execution never drops its tokens.
pub(crate) fn forget_tokens() {
    TOKENS.set([0; MAX_THREADS]);
}

pub(super) struct Token(usize, PhantomData<*mut ()>);

impl Token {
    pub(super) fn new() -> Self {
        let index = model::thread();
        TOKENS.with_borrow_mut(|tokens| tokens[index] += 1);
        Self(index, PhantomData)
    }

    pub(super) fn position(&self) -> Position {
        Position::of(self.0)
    }

    pub(super) fn index(&self) -> usize {
        self.0
    }

    pub(super) fn others(&self) -> usize {
        TOKENS.with_borrow(|tokens| tokens[self.0] - 1)
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        TOKENS.with_borrow_mut(|tokens| tokens[self.0] -= 1);
    }
}
