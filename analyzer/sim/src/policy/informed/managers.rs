//! The application side of ACFS (Cao et al. 1996, sections 4.1.1 and 4.2.1). It tracks which process
//! owns each block. Each process has a manager, which keeps its blocks in lists by priority level.

use super::rules::{AcfsRules, LevelPolicy};
use crate::base::DenseMap;
use crate::cache::Cache;
use crate::policy::structures::{LinkedList, ListNodes};
use crate::workload::{BlockId, ProcessId, SpaceId, ThreadId};
use rustc_hash::FxHashMap;
use std::sync::Arc;

#[derive(Default)]
struct PriorityLevel {
    priority: i32,
    policy: LevelPolicy,
    blocks: LinkedList,
}

#[derive(Default)]
struct Manager {
    /// Lowest priority first.
    levels: Vec<PriorityLevel>,
    /// The indices of the rules that match the process and, among those, of the rules that match
    /// each file.
    rules: Vec<usize>,
    rules_by_file: FxHashMap<SpaceId, Vec<usize>>,
    live_threads: u32,
    references: u64,
    /// The number of its idle (resident and evictable) blocks that have no hint.
    unhinted: usize,
}

#[derive(Clone, Copy, Default)]
struct Ownership {
    last_user: ProcessId,
    /// The process that used the block before `last_user` did.
    previous_user: Option<ProcessId>,
    /// The index of the block's level in the manager of `last_user`.
    level: Option<u16>,
    counts_as_unhinted: bool,
}

#[derive(Default)]
pub struct Managers {
    rules: Arc<AcfsRules>,
    /// Whether a block that running processes share has no owner, or belongs to its last user.
    shared_has_no_owner: bool,
    managers: DenseMap<ProcessId, Manager>,
    is_live: DenseMap<ThreadId, bool>,
    blocks: ListNodes<BlockId, Ownership>,
}

impl Managers {
    pub fn new(rules: Arc<AcfsRules>, shared_has_no_owner: bool) -> Self {
        Self { rules, shared_has_no_owner, ..Self::default() }
    }

    pub fn started(&mut self, thread: ThreadId, cache: &Cache) {
        if std::mem::replace(&mut self.is_live[thread], true) {
            return;
        }
        let manager = &mut self.managers[cache.trace().process_of(thread)];
        manager.live_threads += 1;
        if !manager.levels.is_empty() {
            return;
        }

        let (comm, pid) = cache.trace().name_of(thread);
        let all = &self.rules.all;
        manager.rules =
            (0..all.len()).filter(|&rule| all[rule].process.matches_process(comm, pid)).collect();
        let rules = manager.rules.iter().map(|&rule| &all[rule]);

        let priorities: std::collections::BTreeSet<i32> =
            rules.clone().map(|rule| rule.priority).chain([0]).collect();
        let level = |priority| {
            let policy =
                rules.clone().filter(|rule| rule.priority == priority).find_map(|rule| rule.policy);
            PriorityLevel { priority, policy: policy.unwrap_or_default(), ..Default::default() }
        };
        manager.levels = priorities.into_iter().map(level).collect();
    }

    pub fn exited(&mut self, thread: ThreadId, cache: &Cache) {
        self.managers[cache.trace().process_of(thread)].live_threads -=
            u32::from(self.is_live[thread]);
    }

    pub fn has_rules(&self, process: ProcessId) -> bool {
        !self.managers[process].rules.is_empty()
    }

    pub fn unhinted(&self, process: ProcessId) -> usize {
        self.managers[process].unhinted
    }

    pub fn owner(&self, block: BlockId) -> Option<ProcessId> {
        let Ownership { last_user, previous_user, .. } = self.blocks[block];
        let is_running = |process: ProcessId| self.managers[process].live_threads > 0;
        (is_running(last_user)
            && !(self.shared_has_no_owner && previous_user.is_some_and(is_running)))
        .then_some(last_user)
    }

    pub fn fetched(&mut self, block: BlockId, process: ProcessId) {
        self.blocks[block] = Ownership { last_user: process, ..Ownership::default() };
    }

    pub fn used(&mut self, block: BlockId, process: ProcessId) {
        self.unlink(block);
        let ownership = &mut self.blocks[block];
        if ownership.last_user != process {
            ownership.previous_user = Some(std::mem::replace(&mut ownership.last_user, process));
        }
    }

