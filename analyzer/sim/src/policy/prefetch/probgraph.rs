//! Prefetching from a probability graph (Griffioen and Appleton 1994): an access to a node prefetches
//! every successor whose probability is at least the minimum chance. [`super::graph`] has the details.

use super::graph::{self, ProbabilityGraph};
use crate::base::spec::Entry;
use crate::policy::{CacheRequest, Gauges, Lookup, PolicyFactory, PrefetchPolicy, Proposal};
use forecache_formats::Bytes;

pub const PROBGRAPH: Entry<PolicyFactory> = Entry {
    name: "probgraph",
    summary: "Prefetches the files that most often follow this one within a time window",
    source: "Griffioen and Appleton 1994, as in Lewis et al. 2010",
    params: &[graph::PARAMS],
    build: PolicyFactory::Prefetcher(|params, setup| {
        let graph = ProbabilityGraph::new(params, setup)?;
        Ok(Box::new(GraphPrefetcher { chance: graph.initial_chance(), graph }))
    }),
};

struct GraphPrefetcher {
    graph: ProbabilityGraph,
    chance: f64,
}

impl PrefetchPolicy for GraphPrefetcher {
    fn requested(
        &mut self,
        request: &CacheRequest,
        cache: &mut Lookup,
        wanted: &mut Vec<Proposal>,
    ) {
        let Some(node) = self.graph.observe(request, cache) else { return };
        let successors = self.graph.likely(node, self.chance);
        wanted.extend(successors.map(|next| self.graph.contents(next, cache)));
    }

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
