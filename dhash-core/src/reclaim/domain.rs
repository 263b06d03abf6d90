//! One map's guards and garbage: bags are sealed, wait out a grace period, and are run.

use std::collections::VecDeque;

use super::Reclaimer;
use crate::memory::{Garbage, Heap, LocalHeap, Salvage};
use crate::sync::uncounted::{Mutex, MutexGuard};
use crate::sync::{AtomicU64, Backoff, Gate, Ordering, Pass, Private, Stack, fence};
use crate::thread::{Current, PerThread};

/// Waiting bags above which a reclaimer is asked to make an effort.
const PATIENCE: usize = if cfg!(any(dhash_sanitize, dhash_loom)) { 0 } else { 8 };
/// Bags that one write may run: more than it seals, so that a backlog shrinks.
const BAGS_PER_CHORE: usize = 3;
/// Waiting bags above which a thread clears up as it drops its guard.
const BACKLOG: usize = 16;
/// Polls that a reclaimer may need to notice that nothing holds it back.
const POLLS_TO_NOTICE: usize = 4;

/// `repr(C)` keeps what every guard reads away from what sealing writes.
#[repr(C)]
pub(crate) struct Domain<R: Reclaimer> {
    reclaimer: R,
    /// Owned guards belong to no thread, so they are counted by phase instead.
    phase: AtomicU64,
    readers: PerThread<Reader<R>>,
    pub(crate) heap: Heap,
    /// Oldest first. The lock is only tried, except by `flush`.
    waiting: Mutex<VecDeque<Bag<R>>>,
    /// Sealed bags on their way to `waiting`.
    late: Stack<Bag<R>>,
}

/// What is kept for each thread that takes guards.
#[derive(Default)]
pub(crate) struct Reader<R: Reclaimer> {
    pub(crate) slot: R::Slot,
    /// Bags that this thread will try to run when it drops its guard.
    pub(crate) owed: Private,
    owned_guards: Gate,
}

struct Bag<R: Reclaimer> {
    garbage: Vec<Garbage>,
    ticket: R::Ticket,
    phase: u64,
}

enum Poll {
    Expired(Vec<Garbage>),
    /// This many bags wait, and the oldest has not expired.
    Waiting(usize),
    Contended,
}

impl<R: Reclaimer> Domain<R> {
    pub(crate) fn new(heap: Heap) -> Self {
        Self {
            reclaimer: R::default(),
            phase: AtomicU64::new(0),
            readers: PerThread::default(),
            heap,
            waiting: Mutex::default(),
            late: Stack::default(),
        }
    }

    #[inline]
    pub(crate) fn reclaimer(&self) -> &R {
        &self.reclaimer
    }

