//! The everyday operations, in terms of the protocol's search, link and dispose.

use std::hash::{BuildHasher, Hash};
use std::hint::cold_path;

use equivalent::Equivalent;

use super::Pinned;
use super::protocol::{Found, Linked, Place, Search, Trail};
use crate::bucket::{Bucket, Find, Node, NodeRef, Store};
use crate::memory::{Kind, LocalHeap};
use crate::node::{AtomicState, Entry, Killed, Remains, State};
use crate::outcome::{Compute, Operation};
use crate::unwind::or_repair;

/// The key of an insert. Once other threads have seen it in a node it stays there, since a
/// copy could be changed, through interior mutability, under their feet.
struct Candidate<'a, K, B: Bucket> {
    loose: Option<K>,
    housed: Option<Node<'a, K, B>>,
    trail: Trail,
    heap: &'a LocalHeap<'a>,
    remains: fn(Node<'a, K, B>) -> crate::memory::Garbage,
}

impl<'a, K, B: Bucket> Candidate<'a, K, B> {
    #[inline]
    fn new<V>(key: K, heap: &'a LocalHeap<'a>) -> Self {
        let remains = Remains::<K, V, B>::of_key;
        Self { loose: Some(key), housed: None, trail: Trail::default(), heap, remains }
    }

    #[inline]
    fn key(&self) -> &K {
        match (&self.loose, &self.housed) {
            (Some(key), _) => key,
            (None, housed) => housed.as_ref().expect("the key is loose or housed").key(),
        }
    }

    /// Gives up the key, in a node.
    #[inline]
    fn take_node(&mut self) -> Node<'a, K, B> {
        match self.loose.take() {
            // SAFETY: the map's heap makes cells of the node layout, and they are freed only
            // by being retired.
            Some(key) => unsafe { NodeRef::create(self.heap.allocate(Kind::Node), key) },
            None => self.housed.take().expect("the key is loose or housed"),
        }
    }
}

impl<K, B: Bucket> Drop for Candidate<'_, K, B> {
    #[inline]
    fn drop(&mut self) {
        if let Some(node) = self.housed {
            self.heap.retire((self.remains)(node));
        }
    }
}

type Lookup<'a, K, B, S> = Result<Found<'a, K, B>, Option<Place<'a, B, S>>>;

impl<'g, K, V, B: Bucket, S> Pinned<'g, K, V, B, S> {
    #[inline]
    pub(super) fn entry(&self, node: Node<'_, K, B>, state: State) -> Entry<'g, K, V> {
        debug_assert!(state.was_accepted());
        // SAFETY: callers pass a node of this map and a state read under the guard.
        unsafe { Entry::new(node, state) }
    }
}

impl<'g, K: Hash + Eq, V, B: Store<K>, S: BuildHasher> Pinned<'g, K, V, B, S> {
    #[inline(always)]
    pub(crate) fn get<Q>(self, key: &Q) -> Option<Entry<'g, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        B: Find<K, Q>,
    {
        self.conclude(self.search(key), key)
    }

    #[inline(always)]
    pub(super) fn conclude<Q>(self, search: Search<'_, K, B, S>, key: &Q) -> Option<Entry<'g, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        B: Find<K, Q>,
    {
        match search {
            Search::Hit(found) => Some(self.entry(found.node, found.state)),
            Search::Miss(_) => None,
            Search::Rebuilding => {
                cold_path();
                self.get_rebuilding(key)
            }
        }
    }

    #[inline(never)]
    fn get_rebuilding<Q>(self, key: &Q) -> Option<Entry<'g, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        B: Find<K, Q>,
    {
        let entry = self.search_all(key).map(|found| self.entry(found.node, found.state));
        self.after_detour();
        entry
    }

    /// Finds the key's live node or, if the map is at rest, where it would go.
    #[inline(always)]
    fn lookup<'a, Q>(&'a self, key: &Q) -> Lookup<'a, K, B, S>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        B: Find<K, Q>,
    {
        match self.search(key) {
            Search::Hit(found) => Ok(found),
            Search::Miss(place) => Err(Some(place)),
            Search::Rebuilding => {
                cold_path();
                self.lookup_rebuilding(key).ok_or(None)
            }
        }
    }

