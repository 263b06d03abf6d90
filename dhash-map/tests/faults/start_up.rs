//! The first map in a process that already has threads.
//!
//! Other maps have spent tens of milliseconds there, asleep in the kernel while it registered
//! the process for `membarrier`. So this counts the thread's sleeps, which needs no clock.

use std::process::Command;
use std::{env, fs, thread};

use dhash_map::bucket::Find;

use crate::memory::{Key, Map};
use crate::{enter_phase, on_every_bucket};

const IN_CHILD: &str = "DHASH_TEST_FIRST_MAP";

fn sleeps() -> u64 {
    let status = fs::read_to_string("/proc/thread-self/status").unwrap();
    let count = status.lines().find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"));
    count.unwrap().trim().parse().unwrap()
}

fn sleeps_in_first_map<B: Find<Key, Key>>() -> u64 {
    thread::spawn(|| {
        loop {
            thread::park();
        }
    });
    // Lets that thread start, and shows that sleeps are counted.
    let at_start = sleeps();
    thread::sleep(std::time::Duration::from_millis(5));
    let before = sleeps();
    assert!(before > at_start, "this kernel does not count context switches");

    let map = Map::<B>::new();
    for rebuilding in [false, true] {
        enter_phase(&map, rebuilding);
        assert!(map.pin().insert(Key(0, 0), None).is_none());
        assert!(map.pin().remove(&Key(0, 0)).is_some());
        map.flush();
    }
    sleeps() - before
}

fn first_map_does_not_sleep<B: Find<Key, Key>>() {
    if env::var_os(IN_CHILD).is_some() {
        return println!("\nsleeps: {}", sleeps_in_first_map::<B>());
    }
    let this_test = thread::current().name().unwrap().to_owned();
    let in_new_process = |_| {
        let mut child = Command::new(env::current_exe().unwrap());
        let output =
            child.args([&this_test, "--exact", "--nocapture"]).env(IN_CHILD, "1").output().unwrap();
        assert!(output.status.success(), "{output:?}");
        let text = String::from_utf8(output.stdout).unwrap();
        text.lines().find_map(|line| line.strip_prefix("sleeps: ")?.parse::<u64>().ok()).unwrap()
    };
    // A page fault can add a sleep to one run, but registering would add one to every run.
    assert_eq!((0..5).map(in_new_process).min(), Some(0));
}
on_every_bucket!(first_map_does_not_sleep);
