//! A parallel iterator whose type names only its items.
//!
//! dashmap's parallel iterators have no parameter for the hasher, and the locked map's have one.
//! `ParallelIterator` cannot be a trait object, because it is generic over its consumer. So the
//! consumer is boxed too, and the boxed iterator is driven with that one type of consumer.
//!
//! The type of the consumer's results cannot pass through the iterator either. They wait in a table
//! on the caller's side, and their indices pass instead. The work is split and reduced exactly as
//! it is without the boxes, at the cost of indirect calls for each item.

use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::iter::ParallelIterator;
use rayon::iter::plumbing::{Consumer, Folder, Reducer, UnindexedConsumer};

/// Defines a public parallel iterator of `$item`s around a [`Boxed`].
macro_rules! boxed_iterator {
    ($(#[$doc:meta])* $name:ident<$($param:ident),+> -> $item:ident) => {
        $(#[$doc])*
        pub struct $name<'a, $($param),+>(Boxed<'a, $item<'a, $($param),+>>);

        impl<'a, $($param: Send + Sync),+> ParallelIterator for $name<'a, $($param),+> {
            type Item = $item<'a, $($param),+>;

            #[inline]
            fn drive_unindexed<C>(self, consumer: C) -> C::Result
            where
                C: rayon::iter::plumbing::UnindexedConsumer<Self::Item>,
            {
                self.0.drive(consumer)
            }
        }
    };
}

pub(super) use boxed_iterator;

/// A parallel iterator of `T`s.
pub(super) struct Boxed<'a, T>(Box<Drive<'a, T>>);

type Drive<'a, T> = dyn FnOnce(BoxedConsumer<'_, T>) -> ResultIndex + Send + Sync + 'a;

impl<'a, T: Send> Boxed<'a, T> {
    pub(super) fn new(items: impl ParallelIterator<Item = T> + Sync + 'a) -> Self {
        Self(Box::new(|consumer| items.drive_unindexed(consumer)))
    }

    pub(super) fn drive<C: UnindexedConsumer<T>>(self, consumer: C) -> C::Result {
        let results = Results(Mutex::default());
        results.take(self.0(results.boxed(consumer)))
    }
}

/// The place of one result in [`Results`].
struct ResultIndex(usize);

/// The results of the parts of one consumer, until they are reduced.
struct Results<R>(Mutex<Vec<Option<R>>>);

impl<R: Send> Results<R> {
    fn boxed<'c, T: 'c, C>(&'c self, consumer: C) -> BoxedConsumer<'c, T>
    where
        C: UnindexedConsumer<T, Result = R> + 'c,
    {
        BoxedConsumer(Box::new(WithResults { part: consumer, results: self }))
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Option<R>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn put(&self, result: R) -> ResultIndex {
        let mut results = self.lock();
        results.push(Some(result));
        ResultIndex(results.len() - 1)
    }

    fn take(&self, index: ResultIndex) -> R {
        self.lock()[index.0].take().expect("an index is used once")
    }
}

/// The caller's consumer or one of its folders, and where its result goes.
struct WithResults<'c, P, R> {
    part: P,
    results: &'c Results<R>,
}

/// `UnindexedConsumer` as a trait object.
trait DynConsumer<'c, T>: Send {
    fn split(&self) -> BoxedConsumer<'c, T>;
    fn reducer(&self) -> BoxedReducer<'c>;
    fn folder(self: Box<Self>) -> BoxedFolder<'c, T>;
    fn is_full(&self) -> bool;
}

impl<'c, T: 'c, C: UnindexedConsumer<T> + 'c> DynConsumer<'c, T> for WithResults<'c, C, C::Result> {
    fn split(&self) -> BoxedConsumer<'c, T> {
        self.results.boxed(self.part.split_off_left())
    }

    fn reducer(&self) -> BoxedReducer<'c> {
        let (reducer, results) = (self.part.to_reducer(), self.results);
        BoxedReducer(Box::new(move |left, right| {
            results.put(reducer.reduce(results.take(left), results.take(right)))
        }))
    }

    fn folder(self: Box<Self>) -> BoxedFolder<'c, T> {
        let part = Some(self.part.into_folder());
        BoxedFolder(Box::new(WithResults { part, results: self.results }))
    }

    fn is_full(&self) -> bool {
        self.part.full()
    }
}

/// `Folder` as a trait object.
trait DynFolder<T> {
    fn push(&mut self, item: T);
    fn finish(self: Box<Self>) -> ResultIndex;
    fn is_full(&self) -> bool;
}

/// A folder consumes by value, so it is missing while it does, and after a panic there.
impl<T, F: Folder<T, Result: Send>> DynFolder<T> for WithResults<'_, Option<F>, F::Result> {
    fn push(&mut self, item: T) {
        self.part = self.part.take().map(|folder| folder.consume(item));
    }

    fn finish(self: Box<Self>) -> ResultIndex {
        self.results.put(self.part.expect("a panic drops the folder").complete())
    }

    fn is_full(&self) -> bool {
        self.part.as_ref().is_none_or(F::full)
    }
}

struct BoxedConsumer<'c, T>(Box<dyn DynConsumer<'c, T> + 'c>);

impl<'c, T> Consumer<T> for BoxedConsumer<'c, T> {
    type Folder = BoxedFolder<'c, T>;
    type Reducer = BoxedReducer<'c>;
    type Result = ResultIndex;

    fn split_at(self, _index: usize) -> (Self, Self, Self::Reducer) {
        let reducer = self.0.reducer();
        (self.0.split(), self, reducer)
    }

    fn into_folder(self) -> Self::Folder {
        self.0.folder()
    }

    fn full(&self) -> bool {
        self.0.is_full()
    }
}

impl<T> UnindexedConsumer<T> for BoxedConsumer<'_, T> {
    fn split_off_left(&self) -> Self {
        self.0.split()
    }

    fn to_reducer(&self) -> Self::Reducer {
        self.0.reducer()
    }
}

struct BoxedFolder<'c, T>(Box<dyn DynFolder<T> + 'c>);

impl<T> Folder<T> for BoxedFolder<'_, T> {
    type Result = ResultIndex;

    fn consume(mut self, item: T) -> Self {
        self.0.push(item);
        self
    }

    fn complete(self) -> ResultIndex {
        self.0.finish()
    }

    fn full(&self) -> bool {
        self.0.is_full()
    }
}

struct BoxedReducer<'c>(Box<dyn FnOnce(ResultIndex, ResultIndex) -> ResultIndex + 'c>);

impl Reducer<ResultIndex> for BoxedReducer<'_> {
    fn reduce(self, left: ResultIndex, right: ResultIndex) -> ResultIndex {
        self.0(left, right)
    }
}
