//! One-block lookahead (Smith 1985): each read prefetches the block that follows it.

use crate::base::spec::{Entry, param};
use crate::cache::AccessResult;
use crate::policy::{CacheRequest, CacheView, PolicyFactory, PrefetchPolicy, Proposal};

pub const OBL: Entry<PolicyFactory> = Entry {
    name: "obl",
    summary: "One-block lookahead",
    source: "Smith 1985, as in Grimsrud, Archibald and Nelson 1993",
    params: &[&[
        param("blocks", "1", "how many blocks to prefetch"),
        param("on", "read", "prefetch after every read, or only after a miss"),
    ]],
    build: PolicyFactory::Prefetcher(|params, _| {
        let only_on_miss = params.choice("on", &[("read", false), ("miss", true)])?;
        Ok(Box::new(Obl { blocks: params.number("blocks", 1..=65536)?, only_on_miss }))
    }),
};

struct Obl {
    blocks: u64,
    only_on_miss: bool,
}

impl PrefetchPolicy for Obl {
    fn requested(&mut self, request: &CacheRequest, _: &mut CacheView, wanted: &mut Vec<Proposal>) {
        if !request.write && (!self.only_on_miss || request.found.contains(&AccessResult::Miss)) {
            wanted.push(Proposal::new(request.last().plus(1), self.blocks));
        }
    }
}
