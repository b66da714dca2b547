//! Works on the columns of one block in parallel, while the next block is split.
//!
//! Splitting cannot be divided among threads, since a line end may lie within quotes. Fortunately it
//! is the smaller part of the work. Each column sees its values in order, so nothing has to be
//! merged afterwards.

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::rows::{Block, Rows};
use crate::Result;

pub(super) struct Pipeline {
    pub rows: Rows,
    ready: Block,
    spare: Block,
    /// None for a file of one block. Rayon's global pool will not do, as the caller may be keeping
    /// all its threads waiting for this very file.
    pool: Option<ThreadPool>,
    is_done: bool,
}

impl Pipeline {
    pub fn new(mut rows: Rows) -> Result<Self> {
        let mut ready = Block::default();
        rows.fill(&mut ready)?;
        let threads = if rows.is_done { 1 } else { rayon::current_num_threads() };
        let builder = ThreadPoolBuilder::new().num_threads(threads).thread_name(|_| "pcof".into());
        // If no threads can be started, this one does all the work.
        let pool = (threads > 1).then(|| builder.build().ok()).flatten();
        Ok(Self { rows, ready, spare: Block::default(), pool, is_done: false })
    }

    /// Calls `work` on the next block for each of `columns`. Returns the number of rows and bytes in
    /// the block, or `None` after the last.
    pub fn step<T: Send>(
        &mut self,
        columns: &mut [T],
        work: impl Fn(&mut T, &Block) -> Result<()> + Sync,
    ) -> Result<Option<(usize, usize)>> {
        if self.is_done {
            return Ok(None);
        }
        self.is_done = self.rows.is_done;
        let Self { rows, ready, spare, pool, .. } = self;
        let work = |column: &mut T| work(column, ready);
        match pool {
            Some(pool) => {
                let mut worked = Ok(());
                let filled = pool.in_place_scope(|scope| {
                    scope.spawn(|_| worked = columns.par_iter_mut().try_for_each(work));
                    rows.fill(spare)
                });
                worked.and(filled)?;
            }
            None => columns.iter_mut().try_for_each(work).and_then(|()| rows.fill(spare))?,
        }
        std::mem::swap(ready, spare);
        Ok(Some((spare.lines.len(), spare.bytes())))
    }
}
