//! The probability graph of Griffioen and Appleton 1994, as used by Lewis et al. 2010 (III-B).
//!
//! Each access to a node strengthens the edges that lead to it from every node accessed within the
//! lookahead window. A node is a file or, on a volume, an extent of fixed size. A thread accesses a
//! node when it reads it after reading a different one.
//!
//! Departures from the paper, and choices that it leaves open:
//! - The graph's clock excludes simulated stalls, so it learns from the trace's own intervals under
//!   every policy, cache size and disk.
//! - A file is prefetched only up to the furthest offset ever read from it, because programs read
//!   only the beginning of their libraries.
//! - In the paper, an edge's chance is its share of the strength of all edges from its node. With n
//!   nodes in the window no chance can then exceed 1/n, so no fixed minimum suits two workloads. With
//!   `chance=auto`, it is instead the fraction of the node's earlier accesses that the successor
//!   followed, and the minimum starts at 75%.

use super::rows::RowTable;
use crate::base::spec::{Param, Params, param};
use crate::base::{DenseMap, Result};
use crate::cache::Cache;
use crate::policy::{CacheRequest, CacheView, PolicySetup, Proposal};
use crate::workload::{BlockId, ThreadId};
use forecache_formats::{Bytes, Nanos};
use std::collections::VecDeque;

pub const PARAMS: &[Param] = &[
    param("window", "20ms", "the lookahead window"),
    param("chance", "auto", "the minimum probability for a prefetch; auto suits any window"),
    param("edges", "16", "the maximum edges from a node, and nodes in the window"),
    param("extent", "16KiB", "the size of a node on a volume"),
    param("file-limit", "1MiB", "the maximum amount prefetched from one file"),
    param("table", "64MiB", "the memory limit of the graph"),
];

/// A node is identified by its first block.
pub type GraphNode = BlockId;

#[derive(Clone, Copy, Debug)]
pub struct Edge {
    pub to: GraphNode,
    pub strength: u32,
}

#[derive(Default)]
struct NodeState {
    /// The association window, in the order in which its members first followed the node.
    edges: Vec<Edge>,
    accesses: u32,
    /// The number of blocks from the start of the file to the furthest one read.
    read_blocks: u32,
}

const AUTO_CHANCE: f64 = 0.75;
const NODE_BYTES: u64 = 8;
const EDGE_BYTES: u64 = 8;

#[derive(Default)]
pub struct ProbabilityGraph {
    nodes: RowTable<NodeState>,
    /// The chance that a successor needs in order to be prefetched. APACS adjusts it as it runs.
    pub minimum_chance: f64,
    /// Whether `chance=auto` was given, which changes how chances are computed.
    is_auto: bool,
    /// The nodes in the lookahead window, with the time of their last access.
    recent: VecDeque<(GraphNode, Nanos)>,
    latest: DenseMap<ThreadId, Option<GraphNode>>,
    clocks: DenseMap<ThreadId, Nanos>,
    now: Nanos,
    window: Nanos,
    max_edges: usize,
    extent: u64,
    file_limit: u64,
}

impl ProbabilityGraph {
    pub fn new(params: &Params, setup: &PolicySetup) -> Result<Self> {
        let max_edges = params.number("edges", 1..=1024)?;
        let max_nodes = setup.rows(params.bytes("table")?, row_bytes(max_edges));
        let chance = params.unless("chance", "auto", Params::share)?;
        Ok(Self {
            nodes: RowTable::new(max_nodes),
            minimum_chance: chance.unwrap_or(AUTO_CHANCE),
            is_auto: chance.is_none(),
            window: params.duration("window")?,
            max_edges,
            extent: setup.blocks(params.bytes("extent")?),
            file_limit: setup.blocks(params.bytes("file-limit")?),
            ..Self::default()
        })
    }

