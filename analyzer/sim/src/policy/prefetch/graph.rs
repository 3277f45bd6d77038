//! The probability graph of Griffioen and Appleton 1994, as Lewis et al. 2010 use it (III-B).
//!
//! Each access to a node strengthens the edges to it from every node that was accessed within the
//! lookahead window. Nodes are files; on a volume they are extents of a fixed size. A node is
//! accessed when a thread reads it after having read another. Time leaves out simulated stalls,
//! so that every policy, size and disk learns from the trace's own intervals. A file is fetched as
//! far as it has ever been read, since programs read only the heads of their libraries.
//!
//! The paper's chance is an edge's share of all the strength that leaves its node, so with n nodes
//! in the window none can pass 1/n, and no fixed minimum suits two workloads. Under `chance=auto` it
//! is the share of the node's earlier accesses that the successor followed, and starts at 75%.

use super::rows::RowsOf;
use crate::base::spec::{Param, Params, param};
use crate::base::{DenseMap, Result};
use crate::cache::{Cache, Lookup, Proposal, Request};
use crate::policy::Setup;
use crate::workload::{BlockId, ThreadId};
use forecache_formats::{Bytes, Nanos};
use std::collections::VecDeque;

pub const PARAMS: &[Param] = &[
    param("window", "20ms", "the lookahead window"),
    param(
        "chance",
        "auto",
        "the least chance at which a node is prefetched; auto allows for the window",
    ),
    param("edges", "16", "the most edges from a node, and nodes in the window"),
    param("extent", "16KiB", "the size of a node on a volume"),
    param("file-limit", "1MiB", "the most that is prefetched of a file"),
    param("table", "64MiB", "the most that the graph may take"),
];

/// A node goes by its first block.
pub type Node = BlockId;

#[derive(Clone, Copy, Debug)]
pub struct Edge {
    pub to: Node,
    pub strength: u32,
}

#[derive(Default)]
struct Row {
    /// The association window, in the order in which its members first followed the node.
    edges: Vec<Edge>,
    accesses: u32,
    /// How many of a file's blocks lie up to the furthest that was read.
    reach: u32,
}

const AUTO_CHANCE: f64 = 0.75;
const NODE_BYTES: u64 = 8;
const EDGE_BYTES: u64 = 8;

pub struct Graph {
    nodes: RowsOf<Row>,
    /// `None` for `auto`.
    chance: Option<f64>,
    recent: VecDeque<(Node, Nanos)>,
    latest: DenseMap<ThreadId, Option<Node>>,
    clocks: DenseMap<ThreadId, Nanos>,
    now: Nanos,
    window: Nanos,
    most_edges: usize,
    extent: u64,
    file_limit: u64,
}

impl Graph {
    pub fn new(params: &Params, setup: &Setup) -> Result<Self> {
        let most_edges = params.number("edges", 1..=1024)?;
        Ok(Self {
            nodes: RowsOf::new(setup.rows(params.bytes("table")?, row_bytes(most_edges))),
            chance: params.unless("chance", "auto", Params::share)?,
            recent: VecDeque::new(),
            latest: DenseMap::default(),
            clocks: DenseMap::default(),
            now: Nanos::ZERO,
            window: params.duration("window")?,
            most_edges,
            extent: setup.blocks(params.bytes("extent")?),
            file_limit: setup.blocks(params.bytes("file-limit")?),
        })
    }

    /// Learns from a request. Returns the last node that it accessed, if any.
    pub fn observe(&mut self, request: &Request, cache: &mut Lookup) -> Option<Node> {
        self.now = self.now.max(self.clocks[request.thread] + request.think);
        self.clocks[request.thread] = self.now;
        let size =
            if cache.names().is_file(request.start.space()) { u64::MAX } else { self.extent };
        let (mut address, mut accessed) = (request.start.aligned(size), None);
        while !request.write && address <= request.last() {
            let node = cache.block_at(address);
            if self.latest[request.thread].replace(node) != Some(node) {
                self.access(node, self.now);
                accessed = Some(node);
            }
            if let Some(row) = self.nodes.get_mut(node) {
                row.reach = row.reach.max((request.last().index() + 1).min(self.file_limit) as u32);
            }
            address = address.plus(size);
        }
        accessed
    }

    pub fn access(&mut self, node: Node, now: Nanos) {
        self.recent.retain(|&(_, time)| now - time <= self.window);
        let own = self.recent.iter().position(|&(earlier, _)| earlier == node);
        own.into_iter().for_each(|own| _ = self.recent.remove(own));
        // As a share of accesses, each of those counts a successor once.
        let counted = own.filter(|_| self.chance.is_none()).unwrap_or(0);
        for &(earlier, _) in self.recent.range(counted..) {
            let Some(Row { edges, .. }) = self.nodes.claim(earlier) else { break };
            if let Some(edge) = edges.iter_mut().find(|edge| edge.to == node) {
                edge.strength = edge.strength.saturating_add(1);
                continue;
            }
            if edges.len() == self.most_edges {
                // No edge is weaker than 1, and most are just that.
                let weakest = edges.iter().position(|edge| edge.strength == 1);
                let weakest =
                    weakest.or_else(|| (0..edges.len()).min_by_key(|&index| edges[index].strength));
                edges.remove(weakest.unwrap_or_default());
            }
            edges.push(Edge { to: node, strength: 1 });
        }
        if self.recent.len() == self.most_edges {
            self.recent.pop_front();
        }
        self.recent.push_back((node, now));
        self.nodes
            .claim(node)
            .into_iter()
            .for_each(|row| row.accesses = row.accesses.saturating_add(1));
    }

    pub fn edges(&self, node: Node) -> &[Edge] {
        self.nodes.get(node).map_or(&[], |row| &row.edges)
    }

    /// Each successor with its chance.
    pub fn chances(&self, node: Node) -> impl Iterator<Item = (Node, f64)> {
        let edges = self.edges(node);
        let total: u64 = match (self.chance, self.nodes.get(node)) {
            (None, Some(row)) => row.accesses.saturating_sub(1).max(1).into(),
            _ => edges.iter().map(|edge| u64::from(edge.strength)).sum(),
        };
        edges.iter().map(move |edge| (edge.to, f64::from(edge.strength) / total as f64))
    }

    /// The minimum chance that the run starts with.
    pub fn first_chance(&self) -> f64 {
        self.chance.unwrap_or(AUTO_CHANCE)
    }

    pub fn likely(&self, node: Node, minimum_chance: f64) -> impl Iterator<Item = Node> {
        self.chances(node)
            .filter(move |(_, chance)| *chance >= minimum_chance)
            .map(|(node, _)| node)
    }

    pub fn contents(&self, node: Node, cache: &Cache) -> Proposal {
        let first = cache.address(node);
        let blocks = match cache.names().is_file(first.space()) {
            true => self
                .nodes
                .get(node)
                .map_or(self.file_limit, |row| row.reach.into())
                .min(cache.length_of(first.space())),
            false => self.extent,
        };
        Proposal::new(first, blocks)
    }

    pub fn most_edges(&self) -> usize {
        self.most_edges
    }

    pub fn nodes(&self) -> usize {
        self.nodes.len()
    }

    pub fn bytes(&self) -> Bytes {
        row_bytes(self.most_edges) * self.nodes.len() as u64
    }
}

fn row_bytes(edges: usize) -> Bytes {
    Bytes(NODE_BYTES + EDGE_BYTES * edges as u64)
}
