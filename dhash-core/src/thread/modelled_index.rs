//! Thread indices in test builds, where threads are coroutines that the model numbers.

use std::marker::PhantomData;

use super::segments::Position;
use crate::sync::model;

#[derive(Debug)]
pub(crate) struct Token(PhantomData<*mut ()>);

impl Token {
    pub(crate) fn new() -> Self {
        Self(PhantomData)
    }

    pub(crate) fn index(&self) -> usize {
        model::thread()
    }
}

pub(crate) fn is_running(_index: usize) -> bool {
    true
}

pub(super) fn position() -> Position {
    Position::of(model::thread())
}
