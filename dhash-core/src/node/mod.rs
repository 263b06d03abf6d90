//! Nodes: one allocation for a state word, a cached hash, a bucket's link, a key and a value.

mod remains;
mod state;

use std::alloc::Layout;
use std::fmt;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use crate::bucket::TableId;
use crate::sync::{AtomicU64, Ordering};

pub(crate) use remains::Remains;
pub(crate) use state::{AtomicState, FLAG_ALIGN, Killed, State};

#[repr(C, align(8))]
struct Header<L> {
    state: AtomicState,
    hash: AtomicU64,
    link: L,
}

/// `repr(C)` puts the header and the key at offsets that do not depend on `V`, so buckets can
/// work without knowing it.
#[repr(C)]
struct Fields<K, V, L> {
    header: Header<L>,
    key: K,
    value: MaybeUninit<V>,
}

pub(crate) const fn node_layout<K, V, L>() -> Layout {
    Layout::new::<Fields<K, V, L>>()
}

/// The layout of the cell that holds a replacement value.
pub(crate) fn cell_layout<V>() -> Layout {
    Layout::from_size_align(size_of::<V>().max(1), align_of::<V>().max(FLAG_ALIGN))
        .expect("a value is smaller than the address space")
        .pad_to_align()
}

/// A node's address, for a bucket to store. It is a multiple of 8, so the three low bits are
/// the bucket's to use. [`Context::node`](crate::bucket::BucketContext::node) turns it back.
#[repr(transparent)]
pub struct NodePtr<L>(NonNull<Header<L>>);

// SAFETY: a bare address; using it takes an unsafe call and a context from the map.
unsafe impl<L> Send for NodePtr<L> {}
// SAFETY: as above.
unsafe impl<L> Sync for NodePtr<L> {}

impl<L> NodePtr<L> {
    /// The pointer to keep in an atomic.
    #[must_use]
    #[inline]
    pub fn as_raw(self) -> *mut u8 {
        self.0.as_ptr().cast()
    }

    /// The inverse of [`as_raw`](Self::as_raw). `None` for null.
    #[must_use]
    #[inline]
    pub fn from_raw(raw: *mut u8) -> Option<Self> {
        NonNull::new(raw.cast()).map(Self)
    }
}

/// A node that stays allocated for `'g`. Usually written [`Node`](crate::bucket::Node).
#[repr(transparent)]
pub struct NodeRef<'g, K, L> {
    ptr: NodePtr<L>,
    /// Invariant in `K` and neither `Send` nor `Sync`, but free of a `K: 'g` bound.
    key: PhantomData<(&'g (), *mut K)>,
}

impl<'g, K, L> NodeRef<'g, K, L> {
    /// # Safety
    ///
    /// `ptr` is a node with a key of type `K` that stays allocated for `'g`.
    #[inline]
    pub(crate) unsafe fn new(ptr: NodePtr<L>) -> Self {
        Self { ptr, key: PhantomData }
    }

    /// Makes a node, with no value yet, that is not an entry.
    ///
    /// # Safety
    ///
    /// `memory` is unused, fits [`node_layout`], and stays allocated for `'g`.
    #[inline]
    pub(crate) unsafe fn create(memory: NonNull<u8>, key: K) -> Self
    where
        L: Default,
    {
        let header =
            Header { state: AtomicState::rejected(), hash: AtomicU64::new(0), link: L::default() };
        // SAFETY: the caller's promise.
        unsafe {
            let node = Self::new(NodePtr(memory.cast()));
            node.ptr.0.write(header);
            node.key_ptr().write(key);
            node
        }
    }

    /// The node's address.
    #[must_use]
    #[inline]
    pub fn as_ptr(self) -> NodePtr<L> {
        self.ptr
    }

    /// The hash of the key for the table the node is in or on its way to. All its bits are
    /// well mixed; the high ones chose the bucket.
    #[must_use]
    #[inline]
    pub fn hash(self) -> u64 {
        // Pairs with `set_hash`: whoever sees a new hash sees the node's delete before it.
        self.header().hash.load(Ordering::Acquire)
    }

    /// The key.
    #[must_use]
    #[inline]
    pub fn key(&self) -> &K {
        // SAFETY: the key is dropped only with the node.
        unsafe { self.key_ptr().as_ref() }
    }

