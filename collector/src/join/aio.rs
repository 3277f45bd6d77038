//! Joins each Linux AIO request with its result. Its latency runs until the program reaps the result.

use super::files::{FileTracker, OpenFile};
use super::has_expired;
use super::sink::EventSink;
use forecache_collector_ebpf::record::{AioReaped, AioSubmitted, CallRecord, flag, tag};
use forecache_formats::Nanos;
use rustc_hash::FxHashMap;

/// A program may reap results directly from the shared ring, without any system call to observe.
const TIMEOUT: Nanos = Nanos(30 * Nanos::SECOND.0);

struct AioRequest {
    call: CallRecord,
    file: OpenFile,
}

#[derive(Default)]
pub struct AioTracker {
    /// Keyed by pid and the address of the `iocb`.
    in_flight: FxHashMap<(u32, u64), AioRequest>,
}

impl AioTracker {
    pub fn on_submitted(
        &mut self,
        record: AioSubmitted,
        files: &mut FileTracker,
        sink: &mut EventSink,
    ) {
        let AioSubmitted { mut call, op, control_block } = record;
        let Some(file) = files.get(call.file) else { return sink.count_lost(1) };

        call.header.tag = op as u32;
        if call.header.flags & flag::APPEND != 0 {
            call.offset = call.file_size.saturating_sub(call.size);
            call.header.flags |= flag::GUESSED_OFFSET;
        }

        let key = (call.header.pid, control_block);
        if let Some(earlier) = self.in_flight.insert(key, AioRequest { call, file }) {
            earlier.emit_without_result(files, sink);
        }
    }

    pub fn on_reaped(&mut self, record: &AioReaped, files: &mut FileTracker, sink: &mut EventSink) {
        let key = (record.header.pid, record.control_block);
        if let Some(AioRequest { call, file }) = self.in_flight.remove(&key)
            && let Ok(size) = record.result.try_into()
        {
            let latency = Nanos(record.header.time) - Nanos(call.header.time);
            files.emit_call(&CallRecord { size, ..call }, file, Some(latency), sink);
        }
    }

    pub fn expire(&mut self, now: Option<Nanos>, files: &mut FileTracker, sink: &mut EventSink) {
        let expired: Vec<_> = self
            .in_flight
            .extract_if(|_, request| {
                has_expired(sink.trace_time(request.call.header.time), TIMEOUT, now)
            })
            .collect();
        for (_, request) in expired {
            request.emit_without_result(files, sink);
        }
    }
}

impl AioRequest {
    /// Assumes that the request transferred everything it asked for. A vectored request's size is
    /// unknown, so it counts as lost.
    fn emit_without_result(self, files: &mut FileTracker, sink: &mut EventSink) {
        let Self { call, file } = self;
        if call.header.flags & flag::VECTORED != 0 {
            return sink.count_lost(1);
        }

        let size = if call.header.tag == tag::READ {
            call.size.min(call.file_size.saturating_sub(call.offset))
        } else {
            call.size
        };
        files.emit_call(&CallRecord { size, ..call }, file, None, sink);
    }
}
