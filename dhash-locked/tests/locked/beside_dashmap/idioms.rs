//! Code whose meaning depends on inference, coercion or method lookup.

use std::any::type_name_of_val;
use std::fmt::{self, Debug};
use std::hash::Hash;

use dashmap::mapref::multiple::{RefMulti, RefMutMulti};
use dashmap::mapref::one::{MappedRef, MappedRefMut, Ref, RefMut};
use dashmap::{DashMap, DashSet, setref};

use super::dashmap;
use crate::beside_dashmap::Log;

pub(crate) fn types_are_inferred(log: &mut Log) {
    let (map, set) = (DashMap::new(), DashSet::new());
    map.insert(1_u64, 2_u64);
    set.insert(1_u64);
    log.see(type_name_of_val(map.hasher()));

    // Only `u64: Borrow<Q>` says what these are.
    log.see(map.get(&1).as_deref());
    log.see(map.contains_key(&"1".parse().unwrap()));
    log.see(set.contains(&Default::default()));
    log.see(map.clone().into_read_only().get(&1_u8.into()));

    // Here it also makes the arguments coerce.
    let (twice, boxed) = (&&1_u64, &Box::new(1_u64));
    log.see(map.view(twice, |_, value| *value));
    log.see(set.remove(boxed));
    log.see(map.remove(boxed));
}

/// A value with methods whose names a reference might have too.
struct Namesake;

impl Namesake {
    fn map(&self) -> &str {
        "the value's map"
    }

    fn downgrade(&self) -> &str {
        "the value's downgrade"
    }
}

pub(crate) fn references_do_not_hide_the_value(log: &mut Log) {
    let map: DashMap<u64, u64> = DashMap::from_iter([(1, 2)]);
    let shown = |show: &dyn Fn(&mut fmt::Formatter<'_>) -> fmt::Result| {
        struct Shown<'a>(&'a dyn Fn(&mut fmt::Formatter<'_>) -> fmt::Result);

        impl Debug for Shown<'_> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0(f)
            }
        }

        format!("{:?}", Shown(show))
    };
    log.see(shown(&|f| map.iter().next().unwrap().fmt(f)));
    let set: DashSet<u64> = DashSet::from_iter([1]);
    log.see(shown(&|f| set.get(&1).unwrap().fmt(f)));
}

#[expect(dead_code, reason = "it is enough that this compiles")]
fn the_value_keeps_its_methods(map: &DashMap<u8, Namesake>, set: &DashSet<(u8, u8)>) {
    let _: &str = map.iter().next().unwrap().map();
    let _: &str = map.iter_mut().next().unwrap().downgrade();
    let _: &str = map.get_mut(&0).unwrap().map(|value| value).downgrade();
    let _: u8 = set.get(&(0, 0)).unwrap().0;
    let _: u8 = set.iter().next().unwrap().0;
}

trait Kind {
    fn kind(&self) -> &'static str;
}

macro_rules! kinds {
    ($($kind:ty),+) => {$(
        impl<K: Hash + Eq> Kind for $kind {
            fn kind(&self) -> &'static str {
                stringify!($kind)
            }
        }
    )+};
}

kinds!(Ref<'_, K, u64>, RefMulti<'_, K, u64>, MappedRef<'_, K, u64, u64>);
kinds!(RefMut<'_, K, u64>, RefMutMulti<'_, K, u64>, MappedRefMut<'_, K, u64, u64>);
kinds!(setref::one::Ref<'_, K>, setref::multiple::RefMulti<'_, K>);

pub(crate) fn each_reference_is_a_type_of_its_own(log: &mut Log) {
    let map: DashMap<u64, u64> = DashMap::from_iter([(1, 2)]);
    log.see(map.get(&1).unwrap().kind());
    log.see(map.get_mut(&1).unwrap().kind());
    log.see(map.get(&1).unwrap().map(|value| value).kind());
    log.see(map.get_mut(&1).unwrap().map(|value| value).kind());
    log.see(map.iter().next().unwrap().kind());
    log.see(map.iter_mut().next().unwrap().kind());
    let set: DashSet<u64> = DashSet::from_iter([1]);
    log.see((set.get(&1).unwrap().kind(), set.iter().next().unwrap().kind()));
}

pub(crate) fn references_narrow(log: &mut Log) {
    let map: DashMap<u64, (u8, Vec<String>)> = DashMap::new();
    map.insert(1, (0, vec!["ada".to_owned()]));

    let whole = map.get_mut(&1).unwrap().try_map(|value| value.1.get_mut(5)).unwrap_err();
    let names = whole.map(|value| &mut value.1).try_map(|names| names.get_mut(5)).unwrap_err();
    let mut name = names.try_map(|names| names.first_mut()).unwrap();
    name.push('m');
    name.value_mut().push('s');
    log.see((name.pair_mut(), map.try_get(&1).is_locked()));
    drop(name);

    let whole = map.get(&1).unwrap().try_map(|value| value.1.get(5)).unwrap_err();
    let name = whole.try_map(|value| Some(&value.1)).unwrap().map(|names| &names[0]);
    log.see((name.pair(), format!("{name:>8}"), AsRef::<[u8]>::as_ref(&name)));
    log.see(map.try_get_mut(&1).is_locked());
}
