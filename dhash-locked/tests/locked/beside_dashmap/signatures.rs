//! The paths, type parameters and traits, under no more than dashmap's bounds.

#![expect(dead_code, reason = "it is enough that this compiles")]

use std::borrow::Borrow;
use std::fmt::Debug;
use std::hash::{BuildHasher, Hash, RandomState};
use std::panic::{RefUnwindSafe, UnwindSafe};

use dashmap::mapref::{entry, multiple, one};
use dashmap::rayon::{map as par_map, set as par_set};
use dashmap::try_result::TryResult;
use dashmap::{DashMap, DashSet, ReadOnlyView, TryReserveError, iter, iter_set, setref};
use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::dashmap;

/// Asserts that each of the types meets the bounds.
macro_rules! meets {
    ([$($bounds:tt)+]: $($type:ty),+) => {{
        fn check<T: $($bounds)+>() {}
        $(check::<$type>();)+
    }};
}

fn defaults<'a, K: 'a, V: 'a>() {
    type S = RandomState;
    let _ = |it: DashMap<K, V>| -> DashMap<K, V, S> { it };
    let _ = |it: DashSet<K>| -> DashSet<K, S> { it };
    let _ = |it: ReadOnlyView<K, V>| -> ReadOnlyView<K, V, S> { it };
    let _ = |it: iter::OwningIter<K, V>| -> iter::OwningIter<K, V, S> { it };
    let _ = |it: iter::Iter<'a, K, V>| -> iter::Iter<'a, K, V, S, DashMap<K, V, S>> { it };
    let _ = |it: iter::IterMut<'a, K, V>| -> iter::IterMut<'a, K, V, S, DashMap<K, V, S>> { it };
}

fn lookups<K, V, S, Q>(map: &DashMap<K, V, S>, set: &DashSet<K, S>, key: &Q)
where
    K: Hash + Eq + Borrow<Q>,
    S: BuildHasher + Clone,
    Q: Hash + Eq + ?Sized,
{
    let _: Option<one::Ref<'_, K, V>> = map.get::<Q>(key);
    let _: Option<one::RefMut<'_, K, V>> = map.get_mut::<Q>(key);
    let _: TryResult<one::Ref<'_, K, V>> = map.try_get::<Q>(key);
    let _: TryResult<one::RefMut<'_, K, V>> = map.try_get_mut::<Q>(key);
    let _: Option<u8> = map.view::<Q, u8>(key, |_, _| 0);
    let _: [Option<(K, V)>; 4] = [
        map.remove::<Q>(key),
        map.remove_if::<Q>(key, |_, _| true),
        map.remove_if_mut::<Q>(key, |_, _| true),
        map - key,
    ];
    let _: [bool; 3] = [map.contains_key::<Q>(key), map & key, set.contains::<Q>(key)];
    let _: (one::Ref<'_, K, V>, one::RefMut<'_, K, V>) = (map >> key, map | key);
    map.alter::<Q>(key, |_, value| value);

    let _: Option<setref::one::Ref<'_, K>> = set.get::<Q>(key);
    let _: [Option<K>; 2] = [set.remove::<Q>(key), set.remove_if::<Q>(key, |_| true)];
    let _: [usize; 2] = [map.hash_usize::<u8>(&0), set.hash_usize::<u8>(&0)];
}

fn view<'a, K, V, S, Q>(
    view: &'a ReadOnlyView<K, V, S>,
    key: &Q,
) -> impl Iterator + use<'a, K, V, S, Q>
where
    K: Hash + Eq + Borrow<Q>,
    S: BuildHasher + Clone,
    Q: Hash + Eq + ?Sized,
{
    let _: (bool, Option<&'a V>) = (view.contains_key::<Q>(key), view.get::<Q>(key));
    let _: Option<(&'a K, &'a V)> = view.get_key_value::<Q>(key);
    view.keys().zip(view.values()).chain(view.iter())
}

fn entries<'a, K: Hash + Eq, V>(entry: entry::Entry<'a, K, V>, other: dashmap::Entry<'a, K, V>) {
    let _: Result<one::RefMut<'a, K, V>, u8> = other.or_try_insert_with::<u8>(|| Err(0));
    let _: Result<entry::OccupiedEntry<'a, K, V>, entry::VacantEntry<'a, K, V>> = match entry {
        dashmap::Entry::Occupied(it) => Ok::<dashmap::OccupiedEntry<'a, K, V>, _>(it),
        dashmap::Entry::Vacant(it) => Err::<_, dashmap::VacantEntry<'a, K, V>>(it),
    };
}

fn parts<'a, K: Hash + Eq, V, T>(
    reader: one::Ref<'a, K, V>,
    writer: one::RefMut<'a, K, V>,
    read: fn(&V) -> &T,
    write: fn(&mut V) -> &mut T,
) {
    let _: one::MappedRef<'a, K, V, T> = reader.map::<_, T>(read);
    let _: one::MappedRefMut<'a, K, V, T> = writer.map::<_, T>(write);
}

