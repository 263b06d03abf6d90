//! A fence that one thread runs on behalf of all the others.
//!
//! Where it is available, [`heavy`] pairs with [`light`] in another thread as two `SeqCst` fences
//! would. Two calls of `light` order nothing.

#[cfg(not(any(dhash_loom, dhash_stepped)))]
pub(crate) use imp::{heavy, is_available};

#[cfg(any(dhash_loom, dhash_stepped))]
pub(crate) use super::model::barrier::{heavy, is_available, light};

#[cfg(not(any(dhash_loom, dhash_stepped)))]
#[inline(always)]
pub(crate) fn light() {
    std::sync::atomic::compiler_fence(super::Ordering::SeqCst);
}

#[cfg(all(
    target_os = "linux",
    not(any(miri, dhash_loom, dhash_no_membarrier, dhash_portable, dhash_stepped))
))]
mod imp {
    use std::sync::atomic::{AtomicBool, Ordering};

    const PRIVATE_EXPEDITED: libc::c_int = 1 << 3;
    const REGISTER_PRIVATE_EXPEDITED: libc::c_int = 1 << 4;

    static AVAILABLE: AtomicBool = AtomicBool::new(false);

    /// Registering takes a microsecond while the process has one thread and tens of
    /// milliseconds later, so it is done as the program loads.
    #[used]
    // SAFETY: the loader calls this as a C function; it makes one system call and one store.
    #[unsafe(link_section = ".init_array")]
    static AT_LOAD: extern "C" fn() = register;

    extern "C" fn register() {
        AVAILABLE.store(membarrier(REGISTER_PRIVATE_EXPEDITED), Ordering::Relaxed);
    }

    fn membarrier(command: libc::c_int) -> bool {
        // SAFETY: this system call takes integers and touches no memory of ours.
        unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
    }

    #[inline]
    pub(crate) fn is_available() -> bool {
        AVAILABLE.load(Ordering::Relaxed)
    }

    /// Returns `false` if the system refused, as a sandbox entered after start-up may.
    pub(crate) fn heavy() -> bool {
        let done = is_available() && membarrier(PRIVATE_EXPEDITED);
        if !done {
            AVAILABLE.store(false, Ordering::Relaxed);
        }
        done
    }
}

#[cfg(all(
    not(any(dhash_loom, dhash_stepped)),
    any(not(target_os = "linux"), miri, dhash_no_membarrier, dhash_portable)
))]
mod imp {
    pub(crate) fn is_available() -> bool {
        false
    }

    pub(crate) fn heavy() -> bool {
        false
    }
}
