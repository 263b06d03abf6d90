//! Stand-ins for links that a paused writer still has pinned.
//!
//! A proxy is needed only when a node is handed on during the few instructions for which a pin
//! is held, so a map has few. It keeps them in one list and reuses them, which spares buckets
//! a destructor.

use std::ptr::{self, NonNull};

use dhash_core::bucket::NodePtr;
use dhash_core::sync::AtomicPtr;
use dhash_core::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::link::Link;

pub(crate) struct Proxy {
    pub(crate) link: Link,
    /// Null while the proxy is free.
    node: AtomicPtr<u8>,
    older: *mut Proxy,
}

impl Proxy {
    pub(crate) fn node(&self) -> Option<NodePtr<Link>> {
        // The edge that led here was written after this.
        NodePtr::from_raw(self.node.load(Relaxed))
    }

    /// # Safety
    ///
    /// `proxy` came from [`Proxies::take`], and no thread can reach it through a list.
    pub(crate) unsafe fn give_back(proxy: *mut u8) {
        // SAFETY: a proxy lives as long as its map. Release pairs with the acquire in `take`.
        unsafe { &*proxy.cast::<Self>() }.node.store(ptr::null_mut(), Release);
    }
}

/// All the proxies of a map, in use or free.
#[derive(Debug)]
pub struct Proxies {
    newest: AtomicPtr<Proxy>,
}

impl Default for Proxies {
    fn default() -> Self {
        Self { newest: AtomicPtr::new(ptr::null_mut()) }
    }
}

impl Proxies {
    /// A proxy for `node` that no other thread is using.
    #[cold]
    pub(crate) fn take(&self, node: NodePtr<Link>) -> NonNull<Proxy> {
        let mut cursor = self.newest.load(Acquire);
        while let Some(candidate) = NonNull::new(cursor) {
            // SAFETY: proxies are freed only by `drop`.
            let proxy = unsafe { candidate.as_ref() };
            if proxy.node().is_none()
                && proxy
                    .node
                    .compare_exchange(ptr::null_mut(), node.as_raw(), Acquire, Relaxed)
                    .is_ok()
            {
                return candidate;
            }
            cursor = proxy.older;
        }
        self.add(node)
    }

    fn add(&self, node: NodePtr<Link>) -> NonNull<Proxy> {
        let mut older = self.newest.load(Acquire);
        let proxy = Proxy { link: Link::default(), node: AtomicPtr::new(node.as_raw()), older };
        let proxy = NonNull::from(Box::leak(Box::new(proxy)));
        // Release pairs with the first load in `take`.
        while let Err(newer) = self.newest.compare_exchange(older, proxy.as_ptr(), AcqRel, Acquire)
        {
            older = newer;
            // SAFETY: no other thread has seen it yet.
            unsafe { (*proxy.as_ptr()).older = older };
        }
        proxy
    }
}

impl Drop for Proxies {
    fn drop(&mut self) {
        let mut cursor = self.newest.load(Relaxed);
        while !cursor.is_null() {
            // SAFETY: boxed in `add`, and the buckets have been dropped.
            cursor = unsafe { Box::from_raw(cursor) }.older;
        }
    }
}
