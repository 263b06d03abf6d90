//! The four standard mixes of `bustle`, a harness that others wrote and that checks every answer.
//!
//! `cargo bench -p dhash-bench --bench bustle`

use bustle::{Collection, CollectionHandle, Mix, Workload};
use dhash_map::DHashMap;
use dhash_map::bucket::Find;
use std::sync::Arc;

type Fold = foldhash::fast::RandomState;
type Ours<B> = DHashMap<u64, u64, B, Fold>;
type Papaya = papaya::HashMap<u64, u64, Fold>;
type Dashmap = dashmap::DashMap<u64, u64, Fold>;

/// Both the collection and a thread's handle on it. Every operation takes its own guard.
struct Adapter<M>(Arc<M>);

/// Adapts a map from the expressions for get, insert, remove and update.
macro_rules! adapt {
    ([$($generics:tt)*] $type:ty, |$map:ident, $key:ident| $($method:ident: $body:expr),*) => {
        impl<$($generics)*> Collection for Adapter<$type> {
            type Handle = Self;

            fn with_capacity(capacity: usize) -> Self {
                Self(Arc::new(<$type>::with_capacity_and_hasher(capacity, Fold::default())))
            }

            fn pin(&self) -> Self {
                Self(Arc::clone(&self.0))
            }
        }

        impl<$($generics)*> CollectionHandle for Adapter<$type> {
            type Key = u64;

            $(fn $method(&mut self, $key: &u64) -> bool {
                let $map = &*self.0;
                $body
            })*
        }
    };
    ([$($generics:tt)*] $type:ty, with papayas_interface) => {
        adapt!([$($generics)*] $type, |map, key|
            get: map.pin().get(key).is_some(),
            insert: map.pin().insert(*key, 0).is_none(),
            remove: map.pin().remove(key).is_some(),
            update: map.pin().update(*key, |value| value + 1).is_some()
        );
    };
}

adapt!([B: Find<u64, u64>] Ours<B>, with papayas_interface);
adapt!([] Papaya, with papayas_interface);
adapt!([] Dashmap, |map, key|
    get: map.get(key).is_some(),
    insert: map.insert(*key, 0).is_none(),
    remove: map.remove(key).is_some(),
    update: map.get_mut(key).map(|mut value| *value += 1).is_some()
);

fn mops<M>(workload: &Workload) -> f64
where
    Adapter<M>: Collection<Handle: CollectionHandle<Key = u64>>,
{
    workload.run_silently::<Adapter<M>>().throughput / 1e6
}

fn main() {
    const REPEATS: usize = 3;
    let maps = [
        ("line", mops::<Ours<dhash_map::line::Line>> as fn(&Workload) -> f64),
        ("michael", mops::<Ours<dhash_map::michael::Michael>>),
        ("skiplist", mops::<Ours<dhash_map::skiplist::SkipList>>),
        ("waitfree", mops::<Ours<dhash_map::waitfree::WaitFree>>),
        ("papaya", mops::<Papaya>),
        ("dashmap", mops::<Dashmap>),
    ];
    let mixes = [
        ("read-heavy", Mix::read_heavy(), 0.5),
        ("insert-heavy", Mix::insert_heavy(), 0.0),
        ("update-heavy", Mix::update_heavy(), 0.5),
        ("uniform", Mix::uniform(), 0.5),
    ];
    // `cargo test --all-targets` runs this without `--bench`, and wants it brief.
    let capacity_log2 =
        if std::env::args().any(|argument| argument == "--bench") { 21 } else { 10 };
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    println!("Median Mop/s on {threads} threads, capacity 2^{capacity_log2}, foldhash for all");
    println!("{:14}{}", "", maps.map(|(name, _)| format!("{name:>10}")).concat());
    for (name, mix, prefill) in mixes {
        let mut workload = Workload::new(threads, mix);
        workload.initial_capacity_log2(capacity_log2).prefill_fraction(prefill).seed([1; 32]);
        let rounds = [(); REPEATS].map(|()| maps.map(|(_, run)| run(&workload)));
        let median = |index: usize| {
            let mut samples = rounds.map(|round| round[index]);
            samples.sort_by(f64::total_cmp);
            format!("{:10.1}", samples[REPEATS / 2])
        };
        println!("{name:14}{}", (0..maps.len()).map(median).collect::<String>());
    }
}
