//! What one thread tells one map about its guards.
//!
//! A slot has three *seats*. The *pin* holds the thread's outermost local guard, and costs no
//! atomic read-modify-write. The two *cohorts* count any number of nested and owned guards, which
//! may end on other threads. Each seat shows a tick no later than that of any guard in it.
//!
//! A new guard never joins the older cohort, which therefore empties even if guards always overlap.

use std::sync::atomic::{AtomicI16, AtomicU8, AtomicU16};

use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{self, MODELLED, barrier, fence_after_update};

/// The clock's ticks are even, so that a tick with this bit never equals it.
pub(super) const FENCED: u64 = 1;

/// A thread does maintenance once in this many guards of a seat.
const MAINTENANCE_PERIOD: i16 = if cfg!(dhash_sanitize) { 7 } else { 1024 };

/// A new pin fences this many times before it may skip a fence. Each barrier that it causes starts
/// that again with four times as many, up to the limit of a `u16`.
const FIRST_FENCES: u16 = if MODELLED {
    0
} else if cfg!(dhash_sanitize) {
    2
} else {
    64
};

/// Where in a slot a guard sits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Seat {
    Pin,
    FirstCohort,
    SecondCohort,
    /// Not a real seat: another crate keeps track of the guard, and the slot only counts it down.
    Library,
    /// Not a real seat either: it counts down the calls of `len`.
    Len,
}

/// The seats whose guards do maintenance as they end.
const SEATS: [Seat; 4] = [Seat::Pin, Seat::FirstCohort, Seat::SecondCohort, Seat::Library];

/// The sign bit of a countdown, which makes the next guard's end look like the last of its period.
const ALERT: i16 = i16::MIN;

/// Guards that began at about the same tick.
#[derive(Default)]
struct Cohort {
    /// Only the slot's thread adds to it. Any thread may subtract.
    guards: sync::AtomicU64,
    /// Only the slot's thread writes it, and only while there is no guard.
    tick: sync::AtomicU64,
}

/// What a local guard writes as it ends, with no need to ask which seat it has. Only the pin's is
/// real. A cohort's has a countdown of zero, which sends the guard on to the slow path.
pub(super) struct Exit {
    /// Whether the pin has a guard.
    is_pinned: sync::AtomicBool,
    pub(super) seat: Seat,
    countdown: AtomicI16,
}

impl Exit {
    /// Returns whether [`Slot::finish_exit`] must follow.
    #[inline(always)]
    pub(super) fn pass(&self) -> bool {
        // As in `Slot::leave`.
        self.is_pinned.store(false, Release);
        count_down(&self.countdown)
    }
}

#[inline(always)]
fn count_down(countdown: &AtomicI16) -> bool {
    let left = countdown.load(Relaxed).wrapping_sub(1);
    countdown.store(left, Relaxed);
    left <= 0
}

/// "The thread" is whichever has the slot's thread index, so a later one may inherit the slot.
#[repr(C)]
pub(super) struct Slot {
    /// By [`Seat`]. They come first, so that a guard can find its slot from its exit.
    exits: [Exit; 3],
    /// How many barriers the pin has caused. Only scans use it.
    barriers: AtomicU8,
    /// For the seats after the pin; see [`countdown`](Self::countdown).
    countdowns: [AtomicI16; 4],
    /// How many more guards of the pin must fence. A scan raises it, and the thread counts it down.
    fences_left: AtomicU16,
    /// The tick of the pin's last guard, with [`FENCED`] if the next one is sure to fence.
    tick: sync::AtomicU64,
    cohorts: [Cohort; 2],
}

/// What a scan finds in a slot.
pub(super) struct Sighting {
    /// The tick and the seat of the oldest guard.
    pub(super) guard: Option<(u64, Seat)>,
    /// The tick of a pin that shows no guard, but may have skipped the fence of one.
    pub(super) doubt: Option<u64>,
}

impl Slot {
    pub(super) fn new() -> Self {
        let exit = |seat| Exit {
            is_pinned: sync::AtomicBool::new(false),
            seat,
            countdown: AtomicI16::new(if seat == Seat::Pin { MAINTENANCE_PERIOD } else { 0 }),
        };
        Self {
            exits: [Seat::Pin, Seat::FirstCohort, Seat::SecondCohort].map(exit),
            barriers: AtomicU8::new(0),
            countdowns: [MAINTENANCE_PERIOD; _].map(AtomicI16::new),
            fences_left: AtomicU16::new(FIRST_FENCES),
            tick: sync::AtomicU64::new(FENCED),
            cohorts: Default::default(),
        }
    }

    /// Takes the pin unless it has a guard. Only the slot's thread calls this.
    #[inline(always)]
    pub(super) fn try_pin(&self) -> bool {
        // The last guard may have been an earlier thread's. Acquire pairs with `leave`.
        let is_free = !self.exits[0].is_pinned.load(Acquire);
        if is_free {
            // A release, so that a scan which sees this knows that the last guard is over.
            self.exits[0].is_pinned.store(true, Release);
        }
        is_free
    }

    #[inline(always)]
    pub(super) fn pin_tick(&self) -> u64 {
        self.tick.load(Relaxed)
    }

    /// Moves the pin's guard on to the tick `now`. The caller must then fence.
    #[inline]
    pub(super) fn set_pin_tick(&self, now: u64, may_skip_fences: bool) {
        let fences_left = self.fences_left.load(Relaxed);
        if fences_left > 0 {
            self.fences_left.store(fences_left - 1, Relaxed);
        }
        let skips = fences_left == 0 && may_skip_fences && barrier::is_available();
        // Pairs with the acquire in `sight`: what was read under the old tick is no longer used.
        self.tick.store(if skips { now } else { now | FENCED }, Release);
    }

