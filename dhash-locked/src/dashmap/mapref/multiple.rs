//! The references that iterators yield.

reference! {
    /// A key and its value from an iterator, locked for reading until this is dropped.
    RefMulti<K, V>(Ref) -> &V
}

reference! {
    /// A key and its value from an iterator, locked for writing until this is dropped.
    RefMutMulti<K, V>(RefMut) -> &mut V
}