fn passes<K: Hash + Eq, V, S: BuildHasher + Clone>(map: DashMap<K, V, S>, set: DashSet<K, S>) {
    let _: iter::Iter<'_, K, V, S> = (&map).into_iter();
    let _: iter::IterMut<'_, K, V, S> = map.iter_mut();
    let _: Option<multiple::RefMutMulti<'_, K, V>> = map.iter_mut().next();
    let _: iter::OwningIter<K, V, S> = map.into_read_only().into_inner().into_iter();
    let _: iter_set::Iter<'_, K, S, DashMap<K, (), S>> = set.iter();
    let _: Option<setref::multiple::RefMulti<'_, K>> = set.iter().next();
    let _: iter_set::OwningIter<K, S> = set.into_iter();
}

fn any_map<'a, K: Hash + Eq, V, S: BuildHasher + Clone + 'a, M: dashmap::Map<'a, K, V, S>>(
    mut pass: iter::Iter<'a, K, V, S, M>,
) -> Option<multiple::RefMulti<'a, K, V>> {
    pass.next()
}

fn this_map(map: &DashMap<u8, u8>) {
    any_map(map.iter());
}

fn parallel<K, V, S>(map: DashMap<K, V, S>, view: ReadOnlyView<K, V, S>, set: DashSet<K, S>)
where
    K: Hash + Eq + Send + Sync,
    V: Send + Sync,
    S: BuildHasher + Clone + Send + Sync,
{
    #[expect(unused_imports, reason = "the module is empty")]
    use dashmap::rayon::read_only;

    let _: [par_map::Iter<'_, K, V>; 2] = [map.par_iter(), view.par_iter()];
    let _: par_map::IterMut<'_, K, V> = map.par_iter_mut();
    let _: par_set::Iter<'_, K> = set.par_iter();
}

fn parallel_by_value<K: Hash + Eq + Send, V: Send, S: BuildHasher + Clone + Send>(
    (map, view): (DashMap<K, V, S>, ReadOnlyView<K, V, S>),
    set: DashSet<K, S>,
) {
    let _: [par_map::OwningIter<K, V>; 2] = [map.into_par_iter(), view.into_par_iter()];
    let _: par_set::OwningIter<K> = set.into_par_iter();
}

fn common_traits<K, V, S>()
where
    K: Hash + Eq + Clone + Debug + Serialize + DeserializeOwned,
    V: Clone + Debug + Serialize + DeserializeOwned,
    S: BuildHasher + Clone + Default,
{
    meets!([Default + Serialize + DeserializeOwned]: DashMap<K, V, S>, DashSet<K, S>);
    meets!([Clone + Debug]: DashMap<K, V, S>, DashSet<K, S>, ReadOnlyView<K, V, S>);
    meets!([Debug]: one::Ref<'_, K, V>, one::RefMut<'_, K, V>);
    meets!([Debug]: one::MappedRef<'_, K, S, V>, one::MappedRefMut<'_, K, S, V>);
    meets!([Clone + Debug + Eq + Send + Sync + RefUnwindSafe]: TryReserveError);
}

#[derive(Clone)]
struct Derived<K: Hash + Eq, V, S>(DashMap<K, V, S>, DashSet<K, S>, ReadOnlyView<K, V, S>);

fn view_passes_are_sent(view: &ReadOnlyView<u8, u8>) -> impl Send + Sync {
    (view.iter(), view.keys(), view.values())
}

fn shared<K: Hash + Eq + Send + Sync, V: Send + Sync, S: BuildHasher + Clone + Send + Sync>() {
    meets!([Sync]: DashMap<K, V, S>, DashSet<K, S>, ReadOnlyView<K, V, S>);
    meets!([Sync]: iter::OwningIter<K, V, S>, iter_set::OwningIter<K, S>);
    meets!([Send + Sync]: iter::Iter<'_, K, V, S>, iter::IterMut<'_, K, V, S>);
    meets!([Send + Sync]: iter_set::Iter<'_, K, S, DashMap<K, (), S>>, entry::Entry<'_, K, V>);
    meets!([Send + Sync + Unpin]: one::Ref<'_, K, V>, multiple::RefMulti<'_, K, V>);
    meets!([Send + Sync + Unpin]: one::RefMut<'_, K, V>, multiple::RefMutMulti<'_, K, V>);
    meets!([Send + Sync + Unpin]: setref::one::Ref<'_, K>, setref::multiple::RefMulti<'_, K>);
    meets!([Sync + Unpin]: par_map::Iter<'_, K, V>, par_map::IterMut<'_, K, V>);
    meets!([Sync + Unpin]: par_set::Iter<'_, K>);
}

/// Asserts that whatever owns entries has an auto trait if its keys, values and hasher have it.
macro_rules! owners {
    ($function:ident, $auto:ident $(, $more:ty)*) => {
        fn $function<K: Hash + Eq + $auto, V: $auto, S: BuildHasher + Clone + $auto>() {
            meets!([$auto]: DashMap<K, V, S>, DashSet<K, S>, ReadOnlyView<K, V, S> $(, $more)*);
        }
    };
}

owners!(sent, Send, iter::OwningIter<K, V, S>, iter_set::OwningIter<K, S>);
owners!(unpinned, Unpin, iter::OwningIter<K, V, S>, iter::Iter<'_, K, V, S>);
owners!(unwound, UnwindSafe);
