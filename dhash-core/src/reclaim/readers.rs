//! A map's clock, and the two sides of a grace period: beginning a guard, and scanning for guards.
//!
//! Garbage is stamped with the tick that its writer reads after a fence. A scan reads a later
//! tick, fences, and reads the slots. It can trust a slot not to hide a guard that sees that
//! garbage if one of these holds:
//!
//! 1. Its guards show later ticks. Each read its tick after the writer read the stamp, so its fence
//!    follows the writer's, and it sees the unlinking.
//! 2. It shows no guard, and its next one is sure to fence. If that fence comes first, the scan
//!    would have seen the guard. If the scan's comes first, the guard sees the unlinking.
//!
//! A guard skips its fence only if its pin already shows the current tick. So an idle pin is sure
//! to fence if its tick is marked as fenced, if its thread has exited or is the scanning one, or
//! if the clock had left its tick before the last process-wide barrier. Any other is *in doubt*.

use std::ptr::{self, NonNull};

use super::registry::{Record, Registry};
use super::slot::Seat;
use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::uncounted::Mutex;
use crate::sync::{AtomicU64, CHECKED, Patience, barrier, fence, raise};
use crate::thread;

const TICK: u64 = 2;
/// A record that has been idle for this long is no longer scanned.
const UNLIST_AFTER: u64 = if CHECKED { 0 } else { 64 * TICK };

/// Where a guard may end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    /// On the thread that began it.
    Local,
    /// On any thread.
    Owned,
}

#[repr(C)]
pub(crate) struct Readers {
    pub(super) registry: Registry,
    /// Only ever rises.
    clock: AtomicU64,
    /// False if the map has another crate's reclaimer, whose users expect no barrier.
    may_skip_fences: bool,
    /// The grace periods of all earlier ticks are over. Only the scanning thread writes it.
    horizon: AtomicU64,
    /// Held by the one thread that is scanning. Only `flush` ever waits for it.
    scanner: Mutex<Scanner>,
}

struct Scanner {
    /// The clock as of the last barrier. A pin that shows an earlier tick is sure to fence.
    last_barrier: u64,
    /// The seat with the oldest guard in the last scan. While that lasts, a scan is of no use.
    oldest: Option<NonNull<Seat>>,
}

// SAFETY: the pointer is a shared reference into one of the registry's records.
unsafe impl Send for Scanner {}

impl Readers {
    pub(crate) fn new(may_skip_fences: bool) -> Self {
        Self {
            registry: Registry::new(),
            clock: AtomicU64::new(0),
            may_skip_fences,
            horizon: AtomicU64::new(0),
            scanner: Mutex::new(Scanner { last_barrier: 0, oldest: None }),
        }
    }

    /// Names the map, among all that ever exist.
    #[inline]
    pub(crate) fn key(&self) -> u64 {
        self.registry.key
    }

    /// The copy of this crate that made the map.
    #[inline]
    pub(crate) fn copy(&self) -> &thread::CrateCopy {
        &self.registry.copy
    }

    /// Begins a guard that will end on this thread.
    #[inline(always)]
    pub(crate) fn enter(&self) -> &Seat {
        match self.registry.remembered() {
            Some(record) if record.slot.try_pin() => self.pin(record),
            _ => self.enter_slowly(),
        }
    }

    #[cold]
    #[inline(never)]
    fn enter_slowly(&self) -> &Seat {
        let (record, _token) = self.registry.own();
        self.take_seat(record, Scope::Local)
    }

    /// Begins a guard that may end on any thread.
    pub(crate) fn enter_owned(&self) -> (&Record, &Seat) {
        let (record, _token) = self.registry.own();
        (record, self.take_seat(record, Scope::Owned))
    }

