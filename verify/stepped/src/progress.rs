//! How many steps an operation can be made to take.
//!
//! A *victim* makes one call. Between its steps an adversary has rival threads make whole calls,
//! or whole rebuilds, in the victim's bucket. The automatic policies are on.

use std::rc::Rc;

use dhash_core::sync::model;
use dhash_scenario::{Hashing, Kind, Ledger, Op, Scenario, Subject};

use crate::scheduler::{Grain, Status, Thread};
use crate::{BUCKETS, TO_THE_END};

/// The most entries that the victim's bucket ever holds: two that stay, the victim's, and two
/// of the rivals'.
pub const MOST_ENTRIES: u64 = 5;

const VICTIM_KEY: u64 = 1 << 40;
const RESIDENTS: [u64; 2] = [0, u64::MAX];
/// An adversary strikes at every step, or at every second, third or fifth.
const PERIODS: [u64; 4] = [1, 2, 3, 5];

/// The calls that an adversary makes at its n-th strike, counting from 1.
type Adversary = fn(u64) -> Vec<Op>;

const WRITERS: [Adversary; 6] = [
    // A queue of neighbours, which keeps new entries arriving ahead of a reader.
    |n| vec![Op::TryInsert(n + 1), Op::Remove(n)],
    // Neighbours that come and go by turns.
    |n| vec![if n % 2 == 1 { Op::TryInsert(1) } else { Op::Remove(1) }],
    |_| vec![Op::Remove(1), Op::TryInsert(1)],
    // The victim's own key.
    |_| vec![Op::Update(VICTIM_KEY)],
    |_| vec![Op::Remove(VICTIM_KEY), Op::TryInsert(VICTIM_KEY)],
    |_| vec![Op::TryInsert(VICTIM_KEY), Op::Remove(VICTIM_KEY)],
];

const REBUILDERS: [Adversary; 4] = [
    |n| vec![Op::Rebuild(1 + n as usize % 2, None)],
    |_| vec![Op::Rebuild(1, Some(Hashing::Equal))],
    // A rebuild is always under way.
    |_| vec![Op::Help(usize::MAX), Op::Start(1, Some(Hashing::Equal))],
    |n| vec![Op::TryInsert(n + 1), Op::Remove(n), Op::Start(1, None)],
];

const OPERATIONS: [(&str, Op); 4] = [
    ("get", Op::Get(VICTIM_KEY)),
    ("try_insert", Op::TryInsert(VICTIM_KEY)),
    ("insert", Op::Insert(VICTIM_KEY)),
    ("remove", Op::Remove(VICTIM_KEY)),
];

/// The worst case of one operation on one bucket.
#[derive(Clone, Debug)]
pub struct Row {
    /// The bucket's feature name.
    pub bucket: &'static str,
    /// The victim's method.
    pub operation: &'static str,
    /// What the rivals do: `writes` or `rebuilds`.
    pub rivals: &'static str,
    /// The victim's most atomic steps, for each amount of interference.
    pub steps: Vec<u64>,
}

/// The worst cases of every bucket. See [`worst_cases_of`].
pub fn worst_cases(threads: usize, interference: &[u64]) -> Vec<Row> {
    BUCKETS.into_iter().flat_map(|kind| worst_cases_of(kind, threads, interference)).collect()
}

/// The most steps that any of the adversaries draws out of each operation, when it may strike
/// `interference` times. Steps that grow with the interference mean that the victim can starve.
///
/// # Panics
///
/// Unless there are 2 to 16 `threads`, the victim included.
pub fn worst_cases_of(kind: Kind, threads: usize, interference: &[u64]) -> Vec<Row> {
    assert!((2..=model::MAX_THREADS).contains(&threads), "there must be 2 to 16 threads");
    let mut rows = Vec::new();
    for (rivals, adversaries) in [("writes", &WRITERS[..]), ("rebuilds", &REBUILDERS)] {
        for (operation, victim) in OPERATIONS {
            let duels = adversaries.iter().flat_map(|&adversary| {
                let duel = move |period, present| Duel { victim, present, adversary, period };
                PERIODS
                    .into_iter()
                    .flat_map(move |period| [duel(period, false), duel(period, true)])
            });
            let duels: Vec<_> = duels.collect();
            let worst = |&strikes: &u64| {
                duels.iter().map(|duel| duel.steps(kind, threads, strikes)).max().unwrap_or(0)
            };
            let steps = interference.iter().map(worst).collect();
            rows.push(Row { bucket: kind.name, operation, rivals, steps });
        }
    }
    rows
}

struct Duel {
    victim: Op,
    /// Whether the victim's key is in the map at first.
    present: bool,
    adversary: Adversary,
    period: u64,
}

fn spawn(index: usize, map: &Rc<dyn Subject>, ops: Vec<Op>) -> Thread {
    let map = Rc::clone(map);
    Thread::new(index, Grain::Atomics, move || {
        ops.into_iter().for_each(|op| map.perform(op, 0, &mut |_, _| ()));
    })
}

fn advance(thread: &mut Thread, budget: u64) -> Status {
    thread.run(budget).unwrap_or_else(|fault| panic!("{thread:?}: {fault}"))
}

impl Duel {
    fn steps(&self, kind: Kind, threads: usize, strikes: u64) -> u64 {
        model::reset(0);
        let scenario = Scenario { policies: true, ..Scenario::new([], &[]).colliding() };
        let map: Rc<dyn Subject> = (kind.make)(&scenario, &Ledger::default()).into();
        let keys = RESIDENTS.into_iter().chain(self.present.then_some(VICTIM_KEY));
        let setup = keys.map(Op::TryInsert).chain([Op::Help(usize::MAX)]);
        advance(&mut spawn(0, &map, setup.collect()), TO_THE_END);

        let mut victim = spawn(0, &map, vec![self.victim]);
        // A rebuild may wait for a wait-free operation. The adversary then has to wait too.
        let mut held_up = None;
        let mut strike = 0;
        while strike < strikes && advance(&mut victim, self.period) != Status::Finished {
            let mut rival = held_up.take().unwrap_or_else(|| {
                strike += 1;
                spawn(1 + strike as usize % (threads - 1), &map, (self.adversary)(strike))
            });
            if advance(&mut rival, TO_THE_END) == Status::Waiting {
                held_up = Some(rival);
            }
        }
        for thread in [&mut victim].into_iter().chain(&mut held_up) {
            assert_eq!(advance(thread, TO_THE_END), Status::Finished, "{thread:?} waits");
        }
        victim.steps()
    }
}
