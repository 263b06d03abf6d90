//! What the library's list holds for a node. A bucket's type does not name its keys, so
//! elements erase them.

use std::cmp::Ordering;
use std::ptr::{self, NonNull};

use dhash_core::Comparable;
use dhash_core::bucket::{NodePtr, NodeRef, TableId};
use dhash_core::sync::Ordering::{Acquire, Relaxed, Release};
use dhash_core::sync::{AtomicU64, AtomicUsize};

use crate::referee;

/// The skip list's part of a node.
#[derive(Debug)]
pub struct Link {
    /// The elements that point at this node, in any table, removed or not.
    holds: AtomicUsize,
    /// The generation of the table that the node is linked in. Only the thread that links or
    /// deletes the node uses it. It outlasts the element, which an insert evicts once the node
    /// stops counting.
    home: AtomicU64,
}

const NOWHERE: u64 = u64::MAX;

impl Default for Link {
    #[inline]
    fn default() -> Self {
        Self { holds: AtomicUsize::new(0), home: AtomicU64::new(NOWHERE) }
    }
}

impl Link {
    #[inline]
    pub(crate) fn is_released(&self) -> bool {
        // Pairs with the release in `Hold::drop`.
        self.holds.load(Acquire) == 0
    }

    #[inline]
    pub(crate) fn is_in(&self, table: TableId) -> bool {
        self.home.load(Relaxed) == table.generation()
    }

    #[inline]
    pub(crate) fn set_home(&self, table: Option<TableId>) {
        self.home.store(table.map_or(NOWHERE, TableId::generation), Relaxed);
    }
}

/// An element's value: it keeps the node and its key allocated until the library drops it.
pub(crate) struct Hold {
    pub(crate) node: NodePtr<Link>,
    link: NonNull<Link>,
}

// SAFETY: the pointer is used only as a `&Link`.
unsafe impl Send for Hold {}
// SAFETY: as above.
unsafe impl Sync for Hold {}

impl Hold {
    #[inline]
    pub(crate) fn new<K>(node: NodeRef<'_, K, Link>) -> Self {
        // The node is retired after this call, and asked about after that.
        node.link().holds.fetch_add(1, Relaxed);
        Self { node: node.as_ptr(), link: node.link().into() }
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        // SAFETY: the map keeps the node while there is a hold on it, and drops the buckets
        // and their collector before it frees the last nodes.
        let holds = unsafe { &(*self.link.as_ptr()).holds };
        holds.fetch_sub(1, Release);
    }
}

/// Compares the key behind the first pointer with the stored key behind the second.
type Compare = unsafe fn(*const (), *const ()) -> Ordering;

#[derive(Clone, Copy)]
enum Role {
    Stored(Compare),
    Sought(Compare),
}

/// An element's key: a hash, then the user's key. The hash comes last, next to the tower.
#[repr(C)]
pub(crate) struct Rank {
    role: Role,
    key: *const (),
    pub(crate) hash: u64,
}

// SAFETY: the key is read only during a call on its map, which is shared between threads only
// if its keys are `Sync`. Dropping a rank does not touch it.
unsafe impl Send for Rank {}
// SAFETY: as above.
unsafe impl Sync for Rank {}

impl Rank {
    /// # Safety
    ///
    /// It is compared only with ranks for keys `K`, and only while `node` is allocated.
    #[inline]
    pub(crate) unsafe fn stored<K: Ord>(node: NodeRef<'_, K, Link>) -> Self {
        unsafe fn compare<K: Ord>(own: *const (), stored: *const ()) -> Ordering {
            // SAFETY: the promise made to `stored`.
            unsafe { K::cmp(&*own.cast(), &*stored.cast()) }
        }
        let key = ptr::from_ref(node.key()).cast();
        Self { role: Role::Stored(compare::<K>), key, hash: node.hash() }
    }

    /// # Safety
    ///
    /// It is compared only with ranks for keys `K`, and only while `key` is borrowed.
    #[inline]
    pub(crate) unsafe fn sought<K, Q: Comparable<K> + ?Sized>(hash: u64, key: &&Q) -> Self {
        unsafe fn compare<K, Q: Comparable<K> + ?Sized>(
            own: *const (),
            stored: *const (),
        ) -> Ordering {
            // SAFETY: the promise made to `sought`.
            unsafe { Q::compare(*own.cast::<&Q>(), &*stored.cast::<K>()) }
        }
        Self { role: Role::Sought(compare::<K, Q>), key: ptr::from_ref(key).cast(), hash }
    }

    fn compare_keys(&self, other: &Self) -> Ordering {
        // SAFETY: the promises made to the constructors. Each function gets its own key first
        // and a stored key second.
        unsafe {
            match (self.role, other.role) {
                (Role::Stored(_), Role::Sought(compare)) => compare(other.key, self.key).reverse(),
                (Role::Sought(compare), Role::Stored(_)) => compare(self.key, other.key),
                (Role::Stored(compare), Role::Stored(_)) if self.key != other.key => {
                    referee::ask(|| compare(self.key, other.key))
                }
                // A node or a sought key, compared with itself.
                _ => Ordering::Equal,
            }
        }
    }
}

impl Ord for Rank {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        if self.hash == other.hash { self.compare_keys(other) } else { self.hash.cmp(&other.hash) }
    }
}

impl PartialOrd for Rank {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Rank {
    /// The library searches again for as long as a new element's successor equals it, so a
    /// made-up answer must not count.
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq() && referee::was_genuine()
    }
}

impl Eq for Rank {}
