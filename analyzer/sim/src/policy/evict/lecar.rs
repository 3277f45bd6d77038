//! LeCaR (Vietri et al. 2018): each victim is chosen by LRU or by LFU, at random according to their
//! weights. A miss on a block that one of them evicted counts as regret and raises the other's
//! weight. The sooner the miss follows the eviction, the larger the change.
//!
//! Departures from the paper, and choices that it leaves open:
//! - Each history holds half as many blocks as the cache.
//! - A block's frequency is lost on eviction, and time is counted in references.
//! - Prefetching an evicted block causes no regret.
//! - Neither weight falls to zero, because it could never rise again.
//! - A victim that both policies would choose is blamed on the one that was drawn. The authors' code
//!   blames neither.
//! - A victim that is referenced before its buffer could be freed also causes regret.

use super::lfu::Lfu;
use crate::base::spec::{Entry, param};
use crate::cache::FillReason;
use crate::policy::structures::BlockQueues;
use crate::policy::{BoxedEvictor, EvictionPolicy, Gauges, PolicyFactory};
use crate::workload::BlockId;
use rand::{Rng, SeedableRng};

pub const LECAR: Entry<PolicyFactory> = Entry {
    name: "lecar",
    summary: "Learns from its past evictions whether to follow LRU or LFU",
    source: "Vietri et al. 2018",
    params: &[&[
        param("rate", "0.45", "the learning rate"),
        param("discount", "0.005", "what remains of a regret after a cache size of references"),
        param("seed", "1", "the seed of the random choice between LRU and LFU"),
    ]],
    build: PolicyFactory::Evictor(|params, setup| {
        Ok(BoxedEvictor::new(Lecar {
            lists: BlockQueues::default(),
            lfu: Lfu::default(),
            history_size: setup.capacity.div_ceil(2),
            lru_weight: 0.5,
            learning_rate: params.number("rate", 0.0..=100.0)?,
            discount_rate: params.share("discount")?.powf(1.0 / setup.capacity as f64),
            now: 0,
            random: SeedableRng::seed_from_u64(params.number("seed", 0..=u64::MAX)?),
        }))
    }),
};

const CACHED: usize = 0;
const LRU_HISTORY: usize = 1;
const LFU_HISTORY: usize = 2;
const MIN_WEIGHT: f64 = 1e-10;

struct Lecar {
    /// The LRU list and the two histories, with the time of each block's eviction.
    lists: BlockQueues<3, u64>,
    lfu: Lfu,
    history_size: usize,
    lru_weight: f64,
    learning_rate: f64,
    discount_rate: f64,
    now: u64,
    random: rand_pcg::Pcg64Mcg,
}

impl EvictionPolicy for Lecar {
    fn before_admit(&mut self, block: BlockId, reason: FillReason) {
        self.now += u64::from(reason == FillReason::Demand);
        let Some(history) = self.lists.remove(block).filter(|_| reason == FillReason::Demand)
        else {
            return;
        };
        let reward = self.discount_rate.powf((self.now - self.lists[block]) as f64);
        let mut lru = self.lru_weight;
        let mut lfu = 1.0 - self.lru_weight;
        let rewarded = if history == LRU_HISTORY { &mut lfu } else { &mut lru };
        *rewarded *= (self.learning_rate * reward).exp();
        self.lru_weight = (lru / (lru + lfu)).clamp(MIN_WEIGHT, 1.0 - MIN_WEIGHT);
    }

    fn admit(&mut self, block: BlockId, reason: FillReason) {
        self.lists.push(CACHED, block);
        self.lfu.admit(block, reason);
    }

    fn hit(&mut self, block: BlockId) {
        self.first_use(block);
        self.lfu.hit(block);
    }

    fn first_use(&mut self, block: BlockId) {
        self.now += 1;
        self.lists.push(CACHED, block);
    }

    fn victim(&mut self) -> Option<BlockId> {
        let (block, history) = if self.random.random_bool(self.lru_weight) {
            (self.lists.oldest(CACHED)?, LRU_HISTORY)
        } else {
            (self.lfu.next_victim()?, LFU_HISTORY)
        };
        self.lfu.forget(block);
        self.lists.push(history, block);
        self.lists.trim(history, self.history_size);
        self.lists[block] = self.now;
        Some(block)
    }

    fn forget(&mut self, block: BlockId) {
        self.lists.remove(block);
        self.lfu.forget(block);
    }

    fn gauges(&self, gauges: &mut Gauges) {
        gauges.push(("lru_weight", self.lru_weight));
    }
}