    /// The bucket's part of the node.
    #[must_use]
    #[inline]
    pub fn link(self) -> &'g L
    where
        L: 'g,
    {
        // SAFETY: the node is allocated for `'g`, and only shared references to it exist.
        unsafe { &self.ptr.0.as_ref().link }
    }

    /// Whether the node, linked in `table`, stands in the way of an insert of its key. Once
    /// this is `false` there, the node may be ignored.
    #[must_use]
    #[inline]
    pub fn counts_in(self, table: TableId) -> bool {
        let state = self.state().load();
        state.is_live() || state == State::pending(table)
    }

    #[inline]
    pub(crate) fn set_hash(self, hash: u64) {
        self.header().hash.store(hash, Ordering::Release);
    }

    #[inline]
    pub(crate) fn state(&self) -> &AtomicState {
        &self.header().state
    }

    #[inline]
    fn header(&self) -> &Header<L> {
        // SAFETY: as in `link`.
        unsafe { self.ptr.0.as_ref() }
    }

    #[inline]
    pub(crate) fn key_ptr(self) -> NonNull<K> {
        // SAFETY: the offset is inside the node, whatever its `V`.
        unsafe { self.ptr.0.byte_add(std::mem::offset_of!(Fields<K, (), L>, key)).cast() }
    }

    /// Where the node's first value lives.
    ///
    /// # Safety
    ///
    /// The node was allocated for values of type `V`.
    #[inline]
    pub(crate) unsafe fn inner_value<V>(self) -> NonNull<V> {
        // SAFETY: the caller's promise.
        unsafe { self.ptr.0.byte_add(std::mem::offset_of!(Fields<K, V, L>, value)).cast() }
    }

    /// Where the value named by the accepted `state` lives.
    ///
    /// # Safety
    ///
    /// As for [`inner_value`](Self::inner_value).
    #[inline]
    pub(crate) unsafe fn value<V>(self, state: State) -> NonNull<V> {
        // SAFETY: the caller's promise.
        let inner = unsafe { self.inner_value() };
        state.cell().map_or(inner, NonNull::cast)
    }
}

/// A key and one of its values, readable for `'g`.
pub(crate) struct Entry<'g, K, V> {
    key: NonNull<K>,
    value: NonNull<V>,
    guard: PhantomData<&'g ()>,
}

impl<'g, K, V> Entry<'g, K, V> {
    /// # Safety
    ///
    /// `node` holds values of type `V`, and had the accepted `state` under a guard that is
    /// held for `'g`.
    #[inline]
    pub(crate) unsafe fn new<L>(node: NodeRef<'_, K, L>, state: State) -> Self {
        // SAFETY: the caller's promise.
        Self { key: node.key_ptr(), value: unsafe { node.value(state) }, guard: PhantomData }
    }

    #[inline]
    pub(crate) fn value<'a>(self) -> &'a V
    where
        'g: 'a,
    {
        // SAFETY: a value is retired only after its state has gone, so after the guard began.
        unsafe { self.value.as_ref() }
    }

    #[inline]
    pub(crate) fn pair<'a>(self) -> (&'a K, &'a V)
    where
        'g: 'a,
    {
        // SAFETY: likewise for the key.
        (unsafe { self.key.as_ref() }, self.value())
    }
}

macro_rules! copyable {
    ($($name:ident<$($life:lifetime,)? $($param:ident),*>),*) => {$(
        impl<$($param),*> Clone for $name<$($life,)? $($param),*> {
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<$($param),*> Copy for $name<$($life,)? $($param),*> {}
    )*};
}
copyable!(NodePtr<L>, NodeRef<'_, K, L>, Entry<'_, K, V>);

impl<L> PartialEq for NodePtr<L> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<L> Eq for NodePtr<L> {}

impl<L> std::hash::Hash for NodePtr<L> {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl<L> fmt::Debug for NodePtr<L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Nodes are equal when they are the same node, whatever their keys.
impl<K, L> PartialEq for NodeRef<'_, K, L> {
    fn eq(&self, other: &Self) -> bool {
        self.ptr == other.ptr
    }
}

impl<K, L> Eq for NodeRef<'_, K, L> {}

impl<K, L> fmt::Debug for NodeRef<'_, K, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.ptr.fmt(f)
    }
}
