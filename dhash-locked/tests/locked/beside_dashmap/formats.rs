//! `Debug`, and serde's traits.

use dashmap::{DashMap, DashSet};

use super::dashmap;
use crate::beside_dashmap::{Key, Local, Log, Written};

type Map = DashMap<Key, u32, Local>;
type Set = DashSet<Key, Local>;

fn filled(len: u32) -> (Map, Set) {
    let numbers = 1000..1000 + len;
    (numbers.clone().map(|n| (Key::from(n), n)).collect(), numbers.map(Key::from).collect())
}

fn see_both((map, set): (Map, Set), log: &mut Log) {
    log.see_in_any_order(map);
    log.see_in_any_order(set);
}

pub(crate) fn write() -> Written {
    let both = filled(200);
    let json = serde_json::to_string(&both).unwrap();
    Written { json, postcard: postcard::to_allocvec(&both).unwrap() }
}

pub(crate) fn read(written: &Written, log: &mut Log) {
    see_both(serde_json::from_str(&written.json).unwrap(), log);
    see_both(postcard::from_bytes(&written.postcard).unwrap(), log);
}

pub(crate) fn repeated_keys_and_bad_input(log: &mut Log) {
    see_both(serde_json::from_str(r#"[{"1": 1, "257": 2}, [1, 257]]"#).unwrap(), log);
    for bad in ["[[], []]", "[{}, {}]", r#"[{"1": "one"}, []]"#, "[{}, [1, null]]"] {
        log.see(serde_json::from_str::<(Map, Set)>(bad).map_err(|error| error.column()));
    }
}

pub(crate) fn references_are_written_as_their_target(log: &mut Log) {
    fn json(reference: impl serde::Serialize) -> String {
        serde_json::to_string(&reference).unwrap()
    }

    let (map, set) = filled(1);
    let key = Key::from(1000);
    log.see(json(map.get(&key)));
    log.see(json(map.get_mut(&key)));
    log.see(json(map.get(&key).unwrap().map(|_| &"part")));
    log.see(json(map.get_mut(&key).unwrap().map(|value| value)));
    log.see(json(map.iter().next()));
    log.see(json(map.iter_mut().next()));
    log.see((json(set.get(&key)), json(set.iter().next())));
}

pub(crate) fn debug_output(log: &mut Log) {
    let (map, set) = filled(1);
    log.see((&map, &set, map.try_get(&0)));
    log.see(map.into_read_only());
}
