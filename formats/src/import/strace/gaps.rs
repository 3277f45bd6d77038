//! What a log could not tell, counted for the summary.

use crate::sink::Sink;

#[derive(Default)]
pub struct LogGaps {
    pub descriptors: u64,
    pub offsets: u64,
    pub shifted_offsets: u64,
    pub results: u64,
    pub devices: u64,
    pub mappings: u64,
    pub asynchronous: u64,
    pub clones: u64,
}

impl LogGaps {
    pub fn report(&self, sink: &mut Sink) {
        sink.warn_counts(&[
            (self.descriptors, "reads and writes are on unknown descriptors, and are left out; strace -y names them"),
            (self.offsets, "reads and writes have a guessed offset: the log does not show it for certain"),
            (self.shifted_offsets, "offsets were taken to be shifted by 32 bits, as old ARM builds of strace print them"),
            (self.results, "reads and writes have no result in the log, and are left out"),
            (self.devices, "reads and writes are on block devices, and are left out"),
            (self.mappings, "files were mapped; strace cannot see reads and writes of mapped files"),
            (self.asynchronous, "calls submitted io_uring or AIO requests, which are left out"),
            (self.clones, "clones do not show their flags, and were taken to start threads"),
        ]);
    }
}
