//! The machine that a trace was recorded on, as the simulator's settings.

use super::Study;
use super::observed::Observed;
use crate::base::quantity::{show_bytes, show_seconds};
use crate::base::{Result, format_err, require};
use crate::cache::WritePolicy;
use crate::disk::{Fit, Fitter, Model};
use crate::replay::{Initial, Settings};
use crate::workload::{AddressSpace, Replay, was_recorded};
use forecache_formats::{Bytes, Catalog, Event, Header, Layer};
use std::sync::Arc;

/// So large that nothing is ever evicted.
pub const AMPLE: u64 = 1 << 31;

/// What a trace shows of its machine, gathered while it is read.
#[derive(Default)]
pub struct Witness {
    pub(super) observed: Observed,
    fitter: Fitter,
}

impl Witness {
    pub(super) fn watch(&mut self, events: &[Event], catalog: &Catalog, header: &Header) {
        self.observed.accounts = was_recorded(header, "waits");
        self.fitter.push(events, catalog);
        events.iter().for_each(|event| self.observed.push(event, catalog));
    }
}

/// Which of a plan's settings the user named. The others are taken from the recording.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Named {
    pub disk: bool,
    pub arrangement: bool,
    pub writes: bool,
    pub costs: bool,
    pub initial: bool,
}

/// The recorded machine.
#[derive(Clone)]
pub struct Machine {
    pub settings: Settings,
    /// The page cache in blocks.
    pub capacity: u64,
    /// `None` if the trace has too few requests, so that its disk is a guess.
    pub fit: Option<Fit>,
    /// What had to be assumed, in whole sentences.
    pub assumptions: Vec<String>,
}

impl Machine {
    /// Its settings with another start. Only files that lay in memory are always cached.
    pub fn starting(&self, initial: Initial, study: &Study) -> Settings {
        let in_memory = study.workload.metadata.spaces.iter().map(|(_, space)| space.in_memory);
        let warm = Some(Arc::new(in_memory.collect::<Vec<_>>().into()));
        match initial {
            Initial::Recorded => self.settings.clone(),
            _ => Settings { initial, warm, ..self.settings.clone() },
        }
    }
}

impl Study {
    pub(super) fn observed(&self) -> Option<&Observed> {
        self.witness.as_ref().map(|witness| &witness.observed)
    }

    fn option<T: std::str::FromStr>(&self, name: &str) -> Option<T> {
        self.workload.sources[0].1.options.get(name)?.parse().ok()
    }

    /// The memory that the recorded processes could use for files, in blocks.
    pub fn recorded_memory(&self) -> Option<u64> {
        Some(
            (self.option::<u64>("memory_available_bytes")? / self.workload.metadata.block_size.0)
                .max(1),
        )
    }

    pub fn recorded_machine(&self) -> Result<Machine> {
        self.machine_with(None)
    }

    /// `capacity` replaces the recorded memory.
    pub fn machine_with(&self, capacity: Option<u64>) -> Result<Machine> {
        let (workload, name) = (&self.workload, self.workload.name());
        require!(
            workload.layer == Layer::Syscall,
            Workload,
            "{name} has no syscall layer, so it does not show what its programs asked for"
        );
        let Some(Witness { observed, fitter }) =
            self.witness.as_ref().filter(|_| workload.replay == Replay::Closed)
        else {
            return Err(format_err!(
                Setting,
                "the recorded machine needs one trace, a clock and closed replay"
            ));
        };
        let (fit, memory, mut assumptions) =
            (fitter.finish().ok(), capacity.or(self.recorded_memory()), Vec::new());
        let capacity = memory.unwrap_or(AMPLE);
        let mut settings = Settings {
            seed: self.settings.seed,
            costs: observed.costs(),
            ..Settings::new(self.recorded_disk(fit.as_ref())?)
        };
        (settings.writes, settings.arrangement.separate_volumes) =
            (self.recorded_writes(capacity), true);
        (settings.cpus, settings.initial) = (workload.waits.cpus, Initial::Recorded);

        // Without a file on any device that was read, the devices go by other names, as under LVM.
        let was_read = |space: &AddressSpace| {
            space.device.as_ref().is_some_and(|name| observed.devices.contains(name))
        };
        let spaces = || workload.metadata.spaces.iter().map(|(_, space)| space);
        let guesses = !workload.has("cached_pages") && spaces().any(was_read);
        let warm: Vec<bool> =
            spaces().map(|space| space.in_memory || (guesses && !was_read(space))).collect();
        if !workload.has("cached_pages") {
            assumptions.push(match warm.iter().filter(|&&warm| warm).count() {
                0 => "The trace does not say which pages were cached, so none is taken to have been.".into(),
                files => format!("{files} files lie on devices from which nothing was recorded as read, and are taken to have been cached."),
            });
        }
        settings.warm = Some(Arc::new(warm.into()));

        let notes = [
            (!workload.metadata.layout.has_extents).then(|| "The trace has no extents, so files were placed at random.".into()),
            Some(match memory {
                Some(blocks) => format!("The cache was taken to be {}.", show_bytes(workload.metadata.block_size * blocks)),
                None => "The trace does not say how much memory there was, so it was taken to be ample.".into(),
            }),
            Some(fit.as_ref().map_or_else(
                || format!("The trace has too few disk requests to measure its disk by, so that is taken to be {}.", settings.disk.text),
                Fit::sentence,
            )),
            (workload.waits.unexplained.0 * 100 > observed.elapsed().0).then(|| {
                format!("Threads slept for {} in the kernel with no request to show for it; record with --device to see them all.", show_seconds(workload.waits.unexplained.as_secs()))
            }),
            (!workload.has("waits")).then(|| "The trace does not have every wait, so most of them last as long as they did.".into()),
        ];
        assumptions.extend(notes.into_iter().flatten());
        Ok(Machine { settings, capacity, fit, assumptions })
    }

