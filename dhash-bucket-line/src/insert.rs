//! Linking a node without ever linking its key twice.
//!
//! An insert reserves a place, searches for its key, and publishes with a CAS that fails if
//! any other insert was published in between.
//!
//! - **In the line**, the place is a slot tagged `CLAIMED`. Every publication turns the other
//!   claims into `CANCELLED`, and only a claim's owner turns it back, so there is no ABA.
//! - **In the overflow**, the place is the block's first vacant slot.
//! - **Between the two**, each defeats the other before it searches: an overflow insert cancels
//!   the claims, and a line insert burns the vacant slot. Both begin with a read-modify-write
//!   of the tags, so the later one sees the earlier one's place.
//!
//! That could go on for ever, so an insert tries the line only a few times before it joins the
//! others in the overflow, where one always wins.
//!
//! A node that a rebuild brings has no rival. It takes a slot with its tag at once, and is linked
//! when its address follows.

use dhash_core::Reclaimer;
use dhash_core::bucket::NodeRef;
use dhash_core::sync::Ordering::{AcqRel, Relaxed, Release};

use crate::overflow::{Cx, Overflow};
use crate::tags::{CLAIMED, LineTags, Tags, tag_of};
use crate::{Line, SLOTS};

const TRIES_IN_LINE: usize = if cfg!(any(dhash_loom, dhash_sanitize)) { 1 } else { 3 };

type Node<'g, K> = NodeRef<'g, K, ()>;

/// A reserved slot of a line, which is freed again if this is dropped.
struct Claim<'a, R> {
    line: &'a Line<R>,
    index: usize,
    /// The tags as of the claim.
    tags: LineTags,
}

impl<'a, R: Reclaimer> Claim<'a, R> {
    #[inline]
    fn new(line: &'a Line<R>) -> Option<Self> {
        let mut tags: LineTags = Tags(line.tags.load(Relaxed));
        loop {
            let index = Some(tags.first_empty()).filter(|&index| index < SLOTS)?;
            let claimed = tags.with_filled(index, CLAIMED);
            match line.tags.compare_exchange(tags.0, claimed.0, AcqRel, Relaxed) {
                Ok(_) => return Some(Self { line, index, tags: claimed }),
                Err(current) => tags = Tags(current),
            }
        }
    }

    /// Links `node`, unless the claim has been cancelled. If the line had no overflow block when it
    /// was claimed, it has none now, and `resets_filter` may be set.
    #[inline(always)]
    fn publish<K>(mut self, node: Node<'_, K>, hash: u64, resets_filter: bool) -> bool {
        // A reader with older tags may see this pointer early, so it is a release too.
        self.line.slots[self.index].store(node.as_ptr().as_raw(), Release);
        while self.tags.get(self.index) == CLAIMED {
            let tags = if resets_filter { self.tags.without_overflow() } else { self.tags };
            let published = tags.with_claims_cancelled().with(self.index, tag_of(hash));
            match self.line.tags.compare_exchange(self.tags.0, published.0, AcqRel, Relaxed) {
                Ok(_) => {
                    std::mem::forget(self);
                    return true;
                }
                Err(current) => self.tags = Tags(current),
            }
        }
        false
    }

    /// Whether slot `index` still holds the node that was published in it as of the claim.
    fn vouches_for(&self, index: usize) -> bool {
        let now = self.line.tags();
        now.get(self.index) == CLAIMED && now.get(index) == self.tags.get(index)
    }
}

impl<R> Drop for Claim<'_, R> {
    fn drop(&mut self) {
        self.line.free_slot(self.index);
    }
}

