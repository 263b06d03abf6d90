//! Clean-up that also runs when user code panics.

/// Runs its closure when dropped.
pub(crate) struct OnExit<F: FnMut()>(F);

#[inline]
pub(crate) fn on_exit<F: FnMut()>(clean_up: F) -> OnExit<F> {
    OnExit(clean_up)
}

impl<F: FnMut()> Drop for OnExit<F> {
    #[inline]
    fn drop(&mut self) {
        (self.0)();
    }
}

/// Runs `body`, and `repair` only if `body` panics.
#[inline]
pub(crate) fn or_repair<T>(body: impl FnOnce() -> T, repair: impl FnMut()) -> T {
    let repair = on_exit(repair);
    let result = body();
    std::mem::forget(repair);
    result
}
