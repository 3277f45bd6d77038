//! Holds the simulator against the kernel, on a recording that has both layers.

use super::Study;
use super::prediction::{Measures, SERVER_NOTE};
use super::recorded::Machine;
use crate::base::quantity::{show_bytes, show_seconds};
use crate::base::{Result, require};
use crate::policy::Spec;
use crate::replay::{self, Run};
use forecache_formats::Bytes;
use serde::Serialize;

/// The recorded machine as the simulator sees it, and how well that matches.
pub struct Verification {
    pub machine: Machine,
    pub predicted: Measures,
    pub observed: Measures,
}

/// Predicted over observed, less one.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct ModelError {
    pub file_read_bytes: f64,
    pub elapsed_s: f64,
}

impl Study {
    /// `capacity` replaces the recorded memory.
    pub fn verify(&mut self, capacity: Option<u64>) -> Result<Verification> {
        let name = self.workload.name();
        self.try_to_verify(capacity)
            .map_err(|error| error.context(format!("{name} cannot be verified")))
    }

    fn try_to_verify(&mut self, capacity: Option<u64>) -> Result<Verification> {
        let is_recording = self.workload.sources[0].1.source == "collector";
        require!(is_recording, Workload, "only a recording of `collector record` has both layers");
        let (machine, linux) = (self.machine_with(capacity)?, Spec::known("linux"));
        let seen = self.observed().expect("a recorded machine has been watched");
        let (all, files) = (seen.all_reads(), seen.file_reads);
        require!(
            self.has_both_layers() && (files.count > 0 || self.workload.has("cached_pages")),
            Workload,
            "no file was read from a disk; record both layers from a cold cache"
        );
        let observed = Measures {
            disk_reads: all.count,
            disk_read_bytes: all.bytes,
            elapsed_s: seen.elapsed().as_secs(),
            file_reads: files.count,
            file_read_bytes: files.bytes,
        };
        replay::prepare(&mut self.workload, &machine.settings, &linux)?;
        let outcome = replay::simulate(
            &self.workload,
            &Run::new(&machine.settings, &linux, machine.capacity),
        )?;
        Ok(Verification { machine, predicted: Measures::of(&outcome), observed })
    }
}

impl Verification {
    pub fn errors(&self) -> ModelError {
        let (predicted, observed) = (self.predicted, self.observed);
        let bytes = |of: Measures| of.file_read_bytes.max(Bytes(1)).0 as f64;
        ModelError {
            file_read_bytes: bytes(predicted) / bytes(observed) - 1.0,
            elapsed_s: predicted.elapsed_s / observed.elapsed_s.max(1e-9) - 1.0,
        }
    }

    pub fn sentence(&self) -> String {
        let ModelError { file_read_bytes: bytes, elapsed_s: elapsed } = self.errors();
        format!(
            "Replayed unchanged under `linux`, the recorded machine is off by {:+}% in file bytes read and {:+}% in elapsed time.",
            (bytes * 100.0).round() as i64,
            (elapsed * 100.0).round() as i64
        )
    }

    /// What the model leaves out or had to assume.
    pub fn explanations(&self, study: &Study) -> Vec<String> {
        let (observed, costs, error) =
            (self.observed, self.machine.settings.costs, self.errors().file_read_bytes);
        let metadata = observed.disk_reads - observed.file_reads;
        let faults = [
            study.workload.waits.is_server.then(|| SERVER_NOTE.into()),
            (metadata > 0 && !study.workload.has("waits")).then(|| {
                let size = show_bytes(observed.disk_read_bytes - observed.file_read_bytes);
                format!("{metadata} reads ({size}) were of metadata or lay in no recorded file, and are not modelled. Their time stays as recorded.")
            }),
            (error > 0.1).then(|| "Less was read than predicted: the cache was probably warm, or the files have holes.".into()),
            (error < -0.1).then(|| "More was read than predicted: memory was tighter than assumed, or other processes used the device.".into()),
        ];
        let [call, hit, driver, fetch] = [costs.call[0], costs.block[0], costs.driver, costs.fetch]
            .map(|time| show_seconds(time.as_secs()));
        let costs = format!(
            "From the recorded calls, a read costs {call} of processor time and {hit} for each page; a fetch costs {driver} and {fetch} for each page."
        );
        faults
            .into_iter()
            .flatten()
            .chain(self.machine.assumptions.clone())
            .chain([costs])
            .collect()
    }
}
