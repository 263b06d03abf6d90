//! Threads that advance by as many atomic steps as they are told to.
//!
//! They are coroutines on the calling thread, so a hand-off costs about as much as a call.

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::panic::Location;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};
use dhash_core::sync::Ordering;
use dhash_core::sync::model::{self, Step};
use dhash_scenario::memory::POISON;
use dhash_scenario::{Claim, Kind};

/// A thread that takes more steps than this is taken to be looping for ever.
const MAX_STEPS: u64 = 2_000_000;
/// A thread that may spin on a lock gives way after this many steps in one turn.
const TIME_SLICE: u64 = 256;
const STACK_BYTES: usize = 512 << 10;

/// Where a thread can be paused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grain {
    /// Before each atomic operation and fence. Only these count as steps.
    Atomics,
    /// Also before each use of a key or value.
    Everything,
    /// The same, less fences and relaxed operations, which are mostly on private counts and hints.
    Ordered,
}

/// Why a thread stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// It has taken the steps it was given.
    Paused,
    /// It is waiting for another thread.
    Waiting,
    /// It has returned.
    Finished,
}

/// A budget that lets a thread run until it finishes or waits.
pub const TO_THE_END: u64 = u64::MAX;

/// A status, or why the thread can never go on.
pub type Outcome = Result<Status, String>;

struct Running {
    /// Null outside a [`Thread`].
    yielder: Cell<*const Yielder<(), Outcome>>,
    grain: Cell<Grain>,
    budget: Cell<u64>,
    steps: Cell<u64>,
    /// The count of steps at which the thread is taken to be waiting.
    slice_end: Cell<u64>,
    /// The latest step, which is still to be taken if the thread is paused.
    latest: Cell<Step>,
}

thread_local! {
    static RUNNING: Running = const {
        Running {
            yielder: Cell::new(ptr::null()),
            grain: Cell::new(Grain::Atomics),
            budget: Cell::new(0),
            steps: Cell::new(0),
            slice_end: Cell::new(0),
            latest: Cell::new(Step::Wait),
        }
    };
    /// Counts the threads made here, for a watchdog that wants to know that executions still end.
    pub(crate) static HEARTBEAT: RefCell<Option<Arc<AtomicU64>>> = const { RefCell::new(None) };
    static SPARE_STACKS: RefCell<[Option<DefaultStack>; model::MAX_THREADS]> = RefCell::default();
}

impl Running {
    /// A thread that unwinds is not paused, since the others would seem to be unwinding too.
    fn is_in_control(&self) -> bool {
        !self.yielder.get().is_null() && !std::thread::panicking()
    }

    fn suspend(&self, outcome: Outcome) {
        let yielder = self.yielder.replace(ptr::null());
        // SAFETY: it is set only while its coroutine is the one running.
        unsafe { &*yielder }.suspend(outcome);
        self.yielder.set(yielder);
    }

    fn spend(&self) {
        if self.budget.get() == 0 {
            self.suspend(Ok(Status::Paused));
        }
        self.budget.update(|budget| budget - 1);
    }

    fn count(&self, step: Step) {
        if self.steps.get() >= self.slice_end.get() {
            self.suspend(Ok(Status::Waiting));
        }
        let can_pause = match (self.grain.get(), step) {
            (Grain::Atomics | Grain::Everything, _) => true,
            (Grain::Ordered, Step::Access { order, .. }) => order != Ordering::Relaxed,
            (Grain::Ordered, _) => false,
        };
        if can_pause {
            self.spend();
        }
        // No bound covers the reclaimer, whose scan reads a slot for each thread.
        let is_measured = self.grain.get() == Grain::Atomics;
        if !matches!(step, Step::Access { caller, .. } if is_measured && is_in_reclaimer(caller)) {
            self.steps.update(|steps| steps + 1);
        }
    }

    fn before(&self, step: Step) {
        self.latest.set(step);
        match step {
            Step::Wait => self.suspend(Ok(Status::Waiting)),
            Step::Fence => self.count(step),
            Step::Access { bytes, caller, .. } => {
                self.count(step);
                // SAFETY: the map is about to use these bytes. If it has freed them, they are in
                // quarantine. One byte of poison could be a `true`, so flags are not checked.
                if unsafe { &*bytes } == [POISON; size_of::<usize>()] {
                    self.suspend(Err(format!("use after free at {caller}")));
                }
                if self.steps.get() > MAX_STEPS {
                    self.suspend(Err(format!("no end in sight at {caller}")));
                }
            }
        }
    }
}

