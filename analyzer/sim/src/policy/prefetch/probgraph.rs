//! Prefetches every successor in the probability graph that has the minimum chance.

use super::graph::{self, Graph};
use crate::base::spec::Entry;
use crate::cache::{Gauges, Inspect, Lookup, Prefetcher, Proposal, Request};
use crate::policy::Build;
use forecache_formats::Bytes;

pub const PROBGRAPH: Entry<Build> = Entry {
    name: "probgraph",
    summary: "Prefetches the files that most often follow this one within a time window",
    source: "Griffioen and Appleton 1994, as in Lewis et al. 2010",
    params: &[graph::PARAMS],
    build: Build::Prefetcher(|params, setup| {
        let graph = Graph::new(params, setup)?;
        Ok(Box::new(ProbGraph { chance: graph.first_chance(), graph }))
    }),
};

struct ProbGraph {
    graph: Graph,
    chance: f64,
}

impl Prefetcher for ProbGraph {
    fn requested(&mut self, request: &Request, cache: &mut Lookup, wanted: &mut Vec<Proposal>) {
        if let Some(node) = self.graph.observe(request, cache) {
            wanted.extend(
                self.graph.likely(node, self.chance).map(|next| self.graph.contents(next, cache)),
            );
        }
    }
}

impl Inspect for ProbGraph {
    fn needs_clock(&self) -> bool {
        true
    }

    fn metadata(&self) -> Bytes {
        self.graph.bytes()
    }

    fn gauges(&self, gauges: &mut Gauges) {
        gauges.push(("graph_nodes", self.graph.nodes() as f64));
    }
}
