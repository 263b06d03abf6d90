//! The part of `parking_lot_core` that the entry lock uses, on loom's mutex.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Instant;

use loom::sync::{Condvar, Mutex};

#[derive(Clone, Copy)]
pub(crate) struct ParkToken(pub(crate) usize);

#[derive(Clone, Copy)]
pub(crate) struct UnparkToken(pub(crate) usize);

pub(crate) const DEFAULT_PARK_TOKEN: ParkToken = ParkToken(0);
pub(crate) const DEFAULT_UNPARK_TOKEN: UnparkToken = UnparkToken(0);

pub(crate) enum ParkResult {
    Unparked(UnparkToken),
    Invalid,
    #[expect(dead_code, reason = "no model has a deadline")]
    TimedOut,
}

#[derive(PartialEq)]
pub(crate) enum FilterOp {
    Unpark,
    Skip,
}

pub(crate) struct UnparkResult {
    pub(crate) have_more_threads: bool,
    pub(crate) be_fair: bool,
}

/// Never spins, so that every wait reaches the queue.
pub(crate) struct SpinWait;

impl SpinWait {
    pub(crate) fn new() -> Self {
        Self
    }

    pub(crate) fn spin(&mut self) -> bool {
        false
    }

    pub(crate) fn reset(&mut self) {}
}

struct Sleeper {
    queue: usize,
    token: ParkToken,
    woken_with: std::sync::OnceLock<UnparkToken>,
    alarm: Condvar,
}

loom::lazy_static! {
    static ref SLEEPERS: Mutex<Vec<Arc<Sleeper>>> = Mutex::default();
}

thread_local!(static IS_FAIR: Cell<bool> = const { Cell::new(false) });

/// Begins an execution, in which every wake-up is a fair one or none is.
pub(crate) fn reset(is_fair: bool) {
    IS_FAIR.set(is_fair);
    assert!(SLEEPERS.lock().unwrap().is_empty());
}

pub(crate) unsafe fn park(
    queue: usize,
    validate: impl FnOnce() -> bool,
    _before_sleep: impl FnOnce(),
    _timed_out: impl FnOnce(usize, bool),
    token: ParkToken,
    _deadline: Option<Instant>,
) -> ParkResult {
    let mut sleepers = SLEEPERS.lock().unwrap();
    if !validate() {
        return ParkResult::Invalid;
    }
    let (woken_with, alarm) = Default::default();
    let me = Arc::new(Sleeper { queue, token, woken_with, alarm });
    sleepers.push(Arc::clone(&me));
    loop {
        sleepers = me.alarm.wait(sleepers).unwrap();
        if let Some(&token) = me.woken_with.get() {
            return ParkResult::Unparked(token);
        }
    }
}

pub(crate) unsafe fn unpark_filter(
    queue: usize,
    mut filter: impl FnMut(ParkToken) -> FilterOp,
    callback: impl FnOnce(UnparkResult) -> UnparkToken,
) {
    let mut sleepers = SLEEPERS.lock().unwrap();
    let is_chosen =
        |it: &mut Arc<Sleeper>| it.queue == queue && filter(it.token) == FilterOp::Unpark;
    let chosen = Vec::from_iter(sleepers.extract_if(.., is_chosen));
    let have_more_threads = sleepers.iter().any(|it| it.queue == queue);
    let be_fair = IS_FAIR.get() && !chosen.is_empty();
    let token = callback(UnparkResult { have_more_threads, be_fair });
    for sleeper in chosen {
        sleeper.woken_with.get_or_init(|| token);
        sleeper.alarm.notify_one();
    }
}

pub(crate) unsafe fn unpark_all(queue: usize, token: UnparkToken) {
    // SAFETY: it is unsafe only to match the real function.
    unsafe { unpark_filter(queue, |_| FilterOp::Unpark, |_| token) }
}