#[inline]
fn rival_of<'g, K: Eq>(
    node: Node<'g, K>,
    cx: Cx<'g, K>,
) -> impl Fn(Node<'g, K>) -> Option<Node<'g, K>> + Copy {
    move |other| {
        let clashes =
            other != node && other.counts_in(cx.table()) && *cx.borrow_key(other)? == *node.key();
        clashes.then_some(other)
    }
}

impl<R: Reclaimer> Line<R> {
    /// The usual insert: the line has room, no overflow, no other claim and no tag like the key's.
    #[inline(always)]
    pub(crate) fn link_unique<'g, K: Eq>(
        &self,
        node: Node<'g, K>,
        cx: Cx<'g, K>,
    ) -> Result<usize, Node<'g, K>> {
        let (hash, tags) = (node.hash(), Tags::<SLOTS>(self.tags.load(Relaxed)));
        let index = tags.first_empty();
        if index < SLOTS && tags.matching(hash).next().is_none() && !tags.has_claims() {
            let claimed = tags.with_filled(index, CLAIMED);
            if self.tags.compare_exchange(tags.0, claimed.0, AcqRel, Relaxed).is_ok() {
                if self.overflow.block(cx).is_none() {
                    // As in `Claim::publish`.
                    self.slots[index].store(node.as_ptr().as_raw(), Release);
                    let published = tags.without_overflow().with_filled(index, tag_of(hash));
                    if self.tags.compare_exchange(claimed.0, published.0, AcqRel, Relaxed).is_ok() {
                        return Ok(index + 1);
                    }
                }
                return self.link_contended(
                    Some(Claim { line: self, index, tags: claimed }),
                    node,
                    cx,
                );
            }
        }
        self.link_contended(None, node, cx)
    }

    /// Links a node with plain stores, in a line that no other thread is using.
    #[inline(always)]
    pub(crate) fn link_unshared<'g, K: Eq>(
        &self,
        node: Node<'g, K>,
        cx: Cx<'g, K>,
    ) -> Result<usize, Node<'g, K>> {
        let (hash, tags) = (node.hash(), self.tags());
        let index = tags.first_empty();
        if index >= SLOTS || tags.matching(hash).next().is_some() || tags.may_overflow(hash) {
            return self.link_contended(None, node, cx);
        }
        self.slots[index].store(node.as_ptr().as_raw(), Relaxed);
        self.tags.store(tags.with_filled(index, tag_of(hash)).0, Relaxed);
        Ok(index + 1)
    }

    /// Any insert. It goes on with the `first` claim, if one has been made.
    #[cold]
    #[inline(never)]
    fn link_contended<'g, K: Eq>(
        &self,
        mut first: Option<Claim<'_, R>>,
        node: Node<'g, K>,
        cx: Cx<'g, K>,
    ) -> Result<usize, Node<'g, K>> {
        let (hash, rival) = (node.hash(), rival_of(node, cx));
        for _ in 0..TRIES_IN_LINE {
            let Some(claim) = first.take().or_else(|| Claim::new(self)) else { break };
            let (mine, block) = (claim.index, self.overflow.block(cx));
            let mut length = mine + 1;
            if let Some(block) = block {
                length = SLOTS + Overflow::forestall(block, cx);
                Self::find_in_block(block, hash, cx, rival).map_or(Ok(()), Err)?;
            }
            match self
                .find_in_line(claim.tags, hash, cx, |index, other| Some((index, rival(other)?)))
            {
                Some((index, other)) if claim.vouches_for(index) => return Err(other),
                Some(_) => {}
                None if claim.publish(node, hash, block.is_none()) => return Ok(length),
                None => {}
            }
        }
        self.append_unique(node, hash, cx)
    }

    #[cold]
    fn append_unique<'g, K: Eq>(
        &self,
        node: Node<'g, K>,
        hash: u64,
        cx: Cx<'g, K>,
    ) -> Result<usize, Node<'g, K>> {
        struct TidyOnExit<'a, K>(&'a Overflow, Cx<'a, K>);
        impl<K> Drop for TidyOnExit<'_, K> {
            fn drop(&mut self) {
                self.0.tidy(self.1);
            }
        }

        let (rival, unless_appended) = (rival_of(node, cx), TidyOnExit(&self.overflow, cx));
        loop {
            let (block, index) = self.overflow.room(cx);
            let tags = self.announce_overflow([hash]);
            Self::find_in_block(block, hash, cx, rival).map_or(Ok(()), Err)?;
            match self.find_in_line(tags, hash, cx, |_, other| rival(other)) {
                // An insert that reused its slot would have burnt ours first.
                Some(other) if block.is_vacant(index) => return Err(other),
                None if block.append(index, hash, node.as_ptr()) => {
                    std::mem::forget(unless_appended);
                    return Ok(SLOTS + index + 1);
                }
                _ => {}
            }
        }
    }

    /// Links a node whose key is known to be absent.
    #[inline]
    pub(crate) fn link<K>(&self, node: Node<'_, K>, cx: Cx<'_, K>) {
        if !self.link_in_line(node) {
            self.append(node, node.hash(), cx);
        }
    }

    /// Links such nodes. Those that overflow get one block together, unless there is one already.
    pub(crate) fn link_all<'g, K>(&self, nodes: impl Iterator<Item = Node<'g, K>>, cx: Cx<'g, K>) {
        let mut rest = Vec::with_capacity(nodes.size_hint().1.unwrap_or(0));
        rest.extend(nodes.skip_while(|&node| self.link_in_line(node)));
        if rest.is_empty() {
            return;
        }
        if self.overflow.install(rest.iter().map(|node| (tag_of(node.hash()), node.as_ptr()))) {
            // As for an append, this follows the block, so no insert can reset the filter after it.
            self.announce_overflow(rest.iter().map(|node| node.hash()));
        } else {
            rest.into_iter().for_each(|node| self.append(node, node.hash(), cx));
        }
    }

    /// Returns `false` if the line is full.
    #[inline]
    fn link_in_line<K>(&self, node: Node<'_, K>) -> bool {
        let mut tags: LineTags = Tags(self.tags.load(Relaxed));
        while let index @ 0..SLOTS = tags.first_empty() {
            let tagged = tags.with_claims_cancelled().with_filled(index, tag_of(node.hash()));
            match self.tags.compare_exchange(tags.0, tagged.0, AcqRel, Relaxed) {
                Ok(_) => {
                    self.slots[index].store(node.as_ptr().as_raw(), Release);
                    return true;
                }
                Err(current) => tags = Tags(current),
            }
        }
        false
    }

    #[cold]
    fn append<K>(&self, node: Node<'_, K>, hash: u64, cx: Cx<'_, K>) {
        loop {
            let (block, index) = self.overflow.room(cx);
            self.announce_overflow([hash]);
            if block.append(index, hash, node.as_ptr()) {
                return;
            }
        }
    }

    /// Cancels the claims and adds the hashes to the filter. Returns the tags before.
    fn announce_overflow(&self, hashes: impl IntoIterator<Item = u64>) -> LineTags {
        let filter = hashes.into_iter().fold(Tags(0), LineTags::with_overflow);
        let announce = |tags| Some(Tags::<SLOTS>(tags | filter.0).with_claims_cancelled().0);
        let (Ok(tags) | Err(tags)) = self.tags.fetch_update(AcqRel, Relaxed, announce);
        Tags(tags)
    }
}