    pub(crate) fn reader(&self) -> Current<'_, Reader<R>> {
        self.readers.current()
    }

    /// The current thread's reader, if it has one yet.
    #[inline(always)]
    pub(crate) fn known_reader(&self) -> Option<&Reader<R>> {
        self.readers.peek()
    }

    pub(crate) fn enter_owned(&self) -> Pass<'_> {
        self.reader().shared().owned_guards.enter(&self.phase)
    }

    /// A writer's occasional chore: run a few old bags and seal a new one.
    #[inline(never)]
    pub(crate) fn collect(&self, heap: &LocalHeap<'_>) {
        let reader = self.reader();
        let mut backlog = 0;
        if let Some(_nested) = heap.writer().reclaiming.raise() {
            for _ in 0..BAGS_PER_CHORE {
                match self.poll(&reader, false) {
                    Poll::Expired(garbage) => Self::run(heap, garbage),
                    Poll::Waiting(bags) => {
                        backlog = bags;
                        break;
                    }
                    Poll::Contended => break,
                }
            }
        }
        if self.seal(&reader, heap) && backlog >= BACKLOG {
            reader.owed.tick();
        }
    }

    /// Has this thread clear up when it drops its guard, because much memory is at stake.
    pub(crate) fn owe(&self) {
        self.reader().owed.tick();
    }

    /// Runs about as many bags as piled up under the guard that this thread just dropped.
    #[cold]
    #[inline(never)]
    pub(crate) fn repay(&self) {
        let reader = &self.reader();
        if !std::thread::panicking() {
            let bags = reader.owed.get().saturating_add(BACKLOG + 1);
            reader.owed.set(0);
            self.drain(reader, bags, false);
        }
    }

    /// Runs all the garbage, of every thread, that no guard can see.
    pub(crate) fn flush(&self) {
        let reader = self.reader();
        self.heap.local().gather();
        self.drain(&reader, usize::MAX, true);
    }

    fn drain(&self, reader: &Current<'_, Reader<R>>, most: usize, may_wait: bool) {
        let heap = self.heap.local();
        let Some(_nested) = heap.writer().reclaiming.raise() else { return };
        self.seal(reader, &heap);
        let (mut ran, mut refusals, mut backoff) = (0, 0, Backoff::default());
        // Fixed now, so that bags sealed by others meanwhile cannot keep this going.
        let mut most = most;
        while ran < most && refusals < POLLS_TO_NOTICE {
            // A passing guard tells the reclaimer that this thread has moved on.
            // SAFETY: it is this thread's slot.
            if let Some(guard) = unsafe { self.reclaimer.enter(&reader.slot) } {
                R::leave(&reader.slot, guard);
            }
            if let Some(bags) = (ran == 0).then(|| self.count_waiting()).flatten() {
                most = most.min(bags);
            }
            match self.poll(reader, true) {
                Poll::Expired(garbage) => {
                    (ran, refusals) = (ran + 1, 0);
                    Self::run(&heap, garbage);
                }
                Poll::Contended if may_wait => backoff.wait(),
                Poll::Waiting(0) | Poll::Contended => break,
                Poll::Waiting(_) => refusals += 1,
            }
        }
        if may_wait || ran > BACKLOG {
            heap.gather();
        }
    }

    /// Starts a grace period for what this thread has retired, if anything.
    fn seal(&self, reader: &Current<'_, Reader<R>>, heap: &LocalHeap<'_>) -> bool {
        let garbage = heap.take_garbage();
        if garbage.is_empty() {
            return false;
        }
        // SAFETY: it is this thread's slot.
        let ticket = unsafe { self.reclaimer.start(&reader.slot, || self.readers.iter().count()) };
        // Pairs with the acquire in `Gate::enter`: a guard of a later phase sees the unlinking.
        // A fence and a load would not do, since the guard reads the phase after its own fence.
        let phase = self.phase.fetch_add(0, Ordering::Release);
        self.late.push(Bag { garbage, ticket, phase });
        true
    }

    fn lock_waiting(&self) -> Option<MutexGuard<'_, VecDeque<Bag<R>>>> {
        let mut waiting = self.waiting.try_lock().ok()?;
        waiting.extend(self.late.take_all());
        Some(waiting)
    }

    fn count_waiting(&self) -> Option<usize> {
        self.lock_waiting().map(|waiting| waiting.len())
    }

    fn poll(&self, reader: &Current<'_, Reader<R>>, urgent: bool) -> Poll {
        let Some(mut waiting) = self.lock_waiting() else { return Poll::Contended };
        let bags = waiting.len();
        let urgent = urgent || bags > PATIENCE;
        let slots = self.readers.iter().map(|reader| &reader.slot);
        let expired = waiting.pop_front_if(|bag| {
            // SAFETY: it is this thread's slot, and the lock keeps calls apart.
            (unsafe { self.reclaimer.has_passed(&bag.ticket, urgent, &reader.slot, slots) })
                && self.reach_phase(bag.phase + 2)
        });
        if waiting.is_empty() {
            waiting.shrink_to(BACKLOG);
        }
        expired.map_or(Poll::Waiting(bags), |bag| Poll::Expired(bag.garbage))
    }

    /// Advances the phase as far as owned guards allow. Called with `waiting` locked.
    fn reach_phase(&self, target: u64) -> bool {
        (self.phase.load(Ordering::Relaxed)..target).all(|phase| {
            // Pairs with the fence in `Gate::enter`.
            fence(Ordering::SeqCst);
            let clear = self.readers.iter().all(|reader| reader.owned_guards.may_leave(phase));
            if clear {
                // Not a store, which would end the release sequences that `seal` began.
                self.phase.fetch_add(1, Ordering::Release);
            }
            clear
        })
    }

    fn run(heap: &LocalHeap<'_>, expired: Vec<Garbage>) {
        let mut salvage = Salvage::default();
        // SAFETY: its grace period has passed.
        unsafe { salvage.run(expired) };
        heap.recycle(salvage);
    }

    /// Takes all garbage, for a map that is being dropped.
    pub(crate) fn take_all(&mut self) -> Vec<Garbage> {
        let waiting = self.waiting.get_mut().unwrap_or_else(std::sync::PoisonError::into_inner);
        let sealed = waiting.drain(..).chain(self.late.take_all()).flat_map(|bag| bag.garbage);
        sealed.chain(self.heap.take_unsealed()).collect()
    }
}
