//! When each referenced block is used next: a pass from the last segment to the first.

use super::segment::Segment;
use super::spool::Spool;
use super::{BlockMap, Lane, Op, Span, StepFlags, World};
use std::sync::Arc;

/// A reference's distance from the end of the trace, counted from 1: larger is sooner.
pub type Distance = u64;
pub const NEVER: Distance = 0;

/// With `plain`, every reference counts, whether or not a cache could serve it.
pub(super) fn annotate(
    lane: &Lane,
    world: &World,
    plain: bool,
) -> std::io::Result<(Lane, BlockMap<Distance>)> {
    let mut next = BlockMap::from(vec![NEVER; world.footprint.blocks() as usize]);
    let (mut spool, mut segments, mut segment) = (Spool::default(), Vec::new(), Segment::default());
    let mut distance = NEVER;
    for index in (0..lane.segments.len()).rev() {
        lane.load(index, &mut segment, false)?;
        for step in segment.steps.iter().rev() {
            if step.op == Op::Drop && !plain {
                // Keeping a block until it is dropped gains nothing.
                world
                    .footprint
                    .within(&step.range())
                    .blocks()
                    .for_each(|block| next[block] = NEVER);
            } else if step.is_request() {
                let span = Span { first: world.footprint.resolve(step.operand), count: step.count };
                for block in span.blocks().rev() {
                    distance += 1;
                    segment.next_uses.push(next[block]);
                    match (step.flags.contains(StepFlags::DIRECT) && !plain, step.op) {
                        (false, _) => next[block] = distance,
                        (true, Op::Write) => next[block] = NEVER,
                        (true, _) => {}
                    }
                }
            }
        }
        segment.next_uses.reverse();
        segments.push(segment.store(&mut spool)?);
    }
    segments.reverse();
    Ok((Lane { spool: Arc::new(spool), segments: Arc::new(segments) }, next))
}
