//! Finds when each referenced block is next used, in one pass from the end of the trace to its start.

use super::footprint::Footprint;
use super::ids::{BlockMap, NEVER, NextUse};
use super::step::Op;
use super::stream::StepStream;

/// Returns the stream with a next use beside each block reference, and each block's first use.
///
/// With `only_cache_hits`, a later reference counts only if a cache could serve it. Direct I/O then
/// does not count, nor does a reference to a block that is dropped or directly overwritten first.
pub fn annotate(
    stream: &StepStream,
    footprint: &Footprint,
    only_cache_hits: bool,
) -> std::io::Result<(StepStream, BlockMap<NextUse>)> {
    let mut next = BlockMap::from(vec![NEVER; footprint.blocks() as usize]);
    let mut position = NEVER;
    let annotated = stream.annotated(footprint, |step, next_uses| match step.op {
        Op::Drop(range) if only_cache_hits => {
            footprint.within(&range.into()).blocks().for_each(|block| next[block] = NEVER);
        }
        Op::Access(access) => {
            for block in access.span.blocks().rev() {
                position += 1;
                next_uses.push(next[block]);
                if !(only_cache_hits && access.is_direct()) {
                    next[block] = position;
                } else if access.is_write {
                    next[block] = NEVER;
                }
            }
        }
        _ => {}
    })?;
    Ok((annotated, next))
}
