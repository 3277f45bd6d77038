//! Segmented LRU: a hit moves a block from a trial list to a protected one.

use crate::base::spec::{Entry, param};
use crate::cache::list::Lists;
use crate::cache::{Arrival, Evictor};
use crate::policy::Build;
use crate::workload::BlockId;

pub const SLRU: Entry<Build> = Entry {
    name: "slru",
    summary: "LRU with a protected part for blocks that were hit",
    source: "",
    params: &[&[param("protected", "80%", "the protected part's share of the cache")]],
    build: Build::Evictor(|params, setup| {
        let most_protected = setup.share(params.share("protected")?);
        Ok(Box::new(Slru { lists: Lists::default(), most_protected }))
    }),
};

const TRIAL: usize = 0;
const PROTECTED: usize = 1;

struct Slru {
    lists: Lists<2>,
    most_protected: usize,
}

impl Evictor for Slru {
    fn admit(&mut self, block: BlockId, _: Arrival) {
        self.lists.push(TRIAL, block);
    }

    fn hit(&mut self, block: BlockId) {
        self.lists.push(PROTECTED, block);
        if self.lists.len(PROTECTED) > self.most_protected
            && let Some(oldest) = self.lists.oldest(PROTECTED)
        {
            self.lists.push(TRIAL, oldest);
        }
    }

    fn victim(&mut self) -> Option<BlockId> {
        self.lists.pop_oldest(TRIAL).or_else(|| self.lists.pop_oldest(PROTECTED))
    }

    fn forget(&mut self, block: BlockId) {
        self.lists.remove(block);
    }
}
