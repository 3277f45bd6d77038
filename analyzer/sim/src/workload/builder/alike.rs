//! Most of a block trace is reads and writes by one task on one volume, which need few decisions.

use super::layer::LayerBuilder;
use crate::base::Result;
use crate::workload::{Address, Op, Replay, Step, StepFlags};
use forecache_formats::{BlockOp, Bytes, Catalog, Event, Flags, Kind};

impl LayerBuilder {
    /// Does what [`Self::push`] would for the leading events that are like `model`, which it has just
    /// taken. Returns the others.
    #[inline]
    pub fn push_alike<'a>(
        &mut self,
        model: &Event,
        events: &'a [Event],
        catalog: &Catalog,
    ) -> Result<&'a [Event]> {
        let Kind::Block(like) = model.kind else { return Ok(events) };
        let thinks = self.timed && (self.replay == Replay::Closed || self.think.is_some());
        let (Some(shift), Some(zero), false) = (self.plain_shift(), self.zero, thinks) else {
            return Ok(events);
        };
        let (space, thread) = (self.spaces.volume(like.device, catalog)?, self.threads.live().id);
        let (mut reach, mut rest, timed) = (Bytes::ZERO, events, self.timed);
        while let [event, later @ ..] = rest
            && let Kind::Block(request) = &event.kind
            && matches!(request.op, BlockOp::Read | BlockOp::Write)
            && (event.task, request.device) == (model.task, like.device)
            && (1..1 << 32).contains(&request.size.0)
            && (request.offset + request.size).0 >> shift < Address::END
        {
            let end = request.offset + request.size;
            let (first, last) = (request.offset.0 >> shift, (end.0 - 1) >> shift);
            if timed {
                self.arrival = self.arrival.max(event.time - zero);
                self.seconds.add(self.arrival);
            }
            let step = Step {
                op: if request.op == BlockOp::Read { Op::Read } else { Op::Write },
                flags: if request.flags.contains(Flags::FUA) {
                    StepFlags::DURABLE
                } else {
                    StepFlags::empty()
                },
                count: (last + 1 - first) as u32,
                operand: Address::new(space, first).0,
                thread,
                time: self.arrival,
                ..Step::default()
            };
            (reach, rest, self.references) =
                (reach.max(end), later, self.references + u64::from(step.count));
            if self.lane.push(step) {
                self.end_segment()?;
            }
        }
        self.spaces.all[space].reach(reach, false);
        Ok(rest)
    }
}
