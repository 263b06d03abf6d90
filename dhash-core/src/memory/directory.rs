//! The blocks of a pool, sorted by address. A directory never changes; it is replaced.

use std::alloc::{self, Layout};
use std::ptr::NonNull;

use super::Deferred;
use super::block::Block;
use crate::sync::MODELLED;

/// The first word of the allocation: the number of blocks, which follow it.
#[repr(transparent)]
pub(super) struct Directory(usize);

impl Directory {
    fn layout(len: usize) -> Layout {
        Layout::array::<Block>(len + 1).expect("a directory is smaller than its blocks")
    }

    /// Makes a directory of the blocks in `parts`, or returns null if there are none. The error is
    /// the layout that could not be allocated.
    pub(super) fn concat(parts: &[&[Block]]) -> Result<*mut Self, Layout> {
        let len = parts.iter().map(|part| part.len()).sum();
        if len == 0 {
            return Ok(std::ptr::null_mut());
        }
        // SAFETY: the layout is not empty, and has a word for the length and one for each block.
        unsafe {
            let start = NonNull::new(alloc::alloc(Self::layout(len))).ok_or(Self::layout(len))?;
            start.cast().write(Self(len));
            for (index, &block) in parts.iter().copied().flatten().enumerate() {
                start.cast::<Block>().add(1 + index).write(block);
            }
            Ok(start.as_ptr().cast())
        }
    }

    /// # Safety
    ///
    /// `directory` is from [`concat`](Self::concat), and stays allocated for `'a`.
    #[inline]
    pub(super) unsafe fn blocks<'a>(directory: *mut Self) -> &'a [Block] {
        if directory.is_null() {
            return &[];
        }
        // SAFETY: the caller's promise.
        unsafe { std::slice::from_raw_parts(directory.add(1).cast(), (*directory).0) }
    }

    /// The garbage that frees a directory, though not its blocks.
    pub(super) fn into_garbage(directory: *mut Self) -> Option<Deferred> {
        unsafe fn free(directory: *mut u8) {
            // SAFETY: `concat` allocated it with this layout.
            unsafe { alloc::dealloc(directory, Directory::layout(*directory.cast::<usize>())) };
        }
        (!directory.is_null()).then_some(Deferred { memory: directory.cast(), free })
    }
}

/// The index of the block that spans `address`. If there is none, it is any index, or zero.
#[inline]
pub(super) fn position(blocks: &[Block], address: usize) -> usize {
    if MODELLED {
        return blocks.iter().position(|block| block.spans(address)).unwrap_or(0);
    }
    blocks.partition_point(|block| block.address() <= address).saturating_sub(1)
}

/// The index at which a new block goes. Models keep the blocks in the order of their making, since
/// addresses differ from one execution to the next.
pub(super) fn place_for(blocks: &[Block], new: Block) -> usize {
    if MODELLED { blocks.len() } else { blocks.partition_point(|&block| block < new) }
}
