//! Transfers through pipes and sockets.

use super::sink::EventSink;
use forecache_collector_ebpf::record::{IpcRecord, RecordHeader, flag, tag};
use forecache_formats::{Bytes, IpcTransfer, Kind, Nanos};
use rustc_hash::FxHashMap;

/// The closing of a connection is not recorded, so the ones that have been idle longest are forgotten.
const MAX_CONNECTIONS: usize = 1 << 16;

/// Numbers the connections, so that no kernel address or network address gets into the trace.
#[derive(Default)]
pub struct IpcTracker {
    /// Connection numbers by their two ends. When this is full, it replaces `older`.
    recent: FxHashMap<[u64; 2], u32>,
    older: FxHashMap<[u64; 2], u32>,
    count: u32,
}

impl IpcTracker {
    pub fn on_transfer(&mut self, record: &IpcRecord, sink: &mut EventSink) {
        let header = record.header;
        let latency = Some(Nanos(record.latency));
        let mut transfer = IpcTransfer::new(self.channel(record.ends), Bytes(record.size));
        transfer.capacity = Bytes(record.capacity);
        transfer.is_socket = header.flags & flag::SOCKET != 0;

        if header.tag == tag::RECEIVED {
            let at_return = RecordHeader { time: header.time + record.latency, ..header };
            sink.emit(&at_return, latency, Kind::Receive(transfer));
        } else if record.size > 0 {
            sink.emit(&header, latency, Kind::Send(transfer));
        }
    }

    /// Returns the channel number: the connection's number, with the direction in the lowest bit.
    fn channel(&mut self, [sender, receiver]: [u64; 2]) -> u32 {
        if self.recent.len() >= MAX_CONNECTIONS {
            self.older = std::mem::take(&mut self.recent);
        }

        let ends = [sender.min(receiver), sender.max(receiver)];
        let connection = self.recent.entry(ends).or_insert_with(|| {
            self.older.remove(&ends).unwrap_or_else(|| {
                self.count = self.count.wrapping_add(1);
                self.count
            })
        });
        *connection << 1 | u32::from(sender > receiver)
    }
}
