//! The predictive prefetching pipeline of Lewis et al. 2010 (Fig. 3, with its missing `end if`).

use crate::policy::prefetch::graph::{Edge, GraphNode, ProbabilityGraph};

/// Finds `horizon` consecutive files in the association window of `node` that form a recurring
/// sequence.
pub fn find(
    graph: &ProbabilityGraph,
    node: GraphNode,
    horizon: usize,
    recurrence: u32,
) -> Option<&[Edge]> {
    let window = graph.edges(node);
    let strength = |edges: &[Edge]| edges.iter().map(|edge| u64::from(edge.strength)).sum::<u64>();
    window.windows(horizon.max(1)).find(|calls| {
        calls[0].strength > recurrence
            && calls.iter().all(|call| call.strength == calls[0].strength)
            && 2 * strength(calls) > strength(window)
            && is_upper_triangular(graph, calls)
    })
}

/// The paper's matrix test: the association window of each call must contain all the later calls
/// and none of the earlier ones.
fn is_upper_triangular(graph: &ProbabilityGraph, calls: &[Edge]) -> bool {
    calls.iter().enumerate().all(|(row, call)| {
        let follows = |other: &Edge| graph.edges(call.to).iter().any(|edge| edge.to == other.to);
        calls.iter().enumerate().all(|(column, other)| follows(other) == (column > row))
    })
}
