//! Most of a block trace is reads and writes by one task on one volume, which need few decisions.

use super::layer::LayerBuilder;
use crate::base::Result;
use crate::workload::lane::SEGMENT_REFERENCES;
use crate::workload::{Address, Op, Replay, Step, StepFlags};
use forecache_formats::{Alike, BlockOp, Bytes, Catalog, Event, Flags, Kind, Nanos};

impl LayerBuilder {
    fn thinks(&self) -> bool {
        self.timed && (self.replay == Replay::Closed || self.think.is_some())
    }

    /// Does what [`Self::push`] would for each, as one segment. Returns false, having done nothing,
    /// if any of them needs more thought.
    pub fn push_columns(&mut self, alike: &Alike, catalog: &Catalog) -> Result<bool> {
        let Some(shift) = self.plain_shift().filter(|_| !self.thinks()) else { return Ok(false) };
        let (offsets, sizes, requests) = (alike.offsets(), alike.sizes(), &mut self.requests);
        // The reader has checked that no sum overflows.
        let ends = || offsets.iter().zip(sizes).map(|(offset, size)| offset + size);
        let blocks = |(end, offset): (u64, &u64)| {
            (end.wrapping_sub(1) >> shift).wrapping_sub(offset >> shift).wrapping_add(1)
        };
        requests.counts.clear();
        requests.counts.extend(ends().zip(offsets).map(blocks));
        let has_empty = sizes.iter().fold(0, |all, size| all | size.wrapping_sub(1)) >> 63 == 1;
        let references = requests.counts.iter().fold(0, |sum: u64, count| sum.wrapping_add(*count));
        let reach = ends().max().unwrap_or(0);
        if has_empty || references > SEGMENT_REFERENCES as u64 || reach >> shift >= Address::END {
            return Ok(false);
        }

        self.end_segment()?;
        let start = Nanos(alike.times()[0]);
        let zero = *self.zero.get_or_insert(start);
        self.threads.select(alike.task, start - zero, catalog);
        let (space, requests) = (self.spaces.volume(alike.device, catalog)?, &mut self.requests);
        self.spaces.all[space].reach(Bytes(reach), false);
        (requests.thread, self.references) = (self.threads.live().id, self.references + references);

        let [write, durable] = [(Op::Write, StepFlags::empty()), (Op::Read, StepFlags::DURABLE)]
            .map(|(op, flags)| Step { op, flags, ..Step::default() }.kind());
        requests.kinds.clear();
        requests.kinds.extend(alike.writes_and_flags().map(|(writes, flags)| {
            (u64::from(writes) * write) | (u64::from(flags.contains(Flags::FUA)) * durable)
        }));
        requests.times.clear();
        if self.timed {
            let mut arrival = self.arrival;
            requests.times.extend(alike.times().iter().map(|&time| {
                arrival = arrival.max(Nanos(time) - zero);
                arrival.0
            }));
            self.arrival = arrival;
            self.seconds.add_all(requests.times.iter().copied().map(Nanos));
        }
        requests.times.resize(offsets.len(), 0);
        let first = Address::new(space, 0).0;
        requests.operands.clear();
        requests.operands.extend(offsets.iter().map(|offset| first | offset >> shift));
        let counts = requests.counts.iter().map(|&count| count as u32);
        self.footprint.add_all(requests.operands.iter_mut().zip(counts))?;
        self.lane.push_segment(requests, &mut self.spool)?;
        Ok(true)
    }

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
        let (Some(shift), Some(zero), false) = (self.plain_shift(), self.zero, self.thinks())
        else {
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