    /// Begins a guard in this thread's record. It does not panic.
    #[inline]
    pub(super) fn take_seat<'a>(&self, record: &'a Record, scope: Scope) -> &'a Seat {
        if scope == Scope::Local && record.slot.try_pin() {
            return self.pin(record);
        }
        let seat = record.slot.join_cohort(self.now());
        self.registry.keep_listed(record);
        seat
    }

    /// Completes a guard whose pin has just been taken.
    #[inline(always)]
    fn pin<'a>(&self, record: &'a Record) -> &'a Seat {
        // If a scan's barrier comes after this, the scan sees the pin taken. If it comes before,
        // the load below sees that the clock has moved on.
        barrier::light();
        if !record.slot.is_pinned_at(self.now()) {
            self.announce(record);
        }
        &record.slot.pin
    }

    #[cold]
    #[inline(never)]
    fn announce(&self, record: &Record) {
        record.slot.set_pin_tick(self.now(), self.may_skip_fences);
        // If this comes before the fence in `scan`, the scan sees the guard. If it comes after, the
        // guard sees all that was unlinked before the scan.
        fence(SeqCst);
        self.registry.keep_listed(record);
    }

    #[inline(always)]
    pub(super) fn now(&self) -> u64 {
        self.clock.load(Acquire)
    }

    /// The tick whose grace period covers all that this thread has unlinked.
    pub(super) fn stamp(&self) -> u64 {
        // If a guard's fence comes before this, it read no later tick than the load below, and so
        // holds this one back. If it comes after, the guard sees the unlinking.
        fence(SeqCst);
        self.now()
    }

    /// Begins the grace period of `tick`, unless another thread has.
    pub(super) fn advance_past(&self, tick: u64) {
        raise(&self.clock, tick + TICK, Release);
    }

    /// Makes sure that `count` grace periods have begun, for a clock that counts something else.
    pub(crate) fn advance_to(&self, count: u64) {
        // As in `stamp`.
        fence(SeqCst);
        raise(&self.clock, count * TICK, Release);
    }

    /// Whether the first `count` grace periods are over.
    pub(crate) fn has_completed(&self, count: u64) -> bool {
        self.advance_to(count);
        count == 0 || self.try_expire((count - 1) * TICK, Patience::None)
    }

    pub(super) fn horizon(&self) -> u64 {
        // Pairs with the release in `scan`, which passes on what the scan acquired.
        self.horizon.load(Acquire)
    }

    /// Whether a scan has found the grace period of `tick` to be over.
    fn has_expired(&self, tick: u64) -> bool {
        tick < self.horizon()
    }

    /// Whether the grace period of `tick` is over, after a scan if need be. It never waits for a
    /// guard, but asks the oldest one in the way to do maintenance when it ends.
    pub(super) fn try_expire(&self, tick: u64, patience: Patience) -> bool {
        if self.has_expired(tick) {
            return true;
        }
        self.advance_past(tick);
        let Some(mut scanner) = patience.lock(&self.scanner) else { return false };
        if scanner.alert_oldest(tick) {
            return false;
        }
        let now = self.now();
        let is_in_doubt = self.scan(&mut scanner, tick);
        if !scanner.alert_oldest(tick) && !self.has_expired(tick) {
            if is_in_doubt && barrier::heavy() {
                scanner.last_barrier = now;
            }
            self.scan(&mut scanner, tick);
        }
        self.has_expired(tick)
    }

    /// Raises the horizon as far as the slots allow, and says if a pin in doubt holds `tick` back.
    fn scan(&self, scanner: &mut Scanner, tick: u64) -> bool {
        let now = self.now();
        let (mut oldest_guard, mut oldest_doubt) = (now, now);
        scanner.oldest = None;
        // A guard fences in `announce`, `join_cohort` or `list`. If that comes first, this scan sees the
        // guard. If this comes first, the guard sees all that was unlinked before the scan.
        fence(SeqCst);
        self.registry.scan_listed(|record| {
            let is_own = self.registry.remembered().is_some_and(|own| ptr::eq(own, record));
            // Asked before the slot is read, so that an exited thread's last guard is seen.
            let may_skip = !is_own && thread::is_running(record.thread.load(Relaxed));
            let guards = record.slot.seats().map(|seat| (seat, seat.guarded_since()));
            for (seat, began) in guards {
                if let Some(began) = began.filter(|&began| began < oldest_guard) {
                    (oldest_guard, scanner.oldest) = (began, Some(seat.into()));
                }
            }
            let [(_, pinned), ..] = guards;
            let doubt = (record.slot.unfenced_tick())
                .filter(|&tick| may_skip && pinned.is_none() && tick >= scanner.last_barrier);
            // Before the barrier, so that a thread which comes back during it causes no second one.
            if doubt.is_some_and(|doubt| doubt <= tick) {
                record.slot.back_off();
            }
            oldest_doubt = oldest_doubt.min(doubt.unwrap_or(now));
            let is_idle = guards.iter().all(|(_, began)| began.is_none()) && doubt.is_none();
            is_idle && record.slot.is_unused_since(now.saturating_sub(UNLIST_AFTER))
        });
        let horizon = oldest_guard.min(oldest_doubt);
        self.horizon.store(horizon.max(self.horizon.load(Relaxed)), Release);
        oldest_doubt <= tick
    }
}

impl Scanner {
    /// Alerts the oldest guard of the last scan if it still holds `tick` back, and says if it does.
    fn alert_oldest(&self, tick: u64) -> bool {
        // SAFETY: records last as long as the registry.
        let oldest = self.oldest.map(|seat| unsafe { seat.as_ref() });
        let in_the_way = oldest.filter(|seat| seat.guarded_since().is_some_and(|it| it <= tick));
        // loom lets a read-modify-write hide a store that follows it, which no processor does.
        in_the_way.filter(|_| !cfg!(dhash_loom)).inspect(|seat| seat.alert());
        in_the_way.is_some()
    }
}
