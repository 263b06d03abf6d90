//! A pass over the cells of a pool that always ascends, and needs a guard only while it steps.

use std::ops::Range;
use std::ptr::NonNull;

use super::block::{Block, WORD};
use super::directory::position;

/// Yields cells in the order of their addresses, among them every cell that stays in use.
///
/// It holds no pointer, so blocks may be freed between its steps.
#[derive(Clone, Debug)]
pub struct OrderedCursor {
    /// The addresses that are left.
    left: Range<usize>,
    /// Blocks from this serial number on are left out, or a pass might never end.
    first_new_block: u64,
    /// The index that the last cell's block had. Only a hint.
    block: usize,
}

impl OrderedCursor {
    pub(super) fn new(first_new_block: u64) -> Self {
        Self { left: 0..usize::MAX, first_new_block, block: 0 }
    }

    /// The first result of `select` that is `Some`. Cells up to that one are used up.
    #[inline(always)]
    pub(super) fn find_map<T>(
        &mut self,
        blocks: &[Block],
        size: usize,
        mut select: impl FnMut(NonNull<u8>) -> Option<T>,
    ) -> Option<T> {
        if !blocks.get(self.block).is_some_and(|block| block.spans(self.left.start)) {
            self.block = position(blocks, self.left.start);
        }
        while let Some(block) = blocks.get(self.block).filter(|it| it.address() < self.left.end) {
            let mut cells = block.cells_among(&self.left, size);
            while !cells.is_empty() && block.serial() < self.first_new_block {
                let mut run = block.used_cells(cells.start / WORD, size);
                run.bits &= u64::MAX << (cells.start % WORD);
                while let Some(cell) = run.pop(size).filter(|it| it.addr().get() < self.left.end) {
                    if let found @ Some(_) = select(cell) {
                        self.left.start = cell.addr().get() + size;
                        return found;
                    }
                }
                cells.start = (cells.start + 1).next_multiple_of(WORD);
            }
            self.block += 1;
        }
        self.left = 0..0;
        None
    }

    /// Cuts a new cursor into about `count` that have as many cells each.
    pub(super) fn split(self, blocks: &[Block], size: usize, count: usize) -> Vec<Self> {
        let cells: usize = blocks.iter().map(|block| block.count()).sum();
        let span = cells.div_ceil(count).max(1) * size;
        let pieces = blocks.iter().flat_map(|block| {
            let Range { start, end } = block.cell_addresses(size);
            (start..end).step_by(span).map(move |from| from..from + span.min(end - from))
        });
        pieces.map(|left| Self { left, ..self }).collect()
    }
}
