//! Turns file calls and block requests, which are in bytes, into steps on blocks.

use super::emitter::StepEmitter;
use super::threads::Interval;
use crate::base::{Result, require};
use crate::workload::footprint::{Footprint, Slots};
use crate::workload::ids::{Address, AddressRange, SpaceId};
use crate::workload::spaces::SpaceTable;
use crate::workload::step::{Access, AccessFlags, Op, SyncScope};
use forecache_formats::{
    Advice, BlockEvent, BlockOp, Bytes, Catalog, FileEvent, FileOp, Flags, Header, Nanos,
};
use std::ops::Range;

/// The most blocks in one step. A longer range is taken to reach the end of its file.
const MAX_STEP_BLOCKS: u64 = u32::MAX as u64 - 1;

/// Divides by the block size, with a shift if it is a power of two.
#[derive(Clone, Copy, Default)]
struct BlockSize(Bytes);

impl BlockSize {
    fn floor(self, offset: Bytes) -> u64 {
        let size = self.0.0;
        if size.is_power_of_two() { offset.0 >> size.trailing_zeros() } else { offset.0 / size }
    }

    fn ceil(self, offset: Bytes) -> u64 {
        self.floor(offset + self.0 - Bytes(1))
    }
}

#[derive(Default)]
pub struct IoTranslator {
    pub spaces: SpaceTable,
    block: BlockSize,
    /// The block size that the trace's offsets assume, if the trace counts blocks and not bytes.
    nominal_block: Option<Bytes>,
    pub footprint: Footprint,
    /// Whether the program gave any WILLNEED advice.
    pub has_advice: bool,
    /// The ranges that were already cached when first accessed.
    pub cached: Vec<Range<Address>>,
}

impl IoTranslator {
    pub fn configure(&mut self, block_size: Bytes, header: &Header) {
        self.block = BlockSize(block_size);
        self.nominal_block = header.nominal_block.filter(|size| size.0 > 0 && *size != block_size);
        self.spaces.set_devices(&header.devices);
    }

    /// Handles a block request that was in flight from `now` to `end`.
    #[inline(always)]
    pub fn on_block_request(
        &mut self,
        emitter: &mut StepEmitter,
        request: &BlockEvent,
        catalog: &Catalog,
        Interval { start: now, end }: Interval,
    ) -> Result<()> {
        let space = self.spaces.volume(request.device, catalog)?;
        let rescale = |bytes: Bytes| {
            self.nominal_block.map_or(bytes, |unit| self.block.0 * (bytes.0 / unit.0))
        };
        let offset = rescale(request.offset);
        let size = rescale(request.size);

        match request.op {
            BlockOp::Read | BlockOp::Write if size > Bytes::ZERO => {
                let is_write = request.op == BlockOp::Write;
                let mut access = self.access(space, offset, size, is_write)?;
                access.flags.set(AccessFlags::DURABLE, request.flags.contains(Flags::FUA));
                emitter.emit(Op::Access(access), now)?;
            }
            BlockOp::Flush => emitter.emit(Op::Sync(SyncScope::Space(space)), now)?,
            BlockOp::Discard => {
                let end = self.block.floor(offset + size).min(Address::END);
                for first in (self.block.ceil(offset)..end).step_by(MAX_STEP_BLOCKS as usize) {
                    let count = (end - first).min(MAX_STEP_BLOCKS);
                    emitter.emit(Op::Drop(block_range(space, first, count)), now)?;
                }
            }
            _ => {}
        }

        // A process can have many requests in flight. Their latencies show which ones overlapped.
        if emitter.mode.is_timed && !emitter.mode.is_open_loop {
            emitter.threads().completes_at(end, true);
        }
        Ok(())
    }

    /// Handles a file call that started at `now` and completed at `end`.
    pub fn on_file_call(
        &mut self,
        emitter: &mut StepEmitter,
        call: &FileEvent,
        catalog: &Catalog,
        Interval { start: now, end }: Interval,
    ) -> Result<()> {
        let FileEvent { op, offset, size, handle, flags, .. } = *call;
        let is_async = flags.contains(Flags::ASYNC);
        let adds_file = op.transfers()
            || matches!(
                op,
                FileOp::Size | FileOp::Truncate | FileOp::Cached | FileOp::Sync | FileOp::Advise(_)
            );
        if adds_file {
            self.spaces.file(call.file, catalog)?;
        }
        let Some(space) = self.spaces.known_file(call.file, catalog) else { return Ok(()) };

        match op {
            _ if op.transfers() => {
                self.spaces.all[space].in_memory |= flags.contains(Flags::MEMORY);
                if size > Bytes::ZERO {
                    emitter.emit(Op::Access(self.file_access(call, space)?), now)?;
                }
                let is_async = is_async && emitter.mode.is_timed;
                emitter.threads().completes_at(end, is_async);
            }
            FileOp::Size | FileOp::Truncate => {
                self.resize(emitter, space, size, op == FileOp::Truncate, now)?
            }
            FileOp::Cached => {
                let first = Address::new(space, self.block.floor(offset));
                let end = Address::new(space, self.block.ceil(offset + size));
                match self.cached.last_mut() {
                    Some(last) if last.end == first => last.end = end,
                    _ => self.cached.push(first..end),
                }
            }
            FileOp::Unlink => emitter.emit(Op::Drop(block_range(space, 0, u64::MAX)), now)?,
            FileOp::Sync => {
                emitter.emit(Op::Sync(SyncScope::Space(space)), now)?;
                emitter.threads().completes_at(end, is_async);
            }
            FileOp::Punch | FileOp::Clone => {
                let first = self.block.ceil(offset);
                let count = self.block.floor(offset + size).saturating_sub(first);
                emitter.emit(Op::Drop(block_range(space, first, count)), now)?;
            }
            // The kernel writes back the dirty pages of a clone's source, and waits for them.
            FileOp::WriteBack | FileOp::CloneFrom => {
                let waits = op == FileOp::CloneFrom || flags.contains(Flags::SYNC);
                let range = self.named_range(call, space);
                emitter.emit(Op::Sync(SyncScope::Range { range, waits }), now)?;
                emitter.threads().completes_at(end, false);
            }
            FileOp::Advise(advice) => {
                self.has_advice |= advice == Advice::WillNeed;
                let range = self.named_range(call, space);
                emitter.emit(Op::Advise { advice, range, handle }, now)?;
            }
            _ => {}
        }
        Ok(())
    }

