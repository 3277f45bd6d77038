//! Prefetching from a probability graph (Griffioen and Appleton 1994): an access to a node prefetches
//! every successor whose probability is at least the minimum chance. [`super::graph`] has the details.

use super::graph::{self, ProbabilityGraph};
use crate::base::spec::Entry;
use crate::policy::{CacheRequest, CacheView, Gauges, PolicyFactory, PrefetchPolicy, Proposal};
use forecache_formats::Bytes;

pub const PROBGRAPH: Entry<PolicyFactory> = Entry {
    name: "probgraph",
    summary: "Prefetches the files that most often follow this one within a time window",
    source: "Griffioen and Appleton 1994, as in Lewis et al. 2010",
    params: &[graph::PARAMS],
    build: PolicyFactory::Prefetcher(|params, setup| {
        Ok(Box::new(GraphPrefetcher { graph: ProbabilityGraph::new(params, setup)? }))
    }),
};

struct GraphPrefetcher {
    graph: ProbabilityGraph,
}

impl PrefetchPolicy for GraphPrefetcher {
    fn requested(
        &mut self,
        request: &CacheRequest,
        cache: &mut CacheView,
        wanted: &mut Vec<Proposal>,
    ) {
        let Some(node) = self.graph.observe(request, cache) else { return };
        wanted.extend(self.graph.likely(node).map(|next| self.graph.contents(next, cache)));
    }

    fn needs_clock(&self) -> bool {
        true
    }

    fn metadata_bytes(&self) -> Bytes {
        self.graph.bytes()
    }

    fn gauges(&self, gauges: &mut Gauges) {
        gauges.push(("graph_nodes", self.graph.nodes() as f64));
    }
}
