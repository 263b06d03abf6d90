//! Asking Linux for huge pages behind a large allocation, and taking that back before it is freed.
//!
//! It matters only where the system gives huge pages to those who ask and to nobody else. In that
//! mode, "no huge pages" is the same as no advice, so freed memory behaves as it did before.

use std::ptr::NonNull;

pub(super) const HUGE_PAGE: usize = 2 << 20;

/// The bytes of an allocation that the caller owns.
pub(super) type Region = NonNull<[u8]>;

#[derive(Clone, Copy)]
pub(super) enum Advice {
    /// Use huge pages for memory that is first touched from now on.
    Prefer,
    /// Undoes that.
    Withdraw,
    /// Replace the small pages that are there already. It takes about a millisecond a huge page.
    Collapse,
}

pub(super) use imp::advise;

#[cfg(all(target_os = "linux", not(any(miri, dhash_portable))))]
mod imp {
    use std::sync::atomic::AtomicU8;
    use std::sync::atomic::Ordering::Relaxed;

    use super::{Advice, HUGE_PAGE, Region};

    /// Since Linux 6.1. Older kernels refuse it, and collapse the pages later by themselves.
    const MADV_COLLAPSE: libc::c_int = 25;

    fn are_given_on_request() -> bool {
        const UNKNOWN: u8 = 2;
        static ANSWER: AtomicU8 = AtomicU8::new(UNKNOWN);
        if ANSWER.load(Relaxed) == UNKNOWN {
            let modes = std::fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled");
            // Where the file is hidden, asking does no harm.
            ANSWER.store(modes.map_or(true, |it| it.contains("[madvise]")).into(), Relaxed);
        }
        ANSWER.load(Relaxed) == 1
    }

    pub(in crate::memory) fn advise(region: Region, advice: Advice) {
        if region.len() < HUGE_PAGE || !are_given_on_request() {
            return;
        }
        let advice = match advice {
            Advice::Prefer => libc::MADV_HUGEPAGE,
            Advice::Withdraw => libc::MADV_NOHUGEPAGE,
            Advice::Collapse => MADV_COLLAPSE,
        };
        // SAFETY: the pages are mapped, and no such advice changes their contents. Taking in the
        // whole first page keeps the allocator's mapping in one piece.
        unsafe {
            let before = region.addr().get() % libc::sysconf(libc::_SC_PAGESIZE).max(1) as usize;
            let start = region.as_ptr().cast::<u8>().wrapping_sub(before);
            libc::madvise(start.cast(), before + region.len(), advice);
        }
    }
}

#[cfg(not(all(target_os = "linux", not(any(miri, dhash_portable)))))]
mod imp {
    pub(in crate::memory) fn advise(_: super::Region, _: super::Advice) {}
}
