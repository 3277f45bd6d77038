//! Takes hints to a policy as their threads reach them, and gives it its chances to act.

use super::{Machine, Monitor, Order};
use crate::workload::{Address, DisclosedHint, HintedBlocks, Step, ThreadId};

impl<M: Monitor> Machine<'_, M> {
    /// Notes that a thread has the data of its requests, and is about to prepare `next`.
    #[inline]
    pub fn between_steps(&mut self, thread: ThreadId, next: Option<&Step>) -> std::io::Result<()> {
        let Some((feed, _)) = &mut self.hints else { return Ok(()) };
        if let Some(next) = next {
            feed.before(next, self.cache.now)?;
        }
        self.deliver_hints(thread);
        self.policy.hinted().into_iter().for_each(|policy| policy.served(thread, &self.cache));
        self.offer();
        self.flush();
        Ok(())
    }

    pub(super) fn deliver_hints(&mut self, thread: ThreadId) {
        let Some((feed, inbox)) = &mut self.hints else { return };
        for DisclosedHint { blocks, kind } in feed.disclosed.drain(..) {
            match blocks {
                HintedBlocks::Blocks(span) => inbox.post(thread, kind, span.blocks()),
                HintedBlocks::Range(range) => {
                    let addresses = (range.start.0..range.end.0).map(Address);
                    inbox.post(thread, kind, addresses.map(|address| self.cache.block_at(address)));
                }
            }
        }
    }

    #[inline]
    pub(super) fn offer(&mut self) {
        if let Some(policy) = self.hints.as_ref().and_then(|_| self.policy.hinted()) {
            policy.opportunity(&mut self.cache);
            self.cache.end_prefetch(Order::AsAsked);
        }
    }

    /// Notes that a thread has ended.
    pub fn exited(&mut self, thread: ThreadId) {
        if let Some((feed, _)) = &mut self.hints {
            feed.exited(thread);
        }
        self.policy.hinted().into_iter().for_each(|policy| policy.exited(thread, &self.cache));
    }
}