fn is_in_reclaimer(caller: &Location<'_>) -> bool {
    Path::new(caller.file()).parent().is_some_and(|folder| folder.ends_with("src/reclaim"))
}

fn hook(step: Step) {
    RUNNING.with(|running| {
        if running.is_in_control() {
            running.before(step);
        }
    });
}

/// Makes each use of a key or value a place where a thread can be paused.
#[derive(Default)]
pub(crate) struct Probe(());

impl Probe {
    pub(crate) fn read(&self) {
        RUNNING.with(|running| {
            if running.is_in_control() && running.grain.get() != Grain::Atomics {
                running.spend();
            }
        });
    }

    pub(crate) fn write(&mut self) {}
}

/// The step before which a thread has just been paused.
pub(crate) fn next_step() -> Step {
    RUNNING.with(|running| running.latest.get())
}

/// A modelled thread. One that is dropped unfinished is leaked, not unwound.
pub(crate) struct Thread {
    coroutine: ManuallyDrop<Option<Coroutine<(), Outcome, Outcome>>>,
    index: usize,
    grain: Grain,
    steps: u64,
    slice: u64,
}

impl std::fmt::Debug for Thread {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "thread {} after {} steps", self.index, self.steps)
    }
}

impl Thread {
    /// A thread with this index that has not begun. Index 0 is also the caller's.
    pub(crate) fn new(index: usize, grain: Grain, body: impl FnOnce() + 'static) -> Self {
        HEARTBEAT.with_borrow(|beats| beats.as_ref().map(|n| n.fetch_add(1, Ordering::Relaxed)));
        let stack = SPARE_STACKS
            .with_borrow_mut(|stacks| stacks[index].take())
            .unwrap_or_else(|| DefaultStack::new(STACK_BYTES).expect("memory for a stack"));
        let coroutine = Coroutine::with_stack(stack, |yielder, ()| {
            RUNNING.with(|running| running.yielder.set(yielder));
            let result = catch_unwind(AssertUnwindSafe(body));
            RUNNING.with(|running| running.yielder.set(ptr::null()));
            result.map(|()| Status::Finished).map_err(|panic| {
                let text = panic.downcast_ref::<String>().map(String::as_str);
                format!("panic: {}", text.or(panic.downcast_ref().copied()).unwrap_or("no text"))
            })
        });
        Self {
            coroutine: ManuallyDrop::new(Some(coroutine)),
            index,
            grain,
            steps: 0,
            slice: u64::MAX,
        }
    }

    /// A spin lock does not say when it waits, so if the bucket may block, the thread says so
    /// after each time slice.
    pub(crate) fn contending_on(self, kind: Kind) -> Self {
        let may_spin = kind.claims.weakest() == Claim::Blocking;
        Self { slice: if may_spin { TIME_SLICE } else { u64::MAX }, ..self }
    }

    /// Lets the thread pass `budget` places at which it could be paused, at least one.
    pub(crate) fn run(&mut self, budget: u64) -> Outcome {
        let Some(coroutine) = &mut *self.coroutine else { return Ok(Status::Finished) };
        model::set_hook(hook);
        model::become_thread(self.index);
        let result = RUNNING.with(|running| {
            running.grain.set(self.grain);
            running.budget.set(budget.max(1));
            running.steps.set(self.steps);
            running.slice_end.set(self.steps.saturating_add(self.slice));
            let result = coroutine.resume(());
            self.steps = running.steps.get();
            result
        });
        model::become_thread(0);
        if coroutine.done() {
            let stack = self.coroutine.take().map(Coroutine::into_stack);
            SPARE_STACKS.with_borrow_mut(|stacks| stacks[self.index] = stack);
        }
        let (CoroutineResult::Yield(outcome) | CoroutineResult::Return(outcome)) = result;
        outcome
    }

    /// Whether it has returned.
    pub(crate) fn is_finished(&self) -> bool {
        self.coroutine.is_none()
    }

    /// The atomic operations and fences that it has performed. [`Grain::Atomics`] leaves out the
    /// reclaimer's operations.
    pub(crate) fn steps(&self) -> u64 {
        self.steps
    }
}
