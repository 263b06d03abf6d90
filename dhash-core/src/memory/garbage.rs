//! Memory that waits for a grace period, and the running of its destructors.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::NonNull;

use super::Kind;

/// An address and the job that frees it.
pub(crate) enum Garbage {
    /// Part of a node.
    Own(NonNull<u8>, unsafe fn(NonNull<u8>, &mut Salvage)),
    /// A table, or memory of a bucket's.
    Foreign(*mut u8, unsafe fn(*mut u8)),
}

// SAFETY: garbage passes between threads only inside a map that is `Send` or `Sync`, and both
// require keys, values and hashers to be `Send`.
unsafe impl Send for Garbage {}

/// What running garbage leaves.
#[derive(Default)]
pub(crate) struct Salvage {
    pub(super) cells: [Vec<NonNull<u8>>; 2],
    pub(super) postponed: Vec<Garbage>,
    panic: Option<Box<dyn Any + Send>>,
}

impl Salvage {
    #[inline]
    pub(crate) fn free(&mut self, kind: Kind, cell: NonNull<u8>) {
        self.cells[kind as usize].push(cell);
    }

    /// Has a job tried again after another grace period.
    pub(crate) fn postpone(&mut self, garbage: Garbage) {
        self.postponed.push(garbage);
    }

    /// Runs every job in order, also those after one that panics.
    ///
    /// # Safety
    ///
    /// No thread can reach the garbage any more.
    pub(crate) unsafe fn run(&mut self, garbage: impl IntoIterator<Item = Garbage>) {
        let (mut jobs, mut surplus) = (garbage.into_iter(), None);
        while let Err(panic) = catch_unwind(AssertUnwindSafe(|| {
            // Dropping a panic's payload can panic too.
            drop(surplus.take());
            for job in &mut jobs {
                match job {
                    // SAFETY: the caller's promise is the job's requirement.
                    Garbage::Own(memory, free) => unsafe { free(memory, self) },
                    // SAFETY: likewise.
                    Garbage::Foreign(memory, free) => unsafe { free(memory) },
                }
            }
        })) {
            match self.panic {
                None => self.panic = Some(panic),
                Some(_) => surplus = Some(panic),
            }
        }
    }

    /// Lets the first panic of a job go on, unless that would abort the process.
    pub(super) fn resume_panic(self) {
        if let Some(panic) = self.panic
            && !std::thread::panicking()
        {
            resume_unwind(panic);
        }
    }
}
