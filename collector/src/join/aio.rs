//! Joins a Linux AIO request with its result. Its latency runs until the program collects that.

use super::files::Opened;
use super::{Joiner, is_older};
use forecache_collector_ebpf::record::{Call, Reaped, Submitted, flag, tag};
use forecache_formats::Nanos;
use rustc_hash::FxHashMap;

/// A program may take results straight from the ring, with no call to see.
const LONGEST: Nanos = Nanos(30 * Nanos::SECOND.0);

/// By process and control block.
pub type Pending = FxHashMap<(u32, u64), (Call, Opened)>;

impl Joiner {
    pub(super) fn on_submitted(&mut self, Submitted { mut call, op, control_block }: Submitted) {
        let Some(opened) = self.files.get(call.file) else { return self.lose(1) };
        call.head.tag = op as u32;
        if call.head.flags & flag::APPEND != 0 {
            (call.offset, call.head.flags) =
                (call.file_size.saturating_sub(call.size), call.head.flags | flag::GUESSED_OFFSET);
        }
        if let Some(earlier) = self.aio.insert((call.head.pid, control_block), (call, opened)) {
            self.without_result(earlier);
        }
    }

    pub(super) fn on_reaped(&mut self, record: &Reaped) {
        if let Some((call, opened)) = self.aio.remove(&(record.head.pid, record.control_block))
            && let Ok(size) = record.result.try_into()
        {
            self.on_opened(
                &Call { size, ..call },
                opened,
                Some(Nanos(record.head.time) - Nanos(call.head.time)),
            );
        }
    }

    /// Takes it to have done all that it asked for.
    fn without_result(&mut self, (call, opened): (Call, Opened)) {
        if call.head.flags & flag::VECTORED != 0 {
            return self.lose(1);
        }
        let size = if call.head.tag == tag::READ {
            call.size.min(call.file_size.saturating_sub(call.offset))
        } else {
            call.size
        };
        self.on_opened(&Call { size, ..call }, opened, None);
    }

    pub(super) fn expire_aio(&mut self, now: Option<Nanos>) {
        let zero = self.zero;
        let old: Vec<_> = self
            .aio
            .extract_if(|_, (call, _)| is_older(Nanos(call.head.time) - zero, LONGEST, now))
            .collect();
        old.into_iter().for_each(|(_, request)| self.without_result(request));
    }
}
