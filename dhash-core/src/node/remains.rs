//! How the parts of a node are dropped once no guard can see them.
//!
//! Each job runs at most one `Drop` of the user's, as its last act, so a panic there loses
//! nothing else.

use std::marker::PhantomData;
use std::mem::needs_drop;
use std::ptr::NonNull;

use super::{NodePtr, NodeRef, State};
use crate::bucket::{Bucket, Node};
use crate::memory::{Garbage, Kind, Salvage};

/// Describes the garbage of a map of `K` to `V` in buckets `B`. The jobs of one call must run
/// in order.
pub(crate) struct Remains<K, V, B>(PhantomData<(K, V, B)>);

type Job = unsafe fn(NonNull<u8>, &mut Salvage);

impl<K, V, B: Bucket> Remains<K, V, B> {
    /// Whether replacing the value in `state` leaves a second party in need of the node.
    #[inline]
    pub(crate) fn splits(state: State) -> bool {
        needs_drop::<V>() && state.cell().is_none()
    }

    /// The value that the accepted `state` named before it was replaced.
    #[inline]
    pub(crate) fn of_replaced(node: Node<'_, K, B>, state: State, out: &mut Vec<Garbage>) {
        Self::of_value(node, state, out);
        if Self::splits(state) {
            out.push(Self::job(node, Self::let_go));
        }
    }

    /// An accepted node and its `last` value.
    #[inline]
    pub(crate) fn of_entry(node: Node<'_, K, B>, last: State, out: &mut Vec<Garbage>) {
        Self::of_value(node, last, out);
        out.push(Self::of_key(node));
    }

    /// A node that holds no value.
    #[inline]
    pub(crate) fn of_key(node: Node<'_, K, B>) -> Garbage {
        Self::job(node, Self::free_node)
    }

    /// The memory of a node whose key and `last` value have been moved out.
    pub(crate) fn of_emptied(node: Node<'_, K, B>, last: State, out: &mut Vec<Garbage>) {
        out.extend(last.cell().map(|cell| Garbage::Own(cell, Remains::<K, (), B>::free_cell)));
        out.push(Self::job(node, Self::let_go));
    }

    /// The value that `state` names.
    #[inline]
    pub(crate) fn of_value(node: Node<'_, K, B>, state: State, out: &mut Vec<Garbage>) {
        match state.cell() {
            Some(cell) => out.push(Garbage::Own(cell, Self::free_cell)),
            None if needs_drop::<V>() => out.push(Self::job(node, Self::drop_inner_value)),
            None => {}
        }
    }

    #[inline]
    fn job(node: Node<'_, K, B>, job: Job) -> Garbage {
        Garbage::Own(node.ptr.0.cast(), job)
    }

    /// # Safety
    ///
    /// For this and the jobs below: `memory` is what the job was made for, and the part that
    /// it drops is out of every thread's reach.
    unsafe fn node<'a>(memory: NonNull<u8>) -> Node<'a, K, B> {
        // SAFETY: the caller's promise.
        unsafe { NodeRef::new(NodePtr(memory.cast())) }
    }

    unsafe fn free_cell(cell: NonNull<u8>, salvage: &mut Salvage) {
        salvage.free(Kind::Value, cell);
        // SAFETY: see `node`. Salvaged memory is not reused until all jobs have run.
        unsafe { cell.cast::<V>().drop_in_place() };
    }

    unsafe fn drop_inner_value(memory: NonNull<u8>, _: &mut Salvage) {
        // SAFETY: see `node`.
        unsafe { Self::node(memory).inner_value::<V>().drop_in_place() };
    }

    unsafe fn free_node(memory: NonNull<u8>, salvage: &mut Salvage) {
        // SAFETY: see `node`.
        let node = unsafe { Self::node(memory) };
        if !B::is_released(node.link()) {
            return salvage.postpone(Self::of_key(node));
        }
        // SAFETY: see `node`. The key is moved out first because the other party may free the
        // node as soon as this one lets go.
        unsafe {
            let _key = node.key_ptr().read();
            Self::let_go(memory, salvage);
        }
    }

    unsafe fn let_go(memory: NonNull<u8>, salvage: &mut Salvage) {
        // SAFETY: see `node`.
        let node = unsafe { Self::node(memory) };
        if !needs_drop::<V>() || node.state().let_go() {
            salvage.free(Kind::Node, memory);
            // SAFETY: this was the last party, and only the link is left to drop.
            unsafe { node.ptr.0.drop_in_place() };
        }
    }
}
