//! Grace periods from the `seize` crate.
//!
//! seize keeps a thread's state under a number that it takes back in a thread-local destructor.
//! From then on the thread panics if it enters, and a guard that it still has shares
//! unsynchronised counts with the number's next thread. So an exiting thread stays out of seize,
//! and so does a thread whose number has another's guard.

use std::cell::OnceCell;
use std::ptr;
use std::sync::atomic::AtomicU64;

use ::seize::{Collector, Guard, LocalGuard};

use super::Reclaimer;
use super::sealed::{GracePeriods, Signal};
use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::fence;
use crate::thread::PerThread;

/// Reclamation with the [`seize`](::seize) crate, one collector for each map.
///
/// A thread's second guard on the same map costs as much as an [`OwnedGuard`](crate::OwnedGuard).
/// If a thread first uses such a map from a thread-local destructor that runs after seize's own,
/// seize aborts the process.
#[derive(Debug, Default)]
pub struct Seize {
    collector: Collector,
    /// For each of seize's numbers, the serial of the thread that has a guard, or `NOBODY`.
    holders: PerThread<AtomicU64>,
}

const NOBODY: u64 = 0;

struct Identity {
    /// seize's, which a later thread may be given.
    number: usize,
    /// Never given to another thread.
    serial: u64,
}

/// Makes `IDENTITY` unavailable before seize's own destructor, which was registered earlier, runs.
impl Drop for Identity {
    fn drop(&mut self) {}
}

thread_local! {
    static IDENTITY: Identity = {
        static SERIALS: AtomicU64 = AtomicU64::new(NOBODY + 1);
        let unshared = Collector::new();
        let number = unshared.enter().thread_id();
        Identity { number, serial: SERIALS.fetch_add(1, Relaxed) }
    };
}

/// A guard, and the thread's claim to the counts behind it, dropped in that order.
#[derive(Debug)]
pub struct Held<'a> {
    guard: LocalGuard<'a>,
    _claim: Claim<'a>,
}

#[derive(Debug)]
struct Claim<'a>(&'a AtomicU64);

impl Drop for Claim<'_> {
    #[inline]
    fn drop(&mut self) {
        // Pairs with the acquires in `enter` and `begin`.
        self.0.store(NOBODY, Release);
    }
}

impl Seize {
    /// The holder of this thread's number, and this thread's serial. `None` if it is exiting.
    #[inline]
    fn holder(&self) -> Option<(&AtomicU64, u64)> {
        IDENTITY.try_with(|me| (self.holders.at(me.number), me.serial)).ok()
    }

    /// Begins a grace period, unless this thread must stay out of seize.
    fn begin(&self, slots: impl FnOnce() -> usize) -> Option<Signal> {
        unsafe fn raise(signal: *mut Signal, _: &Collector) {
            // SAFETY: boxed below, and reclaimed once.
            unsafe { Box::from_raw(signal) }.raise();
        }

        let (holder, me) = self.holder()?;
        if ![NOBODY, me].contains(&holder.load(Acquire)) {
            return None;
        }
        let signal = Signal::default();
        // Pairs with the fences in `enter` and `refresh`.
        fence(SeqCst);
        let guard = self.collector.enter();
        // SAFETY: no other thread has the box, and the padding is never dereferenced.
        unsafe {
            guard.defer_retire(Box::into_raw(Box::new(signal.clone())), raise);
            // seize holds a batch back until it has an entry for each active thread.
            for _ in 0..slots() {
                guard.defer_retire(ptr::dangling_mut::<u8>(), |_, _| {});
            }
        }
        guard.flush();
        Some(signal)
    }
}

impl Reclaimer for Seize {}

// SAFETY: seize runs a retired object's reclaimer only after the guards then active are gone.
// It asks for `SeqCst` loads under a guard; the fences here give acquire loads the same place
// in the total order.
unsafe impl GracePeriods for Seize {
    type Slot = ();
    type Guard<'a> = Held<'a>;
    /// Empty until some thread has been able to begin the grace period.
    type Ticket = OnceCell<Signal>;

    #[inline]
    unsafe fn enter<'a>(&'a self, (): &'a ()) -> Option<Held<'a>> {
        let (holder, me) = self.holder().filter(|(holder, _)| holder.load(Acquire) == NOBODY)?;
        // seize's lock orders this before the number's next thread.
        holder.store(me, Relaxed);
        let held = Held { _claim: Claim(holder), guard: self.collector.enter() };
        // Pairs with the fence in `begin`.
        fence(SeqCst);
        Some(held)
    }

    fn refresh(&self, (): &(), held: &mut Held<'_>) {
        held.guard.refresh();
        // As in `enter`.
        fence(SeqCst);
    }

    unsafe fn start(&self, (): &(), slots: impl FnOnce() -> usize) -> OnceCell<Signal> {
        self.begin(slots).map(OnceCell::from).unwrap_or_default()
    }

    unsafe fn has_passed<'a>(
        &self,
        ticket: &OnceCell<Signal>,
        _urgent: bool,
        (): &(),
        all: impl Iterator<Item = &'a ()> + Clone,
    ) -> bool {
        let has_passed = match ticket.get() {
            Some(signal) => signal.is_raised(),
            None => {
                self.begin(|| all.count()).is_some_and(|s| ticket.get_or_init(|| s).is_raised())
            }
        };
        if cfg!(dhash_sanitize) && has_passed {
            // seize acquires from the guards that ended with a fence, which the thread sanitizer
            // cannot see. This shows it the same order, for those guards alone.
            self.holders.iter().for_each(|holder| _ = holder.load(Acquire));
        }
        has_passed
    }
}