    /// Learns from a request. Returns the last node that it accessed, if any.
    pub fn observe(&mut self, request: &CacheRequest, cache: &mut CacheView) -> Option<GraphNode> {
        self.now = self.now.max(self.clocks[request.thread] + request.think);
        self.clocks[request.thread] = self.now;

        let size =
            if cache.trace().is_file(request.start.space()) { u64::MAX } else { self.extent };
        let mut address = request.start.aligned(size);
        let mut accessed = None;
        while !request.write && address <= request.last() {
            let node = cache.block_at(address);
            if self.latest[request.thread].replace(node) != Some(node) {
                self.access(node, self.now);
                accessed = Some(node);
            }
            if let Some(row) = self.nodes.get_mut(node) {
                row.read_blocks =
                    row.read_blocks.max((request.last().index() + 1).min(self.file_limit) as u32);
            }
            address = address.plus(size);
        }
        accessed
    }

    pub fn access(&mut self, node: GraphNode, now: Nanos) {
        self.recent.retain(|&(_, time)| now - time <= self.window);
        let own = self.recent.iter().position(|&(earlier, _)| earlier == node);
        own.into_iter().for_each(|own| _ = self.recent.remove(own));

        // With `chance=auto`, an access counts each successor once. Nodes before this node's
        // previous entry in the window have already counted it.
        let counted = own.filter(|_| self.is_auto).unwrap_or(0);
        for &(earlier, _) in self.recent.range(counted..) {
            let Some(NodeState { edges, .. }) = self.nodes.find_or_insert(earlier) else { break };
            if let Some(edge) = edges.iter_mut().find(|edge| edge.to == node) {
                edge.strength = edge.strength.saturating_add(1);
                continue;
            }
            if edges.len() == self.max_edges {
                // The minimum strength is 1 and most edges have it, so look for that first.
                let weakest = edges.iter().position(|edge| edge.strength == 1);
                let weakest =
                    weakest.or_else(|| (0..edges.len()).min_by_key(|&index| edges[index].strength));
                edges.remove(weakest.unwrap_or_default());
            }
            edges.push(Edge { to: node, strength: 1 });
        }
        if self.recent.len() == self.max_edges {
            self.recent.pop_front();
        }
        self.recent.push_back((node, now));
        if let Some(row) = self.nodes.find_or_insert(node) {
            row.accesses = row.accesses.saturating_add(1);
        }
    }

    pub fn edges(&self, node: GraphNode) -> &[Edge] {
        self.nodes.get(node).map_or(&[], |row| &row.edges)
    }

    /// Iterates over a node's successors that have at least the minimum chance.
    pub fn likely(&self, node: GraphNode) -> impl Iterator<Item = GraphNode> {
        let edges = self.edges(node);
        let total: u64 = match self.nodes.get(node) {
            Some(row) if self.is_auto => row.accesses.saturating_sub(1).max(1).into(),
            _ => edges.iter().map(|edge| u64::from(edge.strength)).sum(),
        };
        let chance = move |edge: &Edge| f64::from(edge.strength) / total as f64;
        edges.iter().filter(move |edge| chance(edge) >= self.minimum_chance).map(|edge| edge.to)
    }

    /// Returns the blocks to prefetch for a node.
    pub fn contents(&self, node: GraphNode, cache: &Cache) -> Proposal {
        let first = cache.address(node);
        if !cache.trace().is_file(first.space()) {
            return Proposal::new(first, self.extent);
        }
        let blocks = self.nodes.get(node).map_or(self.file_limit, |row| row.read_blocks.into());
        Proposal::new(first, blocks.min(cache.size_in_blocks(first.space())))
    }

    pub fn max_edges(&self) -> usize {
        self.max_edges
    }

    pub fn nodes(&self) -> usize {
        self.nodes.len()
    }

    pub fn bytes(&self) -> Bytes {
        row_bytes(self.max_edges) * self.nodes.len() as u64
    }
}

fn row_bytes(edges: usize) -> Bytes {
    Bytes(NODE_BYTES + EDGE_BYTES * edges as u64)
}