    /// Adds a guard of the tick `now` to a cohort, and fences. Only the slot's thread calls this.
    #[inline]
    pub(super) fn join_cohort(&self, now: u64) -> Seat {
        let [first, second] = self.cohorts.each_ref().map(|cohort| cohort.tick.load(Relaxed));
        let newer = usize::from(second > first);
        debug_assert!(first.max(second) <= now, "the clock went backwards");
        // Acquire pairs with `leave`, so a scan that sees the new tick knows those guards are over.
        let is_empty = |index: usize| self.cohorts[index].guards.load(Acquire) == 0;
        let mut index = newer;
        // If the newer cohort is of an earlier tick, an empty one starts afresh. If neither is
        // empty, the guard makes do with that earlier tick, and holds back more than it needs to.
        if first.max(second) < now
            && let Some(empty) = [newer, 1 - newer].into_iter().find(|&it| is_empty(it))
        {
            self.cohorts[empty].tick.store(now, Release);
            index = empty;
        }
        self.cohorts[index].guards.fetch_add(1, AcqRel);
        fence_after_update();
        [Seat::FirstCohort, Seat::SecondCohort][index]
    }

    /// Ends a guard. The release pairs with `sight`, so the guard's reads come before any freeing.
    #[inline(always)]
    pub(super) fn leave(&self, seat: Seat) {
        if seat == Seat::Pin {
            return self.exits[0].is_pinned.store(false, Release);
        }
        let before =
            self.cohorts[usize::from(seat == Seat::SecondCohort)].guards.fetch_sub(1, Release);
        debug_assert!(before > 0, "the cohort does not have the guard");
    }

    /// Reads the seats, each one's guards before its tick. A pin whose tick is before `trusted` is
    /// known to fence.
    pub(super) fn sight(&self, trusted: u64) -> Sighting {
        let (is_pinned, tick) = (self.exits[0].is_pinned.load(Acquire), self.tick.load(Acquire));
        let mut guard = is_pinned.then_some((tick & !FENCED, Seat::Pin));
        for (cohort, seat) in self.cohorts.iter().zip([Seat::FirstCohort, Seat::SecondCohort]) {
            if cohort.guards.load(Acquire) > 0 {
                let began = cohort.tick.load(Acquire);
                guard = guard.filter(|&(oldest, _)| oldest <= began).or(Some((began, seat)));
            }
        }
        Sighting {
            guard,
            doubt: (!is_pinned && tick & FENCED == 0 && tick >= trusted).then_some(tick),
        }
    }

    /// Whether no guard seems to have begun at `tick` or later. Only a hint.
    pub(super) fn is_unused_since(&self, tick: u64) -> bool {
        let [first, second] = &self.cohorts;
        [&self.tick, &first.tick, &second.tick].iter().all(|used| used.load(Relaxed) < tick)
    }

    /// Has the pin fence for a while, since it is about to cause a barrier.
    pub(super) fn back_off(&self) {
        // Several scans can meet the same pause.
        if self.fences_left.load(Relaxed) > 0 {
            return;
        }
        let barriers = self.barriers.load(Relaxed).saturating_add(1);
        self.barriers.store(barriers, Relaxed);
        let fences = FIRST_FENCES.saturating_mul(4u16.saturating_pow(barriers.into()));
        self.fences_left.store(fences, Relaxed);
    }

    /// The guards left in the seat's period, and any [`ALERT`]. A hint, which any thread writes.
    #[inline(always)]
    fn countdown(&self, seat: Seat) -> &AtomicI16 {
        if seat == Seat::Pin {
            &self.exits[0].countdown
        } else {
            &self.countdowns[seat as usize - 1]
        }
    }

    /// Counts the end of a guard, and returns whether maintenance is due.
    #[inline(always)]
    pub(super) fn count_down(&self, seat: Seat) -> bool {
        count_down(self.countdown(seat))
    }

    /// Ends a local guard that its exit has stopped, and returns whether maintenance is due.
    pub(super) fn finish_exit(&self, seat: Seat) -> bool {
        if seat == Seat::Pin {
            return true;
        }
        self.exits[seat as usize].countdown.store(0, Relaxed);
        self.leave(seat);
        self.count_down(seat)
    }

    /// Clears any alert, and returns whether the period is over. If so, the next one begins.
    pub(super) fn restart_countdown(&self, seat: Seat) -> bool {
        let left = self.countdown(seat).load(Relaxed) & !ALERT;
        // Guards that end at once on several threads can count past zero.
        let is_over = !(1..MAINTENANCE_PERIOD).contains(&left);
        self.countdown(seat).store(if is_over { MAINTENANCE_PERIOD } else { left }, Relaxed);
        is_over
    }

    /// Asks for maintenance when the seat's guard ends. If that is missed, the period brings it.
    pub(super) fn alert(&self, seat: Seat) {
        let left = self.countdown(seat).load(Relaxed);
        if left > 1 {
            self.countdown(seat).store(left | ALERT, Relaxed);
        }
    }

    /// Asks for maintenance when any of the thread's guards ends.
    pub(super) fn alert_all(&self) {
        SEATS.into_iter().for_each(|seat| self.alert(seat));
    }
}
