//! Counts the I/O that a log does not show completely, and reports it as warnings.

use crate::sink::Sink;

#[derive(Default)]
pub struct LogGaps {
    pub unknown_descriptors: u64,
    pub guessed_offsets: u64,
    pub shifted_offsets: u64,
    pub missing_results: u64,
    pub block_device_transfers: u64,
    pub mapped_files: u64,
    pub async_submissions: u64,
    pub clones_without_flags: u64,
}

impl LogGaps {
    pub fn report(&self, sink: &mut Sink) {
        sink.warn_counts(&[
            (
                self.unknown_descriptors,
                "reads and writes are on unknown descriptors and were skipped; \
                 record with strace -y to include them",
            ),
            (
                self.guessed_offsets,
                "reads and writes have a guessed offset, because the log does not show it for certain",
            ),
            (
                self.shifted_offsets,
                "offsets were assumed to be shifted by 32 bits, as old ARM builds of strace print them",
            ),
            (self.missing_results, "reads and writes have no result in the log and were skipped"),
            (self.block_device_transfers, "reads and writes are on block devices and were skipped"),
            (self.mapped_files, "files were memory-mapped; strace cannot see reads and writes of mapped files"),
            (self.async_submissions, "calls submitted io_uring or AIO requests, which were skipped"),
            (self.clones_without_flags, "clone calls do not show their flags and were assumed to create threads"),
        ]);
    }
}
