//! Histories of racing calls during rebuilds, checked against a sequential map.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Barrier, Mutex};
use std::thread;

use dhash_map::bucket::Find;
use dhash_map::locked::{Entry, LockedDHashMap, TryResult};
use todc_utils::linearizability::WGLChecker;
use todc_utils::linearizability::history::{Action, History};
use todc_utils::specifications::Specification;

use crate::support::{on_every_bucket, race, rounds};

const THREADS: u64 = 3;
const CALLS: u64 = 12;

/// What one call did to one key.
#[derive(Clone, Copy, Debug)]
enum Step {
    /// It found the first value and left the second.
    Swap(Option<u64>, Option<u64>),
    /// It found some value, or none.
    Present(bool),
}

struct OneKey;

impl Specification for OneKey {
    type State = Option<u64>;
    type Operation = Step;

    fn init() -> Option<u64> {
        None
    }

    fn apply(step: &Step, state: &Option<u64>) -> (bool, Option<u64>) {
        match *step {
            Step::Swap(found, left) => (found == *state, left),
            Step::Present(present) => (present == state.is_some(), *state),
        }
    }
}

/// A step, between the ticks at which it was called and returned.
type Timed = (u64, Step, u64);

fn is_linearizable(steps: &[Timed]) -> bool {
    let mut actions = Vec::new();
    for (call, &(start, step, end)) in steps.iter().enumerate() {
        actions
            .extend([(start, (call, Action::Call(step))), (end, (call, Action::Response(step)))]);
    }
    actions.sort_by_key(|&(tick, _)| tick);
    let actions = actions.into_iter().map(|(_, action)| action).collect();
    WGLChecker::<OneKey>::is_linearizable(History::from_actions(actions))
}

/// Makes a random call. `None` if it declined to wait, and so learned nothing.
fn call<B: Find<u64, u64>>(map: &LockedDHashMap<u64, u64, B>, key: u64, new: u64) -> Option<Step> {
    let read = |found| Step::Swap(found, found);
    let replace = |found: Option<u64>| Step::Swap(found, found.map(|_| new));
    // Yielding under the lock lets other calls pile up behind it, even on one core.
    let linger = || (rand::random_range(0..4) == 0).then(thread::yield_now);
    let toggle = |entry| {
        linger();
        match entry {
            Entry::Occupied(entry) => Step::Swap(Some(entry.remove()), None),
            Entry::Vacant(_) if rand::random() => read(None),
            Entry::Vacant(entry) => Step::Swap(None, Some(*entry.insert(new))),
        }
    };
    Some(match rand::random_range(0..10) {
        0 => read(map.get(&key).inspect(|_| _ = linger()).map(|value| *value)),
        1 => Step::Present(map.contains_key(&key)),
        2 => Step::Swap(map.insert(key, new), Some(new)),
        3 => Step::Swap(map.remove_value(&key), None),
        4 => replace(map.get_mut(&key).map(|mut value| std::mem::replace(&mut *value, new))),
        5 => toggle(map.entry(key)),
        6 => toggle(map.try_entry(key)?),
        7 => match map.try_get(&key) {
            TryResult::Locked => return None,
            found => read(found.try_unwrap().map(|value| *value)),
        },
        8 => {
            let mut found = None;
            map.alter(&key, |_, value| {
                found = Some(value);
                linger();
                new
            });
            replace(found)
        }
        _ => {
            let mut found = None;
            let removed = map.remove_if(&key, |_, &value| {
                found = Some(value);
                linger();
                value % 2 == 0
            });
            Step::Swap(found, found.filter(|_| removed.is_none()))
        }
    })
}

/// Each round has a key of its own, on which all threads start together.
fn check_rounds(call: &(dyn Fn(u64, u64) -> Option<Step> + Sync), rebuild: &dyn Fn()) {
    // A lock for each thread, since the thread sanitizer cannot see inside a contended one.
    let new_history = |_| [(); THREADS as usize].map(|()| Mutex::new(Vec::new()));
    let histories = Vec::from_iter((0..rounds(400)).map(new_history));
    let (clock, start) = (AtomicU64::new(0), Barrier::new(THREADS as usize));
    let work = |thread: u64| {
        for (key, history) in (0..).zip(&histories) {
            start.wait();
            let steps = Vec::from_iter((0..CALLS).filter_map(|_| {
                let called = clock.fetch_add(1, SeqCst);
                Some((called, call(key, called)?, clock.fetch_add(1, SeqCst)))
            }));
            history[thread as usize].lock().unwrap().extend(steps);
        }
    };
    race(THREADS, &work, rebuild);
    for history in histories {
        let steps = Vec::from_iter(history.into_iter().flat_map(|own| own.into_inner().unwrap()));
        assert!(is_linearizable(&steps), "not linearizable: {steps:#?}");
    }
}

fn calls_are_linearizable<B: Find<u64, u64>>() {
    let map = LockedDHashMap::<u64, u64, B>::new();
    check_rounds(&|key, new| call(&map, key, new), &|| {
        // Most rebuilds are left to the writers, so that calls meet them half done.
        _ = map.rebuild().buckets(rand::random_range(1..300)).start();
        map.help_rebuild(8);
    });
    assert_eq!(map.len(), map.iter().count());
    assert!(map.stats().rebuilds > 0);
}

on_every_bucket!(calls_are_linearizable);

#[test]
fn the_checker_rejects_a_lost_write() {
    let (inserted, missed) = (Step::Swap(None, Some(1)), Step::Present(false));
    assert!(is_linearizable(&[(0, inserted, 3), (1, missed, 2)]));
    assert!(!is_linearizable(&[(0, inserted, 1), (2, missed, 3)]));
}
