//! Sandboxes that forbid `membarrier`. Each test puts its filter on a process of its own.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::garbage::peak_while_replacing;
use crate::rig::process::in_new_process;
use crate::rig::*;

const REFUSE: u32 = libc::SECCOMP_RET_ERRNO | libc::EPERM as u32;

/// Answers `membarrier` with `verdict`, on this thread and those that it starts.
fn filter_membarrier(verdict: u32) -> io::Result<()> {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W, c_ulong};
    let step = |code: u32, k, skip_if_false| libc::sock_filter {
        code: code as u16,
        jt: 0,
        jf: skip_if_false,
        k,
    };
    let mut steps = [
        step(BPF_LD | BPF_W | BPF_ABS, std::mem::offset_of!(libc::seccomp_data, nr) as u32, 0),
        step(BPF_JMP | BPF_JEQ, libc::SYS_membarrier as u32, 1),
        step(BPF_RET, verdict, 0),
        step(BPF_RET, libc::SECCOMP_RET_ALLOW, 0),
    ];
    let filter = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    let (on, unused, mode): (c_ulong, c_ulong, c_ulong) = (1, 0, libc::SECCOMP_MODE_FILTER.into());
    // SAFETY: the kernel copies the filter during the call.
    let is_installed = unsafe {
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, on, unused, unused, unused) == 0
            && libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const filter) == 0
    };
    if is_installed { Ok(()) } else { Err(io::Error::last_os_error()) }
}

fn filter_from_the_start(verdict: u32) -> impl FnOnce(&mut Command) {
    // SAFETY: between `fork` and `exec`, it makes two system calls and allocates nothing.
    move |child| _ = unsafe { child.pre_exec(move || filter_membarrier(verdict)) }
}

fn assert_refused() {
    // SAFETY: command zero only asks which commands exist.
    assert_eq!(unsafe { libc::syscall(libc::SYS_membarrier, 0, 0, 0) }, -1);
}

/// seize calls `membarrier` itself if any crate in the build turns its `fast-barrier` on.
fn kinds() -> impl Iterator<Item = &'static Kind> {
    EVERY.iter().filter(|kind| !kind.uses_seize())
}

fn used_by(crowd: &Crowd, kind: &Kind) -> Map {
    let map = Map::filled(kind, 0..1);
    crowd.run(crowd.all(), &map, |map, member| {
        assert!(map.contains(0, GUARDS[member.index % 3]));
        (1..member.index).for_each(|_| map.insert_untracked(0));
    });
    map.insert(0);
    map
}

fn assert_nothing_is_held(map: &Map) {
    let peak = peak_while_replacing(map, Local, 3000);
    map.flush();
    let old = map.alive() - 1;
    assert!(peak <= GARBAGE_PER_WRITER && old == 0, "{peak} old values, and {old} after `flush`");
}

fn idle_threads_hold_nothing() {
    let crowd = Crowd::new(6);
    on_each(kinds(), |kind| assert_nothing_is_held(&used_by(&crowd, kind)));
}

#[test]
fn a_refusal_from_the_start_holds_nothing_back() {
    let _alone = alone();
    in_new_process(filter_from_the_start(REFUSE), || {
        assert_refused();
        idle_threads_hold_nothing();
    });
}

#[test]
#[cfg_attr(not(dhash_no_membarrier), ignore = "needs RUSTFLAGS='--cfg dhash_no_membarrier'")]
fn a_build_without_membarrier_survives_a_filter_that_kills() {
    let _alone = alone();
    let kill = filter_from_the_start(libc::SECCOMP_RET_KILL_PROCESS);
    in_new_process(kill, idle_threads_hold_nothing);
}

#[test]
fn after_a_late_refusal_exited_threads_hold_nothing() {
    let _alone = alone();
    let check = || {
        let (early, late) = (Crowd::new(1), Crowd::new(6));
        let maps = kinds().map(|kind| [used_by(&early, kind), used_by(&late, kind)]);
        let mut maps = Vec::from_iter(maps).into_iter();
        drop(early);
        filter_membarrier(REFUSE).unwrap();
        assert_refused();
        drop(late);
        on_each(kinds(), |_| maps.next().unwrap().iter().for_each(assert_nothing_is_held));
    };
    in_new_process(|_| (), check);
}

#[cfg(target_arch = "x86_64")]
static BARRIERS: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);

/// Counts a call that the filter has trapped, and lets it seem to succeed. That is sound in a test
/// whose threads take turns.
#[cfg(target_arch = "x86_64")]
extern "C" fn count_barrier(
    _: libc::c_int,
    _: *mut libc::siginfo_t,
    context: *mut libc::ucontext_t,
) {
    BARRIERS.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
    // SAFETY: the kernel passes the registers that it will restore.
    unsafe { (*context).uc_mcontext.gregs[libc::REG_RAX as usize] = 0 };
}

/// The reader is idle whenever the writer scans, which is when a scan can have doubts.
#[test]
#[cfg(target_arch = "x86_64")]
#[cfg_attr(dhash_no_membarrier, ignore = "this build has no barrier")]
fn a_reader_of_any_tempo_causes_few_barriers() {
    use std::sync::atomic::Ordering::Relaxed;

    let _alone = alone();
    let check = || {
        // SAFETY: all zeros is a valid `sigaction`.
        unsafe {
            let mut action = std::mem::zeroed::<libc::sigaction>();
            action.sa_sigaction = count_barrier as *const () as libc::sighandler_t;
            action.sa_flags = libc::SA_SIGINFO;
            assert_eq!(libc::sigaction(libc::SIGSYS, &action, std::ptr::null_mut()), 0);
        }
        let reader = Crowd::new(1);
        filter_membarrier(libc::SECCOMP_RET_TRAP).unwrap();
        for lookups in [1, 10, 100, 1000] {
            let (map, before) = (Map::filled(&EVERY[0], 0..1), BARRIERS.load(Relaxed));
            for _ in 0..400 {
                reader.run(0..1, &map, move |map, _| {
                    (0..lookups).for_each(|_| _ = map.contains(0, Local))
                });
                assert!(peak_while_replacing(&map, Local, 100) <= GARBAGE_PER_WRITER);
            }
            let barriers = BARRIERS.load(Relaxed) - before;
            assert!(
                (1..=12).contains(&barriers),
                "{barriers} barriers at {lookups} lookups a turn"
            );
        }
    };
    in_new_process(|_| (), check);
}
