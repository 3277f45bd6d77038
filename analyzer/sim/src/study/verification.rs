//! Compares the simulator with the real kernel, on a recording that has both the syscall layer and
//! the block layer.

use super::{RecordedMachine, RunTotals, SERVER_NOTE, Study};
use crate::base::quantity::{show_bytes, show_seconds};
use crate::base::{Result, require};
use crate::policy::Spec;
use crate::replay::{self, Run};
use forecache_formats::Bytes;
use serde::Serialize;

/// A replay on the model of the recorded machine, next to what really happened.
pub struct Verification {
    pub machine: RecordedMachine,
    pub predicted: RunTotals,
    pub observed: RunTotals,
}

/// Relative errors: predicted / observed - 1.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct ModelError {
    pub file_read_bytes: f64,
    pub elapsed_s: f64,
}

impl Verification {
    /// `capacity`, in blocks, overrides the recorded page cache size.
    pub fn of(study: &mut Study, capacity: Option<u64>) -> Result<Self> {
        let context = format!("{} cannot be verified", study.workload.name());
        Self::replay(study, capacity).map_err(|error| error.context(context))
    }

    fn replay(study: &mut Study, capacity: Option<u64>) -> Result<Self> {
        let is_recording = study.header().source == "collector";
        require!(is_recording, Workload, "only a trace from `collector record` has both layers");
        let machine = RecordedMachine::of(study, capacity)?;

        let observations =
            study.observations.as_ref().expect("a recorded machine has observations");
        let all = observations.all_reads();
        let files = observations.file_reads;
        require!(
            study.has_both_layers() && (files.count > 0 || study.workload.has("cached_pages")),
            Workload,
            "no file was read from a disk; record both layers from a cold cache"
        );
        let observed = RunTotals {
            disk_reads: all.count,
            disk_read_bytes: all.bytes,
            elapsed_s: observations.elapsed().as_secs(),
            file_reads: files.count,
            file_read_bytes: files.bytes,
        };

        let linux = Spec::known("linux");
        replay::prepare(&mut study.workload, &machine.settings, &linux)?;
        let run = Run::new(&machine.settings, &linux, machine.capacity);
        let predicted = RunTotals::of(&replay::simulate(&study.workload, &run)?);
        Ok(Self { machine, predicted, observed })
    }

    pub fn errors(&self) -> ModelError {
        let bytes = |totals: RunTotals| totals.file_read_bytes.max(Bytes(1)).0 as f64;
        ModelError {
            file_read_bytes: bytes(self.predicted) / bytes(self.observed) - 1.0,
            elapsed_s: self.predicted.elapsed_s / self.observed.elapsed_s.max(1e-9) - 1.0,
        }
    }

    /// States the errors in one sentence.
    pub fn sentence(&self) -> String {
        let ModelError { file_read_bytes, elapsed_s } = self.errors();
        format!(
            "Replayed unchanged under the `linux` policy, the model is off by {:+}% in file bytes read and {:+}% in elapsed time.",
            (file_read_bytes * 100.0).round() as i64,
            (elapsed_s * 100.0).round() as i64
        )
    }

    /// Lists what the model leaves out or had to assume.
    pub fn explanations(&self, study: &Study) -> Vec<String> {
        let error = self.errors().file_read_bytes;
        let metadata_reads = self.observed.disk_reads - self.observed.file_reads;
        let gaps = [
            study.workload.waits.is_server.then(|| SERVER_NOTE.into()),
            (metadata_reads > 0 && !study.workload.has("waits")).then(|| {
                let size = show_bytes(self.observed.disk_read_bytes - self.observed.file_read_bytes);
                format!("{metadata_reads} reads ({size}) were for metadata or outside every recorded file. They are not modelled, so they take as long as in the recording.")
            }),
            (error > 0.1).then(|| "Less was read than predicted: the cache was probably warm, or the files are sparse.".into()),
            (error < -0.1).then(|| "More was read than predicted: there was less memory than assumed, or other processes used the device.".into()),
        ];

        let costs = self.machine.settings.costs;
        let [call, hit, driver, fetch] = [costs.call[0], costs.block[0], costs.driver, costs.fetch]
            .map(|time| show_seconds(time.as_secs()));
        let costs = format!(
            "CPU time, estimated from the recorded calls: a read call costs {call} plus {hit} per page, and a disk read costs {driver} plus {fetch} per page."
        );
        let assumptions = self.machine.assumptions.clone();
        gaps.into_iter().flatten().chain(assumptions).chain([costs]).collect()
    }
}