    fn recorded_disk(&self, fit: Option<&Fit>) -> Result<Model> {
        let (devices, spaces) =
            (&self.workload.sources[0].1.devices, &self.workload.metadata.spaces);
        let largest = spaces.iter().map(|(_, space)| space).max_by_key(|space| space.largest_size);
        let name = fit
            .map(|fit| fit.device.as_str())
            .or(largest.and_then(|space| space.device.as_deref()));
        let device = devices.iter().find(|device| Some(device.name.as_str()) == name);
        let Some(fit) = fit else {
            return Model::parse(match device.and_then(|device| device.kind.as_deref()) {
                Some("nvme") => "nvme",
                Some("hdd") | None => "hdd",
                Some(_) => "ssd",
            });
        };
        let most =
            device.and_then(|device| device.max_transfer).filter(|size| *size >= Bytes::KIB * 4);
        let spec = most.map_or("measured".into(), |size| {
            format!("measured:max-transfer={}", size.0.min(1 << 30))
        });
        let mut model = Model::parse(&spec)?.fitted(fit)?;
        model.text = "measured".into();
        Ok(model)
    }

    /// A size in bytes, where one is set, takes the place of the share.
    fn recorded_writes(&self, capacity: u64) -> WritePolicy {
        let cache = (self.workload.metadata.block_size * capacity).0 as f64;
        let share = |name: &str| {
            let bytes =
                self.option::<f64>(&format!("dirty_{name}bytes")).filter(|&bytes| bytes > 0.0);
            let percent = bytes.map(|bytes| (100.0 * bytes / cache).min(100.0));
            percent
                .or(self.option(&format!("dirty_{name}ratio")))
                .map(|percent| format!("{percent}%"))
        };
        let time = |name: &str| {
            self.option::<u32>(&format!("dirty_{name}_centisecs")).map(|time| format!("{time}0ms"))
        };
        // An interval of 0 turns the periodic flushing off.
        let is_periodic = self.option::<u32>("dirty_writeback_centisecs") != Some(0);
        let age = if is_periodic { time("expire") } else { Some("off".into()) };
        let limit = share("").or(Some("20%".into()));
        let given = [
            ("age", age),
            ("interval", time("writeback")),
            ("background", share("background_")),
            ("limit", limit),
        ];
        let settings =
            given.into_iter().filter_map(|(key, value)| Some(format!(":{key}={}", value?)));
        WritePolicy::parse(&format!("back{}", settings.collect::<String>())).unwrap_or_default()
    }

    /// The study's disk. One that was fitted to a recording has that machine's costs too.
    pub fn disk_to_save(&self) -> Result<Model> {
        let observed = self.observed().filter(|observed| observed.accounts && self.fit.is_some());
        match observed.map(Observed::costs) {
            Some(costs) => self.settings.disk.costing(costs.driver, costs.wake),
            None => Ok(self.settings.disk.clone()),
        }
    }

    /// Takes from the recorded machine whatever the user has not named.
    pub(super) fn adopt_recorded(&mut self, named: Named) -> Result<()> {
        let machine = self.recorded_machine()?;
        let recorded = machine
            .starting(if named.initial { self.settings.initial } else { Initial::Recorded }, self);
        let own = &mut self.settings;
        (own.initial, own.warm) = (recorded.initial, recorded.warm);
        if !named.disk {
            (own.disk, self.fit) = (recorded.disk, machine.fit);
        }
        if !named.arrangement {
            own.arrangement = recorded.arrangement;
        }
        if !named.writes {
            own.writes = WritePolicy { buffer: own.writes.buffer, ..recorded.writes };
        }
        if !named.costs {
            own.costs = recorded.costs.on(&own.disk);
        }
        Ok(())
    }
}
