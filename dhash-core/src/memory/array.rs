//! Large arrays: fallible, zeroed on demand, and on huge pages where the system allows.

use std::alloc::{self, Layout};
use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::PLAIN_ALIGN;
use super::huge_pages::{Advice, HUGE_PAGE, Region, advise};
use crate::RebuildError;

/// In `Array::huge_pages`: all of the array was advised before it was touched.
const ALL: usize = usize::MAX;

/// Room for `count` elements: the address of the first, then the allocation and its layout.
fn allocate(
    element: Layout,
    count: usize,
    zeroed: bool,
) -> Result<(NonNull<u8>, NonNull<u8>, Layout), RebuildError> {
    let size = element.size().checked_mul(count).ok_or(RebuildError::CapacityOverflow)?;
    // Elements are aligned by hand: for a large alignment `alloc_zeroed` writes every page.
    let layout = (size.max(1).checked_add(element.align().saturating_sub(PLAIN_ALIGN)))
        .and_then(|size| Layout::from_size_align(size, PLAIN_ALIGN).ok())
        .ok_or(RebuildError::CapacityOverflow)?;
    let allocate = if zeroed { alloc::alloc_zeroed } else { alloc::alloc };
    // SAFETY: the size is not zero.
    let allocation = unsafe { allocate(layout) };
    let allocation = NonNull::new(allocation).ok_or(RebuildError::AllocationFailed)?;
    let padding = allocation.addr().get().wrapping_neg() & (element.align() - 1);
    // SAFETY: the allocation has room for the padding.
    let start = unsafe { allocation.add(padding) };
    Ok((start, allocation, layout))
}

/// A vector that never grows past its first capacity.
pub(crate) struct Array<T> {
    start: NonNull<T>,
    len: usize,
    capacity: usize,
    allocation: NonNull<u8>,
    layout: Layout,
    /// How many huge pages have been asked for, one at a time, or [`ALL`].
    huge_pages: AtomicUsize,
}

impl<T> Array<T> {
    /// Makes `len` elements: from zero bytes if `zeroed`, else with `make`.
    ///
    /// # Safety
    ///
    /// If `zeroed`, zero bytes are a valid `T`.
    pub(crate) unsafe fn new(
        len: usize,
        zeroed: bool,
        on_huge_pages: bool,
        make: impl FnMut() -> T,
    ) -> Result<Self, RebuildError> {
        let zeroed = zeroed && crate::sync::ATOMICS_ARE_PLAIN;
        let mut array = Self::allocate(len, zeroed, on_huge_pages)?;
        if zeroed {
            array.len = len;
        }
        array.fill(len, make);
        Ok(array)
    }

    /// Has no elements until [`fill`](Self::fill) makes them.
    pub(crate) fn with_capacity(
        capacity: usize,
        on_huge_pages: bool,
    ) -> Result<Self, RebuildError> {
        Self::allocate(capacity, false, on_huge_pages)
    }

    fn allocate(capacity: usize, zeroed: bool, on_huge_pages: bool) -> Result<Self, RebuildError> {
        let (start, allocation, layout) = allocate(Layout::new::<T>(), capacity, zeroed)?;
        let huge_pages = AtomicUsize::new(if on_huge_pages { ALL } else { 0 });
        let array = Self { start: start.cast(), len: 0, capacity, allocation, layout, huge_pages };
        if on_huge_pages {
            advise(array.region(), Advice::Prefer);
        }
        Ok(array)
    }

    fn region(&self) -> Region {
        NonNull::slice_from_raw_parts(self.allocation, self.layout.size())
    }

    /// Moves one more piece of an array that began on small pages to a huge one.
    #[inline]
    pub(crate) fn use_one_more_huge_page(&self) {
        let pages = self.layout.size() / HUGE_PAGE;
        let next = |page| (page < pages).then(|| page + 1);
        let Ok(page) = self.huge_pages.fetch_update(Relaxed, Relaxed, next) else { return };
        if page == 0 {
            advise(self.region(), Advice::Prefer);
        }
        let offset = self.allocation.addr().get().wrapping_neg() % HUGE_PAGE + page * HUGE_PAGE;
        if offset + HUGE_PAGE <= self.layout.size() {
            // SAFETY: it is inside the allocation.
            let start = unsafe { self.allocation.add(offset) };
            advise(NonNull::slice_from_raw_parts(start, HUGE_PAGE), Advice::Collapse);
        }
    }

    /// Makes up to `most` more elements, and returns whether the array is full.
    pub(crate) fn fill(&mut self, most: usize, mut make: impl FnMut() -> T) -> bool {
        for _ in 0..most.min(self.capacity - self.len) {
            // SAFETY: inside the allocation, and aligned.
            unsafe { self.start.add(self.len).write(make()) };
            self.len += 1;
        }
        self.len == self.capacity
    }

    /// Lets the elements be freed without being dropped, and so without being touched.
    pub(crate) fn forget_elements(&mut self) {
        self.len = 0;
    }
}

impl<T> Deref for Array<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the first `len` elements are initialised.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl<T> Drop for Array<T> {
    fn drop(&mut self) {
        if *self.huge_pages.get_mut() > 0 {
            advise(self.region(), Advice::Withdraw);
        }
        // SAFETY: as in `deref`; and `new` made the allocation with this layout.
        unsafe {
            ptr::slice_from_raw_parts_mut(self.start.as_ptr(), self.len).drop_in_place();
            alloc::dealloc(self.allocation.as_ptr(), self.layout);
        }
    }
}
