//! One-block lookahead (Smith 1985): each read prefetches the block that follows it.

use crate::base::spec::{Entry, param};
use crate::cache::{Inspect, Lookup, Prefetcher, Proposal, Reference, Request};
use crate::policy::PolicyFactory;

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

impl Prefetcher for Obl {
    fn requested(&mut self, request: &Request, _: &mut Lookup, wanted: &mut Vec<Proposal>) {
        if !request.write && (!self.only_on_miss || request.found.contains(&Reference::Miss)) {
            wanted.push(Proposal::new(request.last().plus(1), self.blocks));
        }
    }
}

impl Inspect for Obl {}