    #[inline(never)]
    fn lookup_rebuilding<'a, Q>(&'a self, key: &Q) -> Option<Found<'a, K, B>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        B: Find<K, Q>,
    {
        let found = self.search_all(key);
        self.after_detour();
        found
    }

    /// Inserts or replaces, and returns the entry replaced.
    #[inline]
    pub(crate) fn insert(self, key: K, mut value: V) -> Option<Entry<'g, K, V>>
    where
        B: Find<K, K>,
    {
        let heap = &self.domain.heap.local();
        let mut candidate = Candidate::new::<V>(key, heap);
        loop {
            let mut found = match self.lookup(candidate.key()) {
                Ok(found) => found,
                Err(place) => match self.add(&mut candidate, value, place) {
                    Ok(_) => return None,
                    Err((rival, unspent)) => {
                        value = unspent;
                        rival
                    }
                },
            };
            while found.state.is_live() {
                match self.replace(&found, value, heap) {
                    Ok(_) => return Some(self.entry(found.node, found.state)),
                    Err(lost) => (found.state, value) = lost,
                }
            }
        }
    }

    /// Inserts if the key is absent. Otherwise returns its entry, and the value if one was made.
    #[inline]
    #[expect(clippy::type_complexity, reason = "an alias would hide the two outcomes")]
    pub(crate) fn try_insert_with(
        self,
        key: K,
        make: impl FnOnce() -> V,
    ) -> Result<Entry<'g, K, V>, (Entry<'g, K, V>, Option<V>)>
    where
        B: Find<K, K>,
    {
        let place = match self.lookup(&key) {
            Ok(found) => return Err((self.entry(found.node, found.state), None)),
            Err(place) => place,
        };
        let value = make();
        let heap = &self.domain.heap.local();
        self.add(&mut Candidate::new::<V>(key, heap), value, place)
            .map_err(|(rival, value)| (self.entry(rival.node, rival.state), Some(value)))
    }

    /// Applies what `decide` asks for to the very entry it was shown, asking again if that
    /// changes. It is asked about an absent key at most once.
    pub(crate) fn compute<T>(
        self,
        key: K,
        mut decide: impl FnMut(Option<(&'g K, &'g V)>) -> Operation<V, T>,
    ) -> Compute<'g, K, V, T>
    where
        B: Find<K, K>,
    {
        let heap = &self.domain.heap.local();
        let mut candidate = Candidate::new::<V>(key, heap);
        let mut if_absent = None;
        loop {
            let mut found = match self.lookup(candidate.key()) {
                Ok(found) => found,
                Err(place) => {
                    let value = match if_absent.take().unwrap_or_else(|| decide(None)) {
                        Operation::Insert(value) => value,
                        Operation::Remove => panic!("`compute` cannot remove an absent key"),
                        Operation::Abort(reason) => return Compute::Aborted(reason),
                    };
                    match self.add(&mut candidate, value, place) {
                        Ok(entry) => return Compute::Inserted(entry.pair().0, entry.value()),
                        Err((rival, unspent)) => {
                            if_absent = Some(Operation::Insert(unspent));
                            rival
                        }
                    }
                }
            };
            while found.state.is_live() {
                let old = self.entry(found.node, found.state).pair();
                found.state = match decide(Some(old)) {
                    Operation::Insert(value) => match self.replace(&found, value, heap) {
                        Ok(new) => return Compute::Updated { old, new: (old.0, new) },
                        Err((state, _)) => state,
                    },
                    Operation::Remove => match self.take(found.node, |s| s.kill_if(found.state)) {
                        Ok(_) => return Compute::Removed(old.0, old.1),
                        Err(state) => state,
                    },
                    Operation::Abort(reason) => return Compute::Aborted(reason),
                };
            }
        }
    }

    #[inline]
    pub(crate) fn remove<Q>(self, key: &Q) -> Option<Entry<'g, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        B: Find<K, Q>,
    {
        let found = self.lookup(key).ok()?;
        // If another remover wins, the key is absent just after it: no need to look again.
        self.take(found.node, |state| state.kill(found.state).ok_or(())).ok()
    }

    /// Removes the key's entry if `condemn` says so, and otherwise returns it as the error.
    pub(crate) fn remove_if<Q>(
        self,
        key: &Q,
        condemn: impl FnMut(&K, &V) -> bool,
    ) -> Result<Option<Entry<'g, K, V>>, Entry<'g, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        B: Find<K, Q>,
    {
        self.lookup(key).map_or(Ok(None), |found| self.take_if(found, condemn))
    }

    pub(super) fn take_if(
        &self,
        Found { node, mut state }: Found<'_, K, B>,
        mut condemn: impl FnMut(&K, &V) -> bool,
    ) -> Result<Option<Entry<'g, K, V>>, Entry<'g, K, V>> {
        while state.is_live() {
            let entry = self.entry(node, state);
            let (key, value) = entry.pair();
            if !condemn(key, value) {
                return Err(entry);
            }
            match self.take(node, |word| word.kill_if(state)) {
                Ok(entry) => return Ok(Some(entry)),
                Err(current) => state = current,
            }
        }
        Ok(None)
    }

    /// Makes an entry of the candidate and `value`, or returns the one in the way and `value`.
    #[inline]
    fn add<'a>(
        &'a self,
        candidate: &mut Candidate<'a, K, B>,
        value: V,
        place: Option<Place<'a, B, S>>,
    ) -> Result<Entry<'g, K, V>, (Found<'a, K, B>, V)>
    where
        B: Find<K, K>,
    {
        let node = candidate.take_node();
        // SAFETY: the node is this map's, and no thread reads a value that is not accepted.
        let slot = unsafe { node.inner_value::<V>() };
        // SAFETY: as above.
        unsafe { slot.write(value) };
        match or_repair(|| self.link(node, place, &mut candidate.trail), || self.abandon(node)) {
            Ok(Linked { place, length }) => {
                self.after_insert(candidate.heap, place, length);
                Ok(self.entry(node, State::LIVE))
            }
            Err(rival) => {
                candidate.housed = Some(node);
                // SAFETY: written above, and the node was not accepted.
                Err((rival, unsafe { slot.read() }))
            }
        }
    }

    /// Deals with a node whose insert panicked, and which may be linked.
    #[cold]
    fn abandon(&self, node: Node<'_, K, B>) {
        let heap = self.domain.heap.local();
        if node.state().withdraw().was_accepted() {
            self.len.add(heap.writer(), 1);
        } else {
            heap.retire_with(|bag| Remains::<K, V, B>::of_value(node, State::LIVE, bag));
            // Orphans run last, so the node outlasts the job above.
            self.domain.heap.orphan([Remains::<K, V, B>::of_key(node)]);
        }
    }

    /// Replaces the value that `found` saw, or returns the newer state and `value`.
    #[inline]
    fn replace<'v>(
        &self,
        found: &Found<'_, K, B>,
        value: V,
        heap: &LocalHeap<'_>,
    ) -> Result<&'v V, (State, V)>
    where
        'g: 'v,
    {
        let (node, seen) = (found.node, found.state);
        let cell = heap.allocate(Kind::Value);
        // SAFETY: the heap makes cells that fit a `V`.
        unsafe { cell.cast::<V>().write(value) };
        match node.state().replace(seen, cell, Remains::<K, V, B>::splits(seen)) {
            Ok(()) => {
                heap.retire_with(|bag| Remains::<K, V, B>::of_replaced(node, seen, bag));
                self.after_write(heap);
                // SAFETY: the cell can be retired only from now on, under this guard.
                Ok(unsafe { cell.cast().as_ref() })
            }
            Err(state) => {
                // SAFETY: written above, and never published.
                let value = unsafe { cell.cast::<V>().read() };
                heap.unallocate(Kind::Value, cell);
                Err((state, value))
            }
        }
    }

    /// Removes a live node's entry by means of `kill`.
    #[inline]
    pub(super) fn take<E>(
        &self,
        node: Node<'_, K, B>,
        kill: impl FnOnce(&AtomicState) -> Result<Killed, E>,
    ) -> Result<Entry<'g, K, V>, E> {
        let heap = &self.domain.heap.local();
        let visit = self.visit();
        // Read before the kill: a node that is live then is in this table or a later one.
        let table = self.root();
        let killed = kill(node.state())?;
        let len = self.len.add(heap.writer(), -1);
        if killed.owns_node {
            self.dispose(node, killed.last, table, heap);
        }
        drop(visit);
        self.after_remove(heap, len);
        Ok(self.entry(node, killed.last))
    }
}