    pub fn is_in_level(&self, block: BlockId) -> bool {
        self.blocks[block].level.is_some()
    }

    /// Removes a block from its priority level, if it is in one.
    pub fn unlink(&mut self, block: BlockId) {
        self.set_unhinted(block, false);
        let Ownership { last_user, level, .. } = self.blocks[block];
        if let Some(level) = level {
            self.blocks
                .remove(&mut self.managers[last_user].levels[usize::from(level)].blocks, block);
            self.blocks[block].level = None;
        }
    }

    pub fn set_unhinted(&mut self, block: BlockId, unhinted: bool) {
        let ownership = &mut self.blocks[block];
        let was = std::mem::replace(&mut ownership.counts_as_unhinted, unhinted);
        let count = &mut self.managers[ownership.last_user].unhinted;
        *count = *count + usize::from(unhinted) - usize::from(was);
    }

    /// Adds an idle block to its priority level as the most recently used.
    pub fn add_to_level(&mut self, block: BlockId, unhinted: bool, cache: &Cache) {
        self.unlink(block);
        let Some(owner) = self.owner(block) else { return };
        let priority = if self.has_rules(owner) { self.priority(owner, block, cache) } else { 0 };
        self.link(block, owner, priority, false);
        self.set_unhinted(block, unhinted);
    }

    fn link(&mut self, block: BlockId, owner: ProcessId, priority: i32, evict_last: bool) {
        let levels = &mut self.managers[owner].levels;
        let index = levels.partition_point(|level| level.priority < priority);
        let level = &mut levels[index];
        if evict_last && level.policy == LevelPolicy::Mru {
            self.blocks.push_oldest(&mut level.blocks, block);
        } else {
            self.blocks.push(&mut level.blocks, block);
        }
        self.blocks[block].level = Some(index as u16);
    }

    fn priority(&mut self, owner: ProcessId, block: BlockId, cache: &Cache) -> i32 {
        let Manager { rules, rules_by_file, .. } = &mut self.managers[owner];
        let all = &self.rules.all;
        let address = cache.address(block);
        let matching = rules_by_file.entry(address.space()).or_insert_with(|| {
            let path = cache.trace().path_of(address.space());
            let applies = |&rule: &usize| all[rule].at.is_none() && all[rule].path.matches(path);
            rules.iter().copied().filter(applies).collect()
        });

        let mut rules = matching.iter().map(|&rule| &all[rule]);
        let temporary = rules.clone().find(|rule| {
            rule.blocks.as_ref().is_some_and(|blocks| blocks.contains(&address.index()))
        });
        temporary
            .or_else(|| rules.find(|rule| rule.blocks.is_none()))
            .map_or(0, |rule| rule.priority)
    }

    /// Counts `references` by a process, and applies the temporary priorities that become due.
    pub fn advance(&mut self, process: ProcessId, references: u64, cache: &Cache) {
        let manager = &mut self.managers[process];
        let due = manager.references + 1..=manager.references + references;
        manager.references += references;
        if manager.rules.is_empty() {
            return;
        }

        let rules = self.rules.clone();
        for number in 0..self.managers[process].rules.len() {
            let rule = &rules.all[self.managers[process].rules[number]];
            let Some(range) =
                rule.blocks.as_ref().filter(|_| rule.at.is_some_and(|at| due.contains(&at)))
            else {
                continue;
            };
            let levels = self.managers[process].levels.iter();
            let cached = levels.flat_map(|level| {
                std::iter::successors(level.blocks.oldest(), |&block| self.blocks.newer(block))
            });
            let matches_rule = |&block: &BlockId| {
                let address = cache.address(block);
                range.contains(&address.index())
                    && rule.path.matches(cache.trace().path_of(address.space()))
            };
            for block in cached.filter(matches_rule).collect::<Vec<_>>() {
                let unhinted = self.blocks[block].counts_as_unhinted;
                self.unlink(block);
                self.link(block, process, rule.priority, true);
                self.set_unhinted(block, unhinted);
            }
        }
    }

    /// Returns the block that the process's priorities and policies would evict next.
    pub fn next_victim(&self, process: ProcessId) -> Option<BlockId> {
        self.managers[process].levels.iter().find_map(|level| match level.policy {
            LevelPolicy::Lru => level.blocks.oldest(),
            LevelPolicy::Mru => level.blocks.newest(),
        })
    }
}