    /// The blocks of a call in which a size of zero means "to the end of the file".
    fn named_range(&self, call: &FileEvent, space: SpaceId) -> AddressRange {
        let first = self.block.floor(call.offset);
        let end = self.block.ceil(call.offset + call.size);
        block_range(space, first, if call.size == Bytes::ZERO { u64::MAX } else { end - first })
    }

    /// Handles a truncation, or a record of a file's size.
    fn resize(
        &mut self,
        emitter: &mut StepEmitter,
        space: SpaceId,
        size: Bytes,
        truncates: bool,
        now: Nanos,
    ) -> Result<()> {
        let file = &mut self.spaces.all[space];
        let old_blocks = self.block.ceil(file.size());
        let new_blocks = self.block.ceil(size);
        let leaves_hole = truncates && file.is_size_recorded();

        if truncates && new_blocks < old_blocks {
            emitter.emit(Op::Drop(block_range(space, new_blocks, u64::MAX)), now)?;
        }
        if file.record_size(size, truncates) && (truncates || new_blocks != old_blocks) {
            emitter.emit(Op::Resize { end: Address::new(space, new_blocks), leaves_hole }, now)?;
        }
        Ok(())
    }

    fn file_access(&mut self, call: &FileEvent, space: SpaceId) -> Result<Access<Slots>> {
        let is_write = matches!(call.op, FileOp::Write | FileOp::WriteFault);
        let is_fault = matches!(call.op, FileOp::Fault | FileOp::WriteFault);
        let end = call.offset + call.size;
        let is_aligned = |offset: Bytes| offset.0.is_multiple_of(self.block.0.0);
        // A store to a mapped page always changes only part of it.
        let keeps_old_data = |edge: Bytes, block: u64| {
            is_write
                && (is_fault || !is_aligned(edge))
                && self.block.0 * block < self.spaces.all[space].size()
        };

        let mut flags = AccessFlags::empty();
        flags.set(AccessFlags::FAULT, is_fault);
        flags.set(AccessFlags::EXECUTE, call.flags.contains(Flags::EXECUTE));
        flags.set(AccessFlags::DIRECT, !is_fault && call.flags.contains(Flags::DIRECT));
        flags.set(AccessFlags::DURABLE, is_write && !is_fault && call.flags.contains(Flags::SYNC));
        let has_partial_head = keeps_old_data(call.offset, self.block.floor(call.offset));
        flags.set(AccessFlags::PARTIAL_HEAD, has_partial_head);
        let has_partial_tail =
            keeps_old_data(end, self.block.floor(end - Bytes(1))) || !(is_write || is_aligned(end));
        flags.set(AccessFlags::PARTIAL_TAIL, has_partial_tail);

        let access = self.access(space, call.offset, call.size, is_write)?;
        Ok(Access { flags: access.flags | flags, handle: call.handle, ..access })
    }

    /// Adds a non-empty read or write to the footprint, and extends its file or volume to cover it.
    #[inline(always)]
    fn access(
        &mut self,
        id: SpaceId,
        offset: Bytes,
        size: Bytes,
        is_write: bool,
    ) -> Result<Access<Slots>> {
        let space = &mut self.spaces.all[id];
        let first = self.block.floor(offset);
        let end = self.block.ceil(offset + size);
        require!(
            end <= Address::END && end - first <= MAX_STEP_BLOCKS,
            Workload,
            "{}: a request at byte {} lies past block 2^38; raise --block-size",
            space.name.escape_debug(),
            offset.0
        );

        let old_size = space.size();
        let mut flags = AccessFlags::empty();
        if space.extend_to(offset + size, is_write) {
            let leaves_hole =
                is_write && space.is_size_recorded() && first > self.block.ceil(old_size);
            flags.insert(AccessFlags::GROWS);
            flags.set(AccessFlags::LEAVES_HOLE, leaves_hole);
        }

        let span = self.footprint.add(Address::new(id, first), (end - first) as u32)?;
        Ok(Access { span, is_write, flags, handle: 0 })
    }
}

fn block_range(space: SpaceId, first: u64, count: u64) -> AddressRange {
    let count = if count > MAX_STEP_BLOCKS { u64::MAX } else { count };
    AddressRange::new(Address::new(space, first), count)
}
