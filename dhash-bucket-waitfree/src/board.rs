//! Where the threads of a map announce the tasks that they need help with.

use std::marker::PhantomData;
use std::sync::OnceLock;
use std::{fmt, iter, ptr};

use dhash_core::bucket::{BucketContext, PerThread};
use dhash_core::sync::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use dhash_core::sync::{AtomicPtr, AtomicUsize, fence};

use crate::WaitFree;

/// The address of a bucket. It is only ever compared, since another thread's guard may not cover
/// that bucket's table.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct BucketId(pub(crate) usize);

/// The announcements of one map. `B` keeps one kind of bucket from being given another's board, whose
/// tasks it would misread.
pub struct Board<B = WaitFree> {
    /// At least the number of announcements, so that writers seldom need to read them.
    posted: AtomicUsize,
    pins: PerThread<Pin>,
    bucket: PhantomData<fn() -> B>,
}

/// Where a thread puts its request.
#[derive(Default)]
struct Pin {
    request: AtomicPtr<u8>,
    /// For a call that the allocator makes while this pin is taken. Only the pin's thread sets it.
    nested: OnceLock<Box<Pin>>,
}

impl Pin {
    /// This pin, or the first behind it that is free. Only its thread may call this.
    fn first_free(&self) -> &AtomicPtr<u8> {
        let mut pin = self;
        while !pin.request.load(Relaxed).is_null() {
            if pin.nested.get().is_none() {
                // Not `get_or_init`, which would deadlock if the allocator came back here.
                let _ = pin.nested.set(Box::default());
            }
            pin = pin.nested.get().expect("it has been set");
        }
        &pin.request
    }

    fn with_nested(&self) -> impl Iterator<Item = &AtomicPtr<u8>> {
        iter::successors(Some(self), |pin| pin.nested.get().map(Box::as_ref))
            .map(|pin| &pin.request)
    }
}

impl<B> Default for Board<B> {
    fn default() -> Self {
        let pins = PerThread::default();
        if cfg!(dhash_loom) {
            // loom does not see a `PerThread` publish its values, so they are made before any race.
            pins.current();
        }
        Self { posted: AtomicUsize::new(0), pins, bucket: PhantomData }
    }
}

impl<B> fmt::Debug for Board<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Board").finish_non_exhaustive()
    }
}

struct Request<T> {
    bucket: BucketId,
    task: T,
}

/// A task that was on the board during the current call.
pub(crate) struct Announcement<'a, 'g, T> {
    posted: &'a AtomicUsize,
    pin: &'a AtomicPtr<u8>,
    request: &'g Request<T>,
}

impl<B> Board<B> {
    /// If so, every task that was announced before this call is done, and the caller sees its effects.
    #[inline]
    pub(crate) fn is_blank(&self) -> bool {
        // Ordered with the fence in `announce`, and acquires what `take_down` releases.
        self.posted.load(SeqCst) == 0
    }

    /// The tasks announced for `bucket`.
    ///
    /// # Safety
    ///
    /// A guard of the map is held for `'g`, and every task announced on this board is a `T`.
    pub(crate) unsafe fn announced<'g, T>(
        &'g self,
        bucket: BucketId,
    ) -> Vec<Announcement<'g, 'g, T>> {
        // If the fence in `announce` comes first, this sees the task. If this comes first, the caller
        // makes one more change of its own, which the bounds allow for.
        fence(SeqCst);
        let posted = self.pins.iter().flat_map(Pin::with_nested).filter_map(|pin| {
            // SAFETY: a request is retired only after it has left the board, so after this call began.
            // Acquire pairs with the release in `announce`.
            let request = unsafe { pin.load(Acquire).cast::<Request<T>>().as_ref() }?;
            Some(Announcement { posted: &self.posted, pin, request })
        });
        posted.filter(|announcement| announcement.request.bucket == bucket).collect()
    }
}

/// Keeps `task` on the board while `carry_out`, which must not unwind, sees it done. Returns the task,
/// which any thread may drop once the current call has ended.
pub(crate) fn announce<'g, K, L, B, T: 'g>(
    bucket: BucketId,
    task: T,
    cx: BucketContext<'g, K, L, Board<B>>,
    carry_out: impl FnOnce(Announcement<'_, 'g, T>),
) -> &'g T {
    let board = cx.shared();
    let pins = board.pins.current();
    let boxed = Box::into_raw(Box::new(Request { bucket, task }));
    let pin = pins.first_free();
    board.posted.fetch_add(1, Relaxed);
    pin.store(boxed.cast(), Release);
    // If this fence comes first, `is_blank` and `announced` see the request. If theirs does, that writer
    // makes one more change of its own, which the bounds allow for.
    fence(SeqCst);
    // SAFETY: it is freed only after this call's guard.
    let request = unsafe { &*boxed };
    let announcement = Announcement { posted: &board.posted, pin, request };
    carry_out(announcement);
    announcement.take_down();
    // SAFETY: boxed above, and now off the board.
    unsafe { retire_box(boxed, cx) };
    &request.task
}

/// # Safety
///
/// `boxed` comes from `Box::into_raw`, and no call that begins from now on can reach it.
#[inline]
pub(crate) unsafe fn retire_box<T, K, L, S>(boxed: *mut T, cx: BucketContext<'_, K, L, S>) {
    unsafe fn free<T>(boxed: *mut u8) {
        // SAFETY: the promise made to `retire_box`.
        drop(unsafe { Box::from_raw(boxed.cast::<T>()) });
    }
    // SAFETY: the caller's promise.
    unsafe { cx.retire(boxed.cast(), free::<T>) };
}

impl<'g, T> Announcement<'_, 'g, T> {
    /// The task, unless it is known to be done.
    pub(crate) fn open_task(self) -> Option<&'g T> {
        // Pairs with the release in `take_down`.
        (self.pin.load(Acquire) == self.address()).then_some(&self.request.task)
    }

    /// For whoever has seen the task done, so that a stalled owner costs the others nothing.
    pub(crate) fn take_down(self) {
        if self.pin.compare_exchange(self.address(), ptr::null_mut(), AcqRel, Acquire).is_ok() {
            // Pairs with `is_blank`.
            self.posted.fetch_sub(1, Release);
        }
    }

    fn address(self) -> *mut u8 {
        ptr::from_ref(self.request).cast_mut().cast()
    }
}

impl<T> Clone for Announcement<'_, '_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Announcement<'_, '_, T> {}
