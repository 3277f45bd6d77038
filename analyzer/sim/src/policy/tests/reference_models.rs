//! 2Q, LIRS and S3-FIFO against hand calculations, and against slow models that follow the
//! papers' algorithms with plain vectors. Every list is written with its oldest block first.

use super::hits;
use crate::testing::seeded;
use proptest::prelude::*;

/// With 4 blocks, Kin is 1 and Kout is 2.
///
/// | Reference | A1in    | A1out | Am | Result                              |
/// |-----------|---------|-------|----|-------------------------------------|
/// | 1 2 3 4 5 | 2 3 4 5 | 1     |    | 5 misses                            |
/// | 1         | 3 4 5   | 2     | 1  | a miss on a ghost, which enters Am  |
/// | 6 7 8 9   | 7 8 9   | 5 6   | 1  | 4 misses, which only displace A1in  |
/// | 1 9       | 7 8 9   | 5 6   | 1  | 2 hits                              |
///
/// Under LRU and FIFO the scan 6 7 8 9 evicts block 1, so only 9 hits.
#[test]
fn two_queue_matches_a_hand_calculation() {
    let blocks = [1, 2, 3, 4, 5, 1, 6, 7, 8, 9, 1, 9];
    assert_eq!(["2q", "lru", "fifo"].map(|policy| hits(policy, 4, &blocks)), [2, 1, 1]);
}

/// With 3 blocks, two are LIR and one is a resident HIR block.
///
/// | Reference | Stack S | LIR | Queue Q | Result                                    |
/// |-----------|---------|-----|---------|-------------------------------------------|
/// | 1 2 3 4   | 1 2 3 4 | 1 2 | 4       | 4 misses                                  |
/// | 1 2       | 1 2     | 1 2 | 4       | 2 hits, and 3 and 4 are pruned            |
/// | 3 4       | 1 2 3 4 | 1 2 | 4       | 2 misses                                  |
/// | 3         | 2 4 3   | 2 3 | 1       | a miss in the stack, so 3 replaces 1      |
/// | 5         | 2 4 3 5 | 2 3 | 5       | a miss                                    |
/// | 3 1 2     | 3 1 2   | 2 3 | 1       | 2 hits, on 3 and 2                        |
///
/// LRU and FIFO never hit in the loop, and then hit only the two references to 3.
#[test]
fn lirs_matches_a_hand_calculation() {
    let blocks = [1, 2, 3, 4, 1, 2, 3, 4, 3, 5, 3, 1, 2];
    assert_eq!(["lirs", "lru", "fifo"].map(|policy| hits(policy, 3, &blocks)), [4, 2, 2]);
}

/// With 4 blocks and `small=25%`, the main queue holds 3 blocks and there are 3 ghosts.
///
/// | Reference     | Small   | Main | Ghosts | Result                                   |
/// |---------------|---------|------|--------|------------------------------------------|
/// | 1 1 1 2 2 3 4 | 1 2 3 4 |      |        | 3 hits                                   |
/// | 5             | 3 4 5   | 1    | 2      | 1 had two hits and moves; 2 had only one |
/// | 2             | 4 5     | 1 2  | 3      | a miss on a ghost, which enters main     |
/// | 6 7 8 9       | 8 9     | 1 2  | 5 6 7  | 4 misses                                 |
/// | 1 2           | 8 9     | 1 2  | 5 6 7  | 2 hits                                   |
///
/// LRU and FIFO have the first 3 hits and the third reference to 2, but lose 1 and 2 to the scan.
#[test]
fn s3fifo_matches_a_hand_calculation() {
    let blocks = [1, 1, 1, 2, 2, 3, 4, 5, 2, 6, 7, 8, 9, 1, 2];
    let policies = ["s3fifo:small=25%", "lru", "fifo"];
    assert_eq!(policies.map(|policy| hits(policy, 4, &blocks)), [5, 4, 4]);
}

/// Removes `block` from `list`, and returns whether it was there.
fn remove(list: &mut Vec<u64>, block: u64) -> bool {
    list.iter().position(|&other| other == block).map(|index| list.remove(index)).is_some()
}

