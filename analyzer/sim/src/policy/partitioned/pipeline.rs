//! The predictive prefetching pipeline of Lewis et al. 2010 (Fig. 3, with its missing `end if`).

use crate::policy::prefetch::graph::{Edge, Graph, Node};

/// `horizon` files in a row of `node`'s association window that form one recurring sequence.
pub fn find(graph: &Graph, node: Node, horizon: usize, recurrence: u32) -> Option<&[Edge]> {
    let window = graph.edges(node);
    let strength = |edges: &[Edge]| edges.iter().map(|edge| u64::from(edge.strength)).sum::<u64>();
    window.windows(horizon.max(1)).find(|calls| {
        calls[0].strength > recurrence
            && calls.iter().all(|call| call.strength == calls[0].strength)
            && 2 * strength(calls) > strength(window)
            && is_upper_triangular(graph, calls)
    })
}

/// Row i marks the calls that are in call i's own window: all the later ones, and no earlier one.
fn is_upper_triangular(graph: &Graph, calls: &[Edge]) -> bool {
    calls.iter().enumerate().all(|(row, call)| {
        let follows = |other: &Edge| graph.edges(call.to).iter().any(|edge| edge.to == other.to);
        calls.iter().enumerate().all(|(column, other)| follows(other) == (column > row))
    })
}
