//! Large arrays: fallible, zeroed on demand, and on huge pages where the system allows.

use std::alloc::{self, Layout};
use std::ops::Deref;
use std::ptr::{self, NonNull};

use crate::RebuildError;

pub(super) const HUGE_PAGE: usize = 2 << 20;

/// Asks for huge pages behind the whole huge pages inside an allocation.
pub(super) fn prefer_huge_pages(start: NonNull<u8>, len: usize) {
    #[cfg(all(target_os = "linux", not(any(miri, dhash_portable))))]
    {
        let skipped = start.addr().get().wrapping_neg() % HUGE_PAGE;
        let len = len.saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
        if len > 0 {
            // SAFETY: the range is inside the allocation, and this advice changes no contents.
            unsafe { libc::madvise(start.add(skipped).as_ptr().cast(), len, libc::MADV_HUGEPAGE) };
        }
    }
    #[cfg(not(all(target_os = "linux", not(any(miri, dhash_portable)))))]
    let _ = (start, len);
}

/// A boxed slice in all but its allocation.
pub(crate) struct Array<T> {
    start: NonNull<T>,
    len: usize,
    allocation: NonNull<u8>,
    layout: Layout,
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
        mut make: impl FnMut() -> T,
    ) -> Result<Self, RebuildError> {
        // Aligned by hand, because for a large alignment `alloc_zeroed` writes every page.
        let layout = (size_of::<T>().checked_mul(len))
            .and_then(|size| size.checked_add(align_of::<T>()))
            .and_then(|size| Layout::from_size_align(size, 1).ok())
            .ok_or(RebuildError::CapacityOverflow)?;
        let zeroed = zeroed && crate::sync::ATOMICS_ARE_PLAIN;
        let allocate = if zeroed { alloc::alloc_zeroed } else { alloc::alloc };
        // SAFETY: the size is at least the alignment, so not zero.
        let allocation = unsafe { allocate(layout) };
        let allocation = NonNull::new(allocation).ok_or(RebuildError::AllocationFailed)?;
        prefer_huge_pages(allocation, layout.size());
        let padding = allocation.addr().get().wrapping_neg() % align_of::<T>();
        // SAFETY: the allocation has room for the padding.
        let start = unsafe { allocation.add(padding).cast::<T>() };
        let mut array = Self { start, len: if zeroed { len } else { 0 }, allocation, layout };
        while array.len < len {
            // SAFETY: inside the allocation, and aligned.
            unsafe { start.add(array.len).write(make()) };
            array.len += 1;
        }
        Ok(array)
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
        // SAFETY: as in `deref`; and `new` made the allocation with this layout.
        unsafe {
            ptr::slice_from_raw_parts_mut(self.start.as_ptr(), self.len).drop_in_place();
            alloc::dealloc(self.allocation.as_ptr(), self.layout);
        }
    }
}
