//! The three tables that the paper measures itself against.

mod chain;
mod rcu;
mod rht;
#[cfg(feature = "urcu")]
mod split;
mod xu;

pub(crate) use rht::Rht;
#[cfg(feature = "urcu")]
pub(crate) use split::Split;
pub(crate) use xu::Xu;