fn push_bounded(list: &mut Vec<u64>, block: u64, max_len: usize) {
    list.push(block);
    list.drain(..list.len().saturating_sub(max_len));
}

/// The full version of 2Q, with Kin at 25% of the cache and Kout at 50%.
fn two_queue_hits(capacity: usize, blocks: &[u64]) -> u64 {
    let [mut a1_in, mut a1_out, mut am] = [const { Vec::new() }; 3];
    let mut hits = 0;
    for &block in blocks {
        if remove(&mut am, block) {
            am.push(block);
            hits += 1;
        } else if a1_in.contains(&block) {
            hits += 1;
        } else {
            let had_ghost = remove(&mut a1_out, block);
            let is_full = a1_in.len() + am.len() == capacity;
            if is_full && a1_in.len() > capacity / 4 {
                push_bounded(&mut a1_out, a1_in.remove(0), capacity / 2);
            } else if is_full {
                am.remove(0);
            }
            if had_ghost { am.push(block) } else { a1_in.push(block) }
        }
    }
    hits
}

/// LIRS with an unbounded stack, and a quarter of the cache for resident HIR blocks.
fn lirs_hits(capacity: usize, blocks: &[u64]) -> u64 {
    let [mut stack, mut lir, mut queue] = [const { Vec::new() }; 3];
    let mut hits = 0;
    for &block in blocks {
        if lir.contains(&block) || remove(&mut queue, block) {
            hits += 1;
        } else if lir.len() + queue.len() == capacity {
            queue.remove(0);
        }

        let was_in_stack = remove(&mut stack, block);
        stack.push(block);
        if remove(&mut lir, block) || lir.len() < capacity - capacity / 4 {
            lir.push(block);
        } else if was_in_stack {
            remove(&mut lir, stack[0]);
            queue.push(stack[0]);
            lir.push(block);
        } else {
            queue.push(block);
        }

        while !lir.contains(&stack[0]) {
            stack.remove(0);
        }
    }
    hits
}

/// S3-FIFO with a quarter of the cache for the small queue, and ghosts for half of it.
fn s3fifo_hits(capacity: usize, blocks: &[u64]) -> u64 {
    let [mut small, mut main, mut ghosts] = [const { Vec::new() }; 3];
    let mut frequency = [0; BLOCKS as usize];
    let mut hits = 0;
    for &block in blocks {
        if small.contains(&block) || main.contains(&block) {
            frequency[block as usize] = (frequency[block as usize] + 1).min(3);
            hits += 1;
            continue;
        }

        let had_ghost = remove(&mut ghosts, block);
        while small.len() + main.len() == capacity {
            let from_small = small.len() >= capacity / 4;
            let oldest = if from_small { small.remove(0) } else { main.remove(0) };
            let count = std::mem::take(&mut frequency[oldest as usize]);
            if from_small && count > 1 {
                main.push(oldest);
            } else if from_small {
                push_bounded(&mut ghosts, oldest, capacity / 2);
            } else if count > 0 {
                frequency[oldest as usize] = count - 1;
                main.push(oldest);
            }
        }
        if had_ghost { main.push(block) } else { small.push(block) }
    }
    hits
}

const BLOCKS: u64 = 40;

proptest! {
    #![proptest_config(seeded(100))]

    /// Half of the references go to 8 popular blocks.
    #[test]
    fn hit_counts_equal_those_of_the_slow_models(
        blocks in prop::collection::vec(prop_oneof![0..8u64, 0..BLOCKS], 1..400),
        capacity in 4..24usize,
    ) {
        let simulated = |policy| hits(policy, capacity as u64, &blocks);
        prop_assert_eq!(simulated("2q"), two_queue_hits(capacity, &blocks));
        prop_assert_eq!(simulated("lirs:hir=25%:ghosts=1000"), lirs_hits(capacity, &blocks));
        prop_assert_eq!(simulated("s3fifo:small=25%:ghosts=50%"), s3fifo_hits(capacity, &blocks));
    }
}
