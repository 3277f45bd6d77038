//! `collector record`: from the options to a finished trace.

use crate::devices::Device;
use crate::join::Joiner;
use crate::kernel::{self, Probes, Scope};
use crate::limits::Limits;
use crate::names::{self, Names};
use crate::options::Options;
use crate::output::{Draft, Output};
use crate::{btrfs, command, say, sys, system};
use anyhow::Result;
use bytesize::ByteSize;
use forecache_formats::{Header, Kind, Layer, Nanos, Summary};
use indicatif::ProgressBar;
use std::path::Path;
use std::process::{Child, ExitCode};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant, SystemTime};

const POLL: Duration = Duration::from_millis(10);
const FLUSH: Duration = Duration::from_millis(500);
const LOAD_SAMPLE: Duration = Duration::from_secs(5);
/// How long to wait at the end for requests that are still at a device.
const LINGER: Duration = Duration::from_secs(2);
/// Each file that has been seen takes some hundred bytes until the end.
const MOST_FILES: usize = 1 << 22;
const RECORDS_AT_ONCE: usize = 1 << 14;

pub fn run(options: &Options) -> Result<ExitCode> {
    kernel::check_privileges()?;
    let cgroup = options.cgroup.as_deref().map(system::cgroup).transpose()?;
    let layers = |chosen: fn(&Options, Layer) -> bool| {
        [Layer::Syscall, Layer::Block]
            .into_iter()
            .filter(|&layer| chosen(options, layer))
            .collect::<Vec<_>>()
    };
    let scope = Scope {
        whole_machine: !options.chooses_processes()
            && (options.device.is_empty() || options.records(Layer::Syscall)),
        command: !options.command.is_empty(),
        pid: options.pid.map(system::process_of).transpose()?,
        cgroup: cgroup.as_ref().map(|(_, id)| *id),
        regions: options
            .device
            .iter()
            .map(|name| regions(name))
            .collect::<Result<Vec<_>>>()?
            .concat(),
        layers: layers(Options::records),
        without_waits: options.no_waits,
    };
    let signal = command::catch_signals()?;
    let (draft, names) = (Draft::new(options)?, Names::new(options.anonymize)?);
    let (zero, mut header) = (
        sys::monotonic(),
        header(options, &scope, names, cgroup.as_ref().map(|(folder, _)| &**folder))?,
    );
    let probes = Probes::attach(&scope, &layers(Options::insists_on), options.buffer_size)?;
    for (feature, reason) in &probes.unavailable {
        say("warning", &format!("recording without {feature}: {reason}"));
    }
    header.unavailable = probes.unavailable.clone();

    let sees =
        |feature| options.records(Layer::Syscall) && !probes.unavailable.contains_key(feature);
    let (sees_waits, sees_pages) =
        (sees(kernel::WAITS) && !options.no_waits, sees(kernel::CACHED_PAGES));
    for (name, seen) in [("waits", sees_waits), ("cached_pages", sees_pages)] {
        header.options.extend(seen.then(|| (name.into(), "true".into())));
    }

    let joiner = Joiner::new(zero, names, probes.request_bits, sees_pages);
    let (output, mut child) =
        Output::start(draft, options, header, || command::spawn(&options.command, sys::hurry()))?;
    let recorded = Recorder { probes, joiner, output, lost: 0 }.run(
        options,
        child.as_mut(),
        scope.pid,
        &signal,
    );
    // The command may run on for long, so the error is told at once.
    let failed = recorded.map_err(|error| say("error", &format!("{error:#}"))).is_err();
    let status = child.map_or(Ok(ExitCode::SUCCESS), |child| command::finish(child, &signal))?;
    Ok(if failed { ExitCode::FAILURE } else { status })
}

fn regions(name: &Path) -> Result<Vec<forecache_collector_ebpf::config::Region>> {
    let device = Device::named(name)?;
    if device.is_stacked() {
        say(
            "warning",
            &format!(
                "{} is stacked, so all requests to the devices beneath it are recorded",
                name.display()
            ),
        );
    }
    device.regions()
}

fn header(options: &Options, scope: &Scope, names: Names, cgroup: Option<&Path>) -> Result<Header> {
    let mut header = Header::new("collector");
    header.origin = Some(Nanos(SystemTime::UNIX_EPOCH.elapsed()?.as_nanos() as u64));
    (header.host, header.kernel) =
        (system::host().map(|host| names.show_text(&host)), system::kernel_release());
    header.devices = Device::all_disks().iter().map(Device::info).collect();
    btrfs::apply_read_ahead(&mut header.devices);
    header.recording = Some(format!("{:016x}", u64::from_ne_bytes(names::random_bytes()?)));
    let limits = Limits::of(cgroup, scope.pid.unwrap_or(std::process::id()));
    let devices: Vec<String> =
        options.device.iter().filter_map(|name| Some(Device::named(name).ok()?.name())).collect();
    let settings = [
        (
            "layers",
            Some(scope.layers.iter().map(|layer| layer.name()).collect::<Vec<_>>().join(",")),
        ),
        // Its arguments may hold secrets.
        (
            "command",
            options.command.first().map(|program| names.show_text(&program.to_string_lossy())),
        ),
        ("pid", scope.pid.map(|pid| pid.to_string())),
        ("cgroup", cgroup.map(|folder| names.show_text(&folder.to_string_lossy()))),
        ("device", (!devices.is_empty()).then(|| devices.join(","))),
        ("anonymized", options.anonymize.then(|| "true".into())),
        ("memory_available_bytes", limits.memory_available().map(|size| size.0.to_string())),
        ("memory_limit_bytes", limits.memory().map(|size| size.0.to_string())),
        ("cpus", limits.processors().map(|count| count.to_string())),
    ];
    header.options.extend(system::cache_settings());
    header
        .options
        .extend(settings.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))));
    Ok(header)
}

struct Recorder<'a> {
    probes: Probes,
    joiner: Joiner,
    output: Output<'a>,
    /// What the kernel has counted so far.
    lost: u64,
}

impl Recorder<'_> {
    fn run(
        mut self,
        options: &Options,
        mut child: Option<&mut Child>,
        pid: Option<u32>,
        signal: &AtomicUsize,
    ) -> Result<()> {
        let (status, began) = (ProgressBar::new_spinner(), Instant::now());
        let (mut next_flush, mut next_sample) = (began, began);
        say("recording", &format!("to {}", self.output.path().display()));
        loop {
            let has_ended = match &mut child {
                Some(child) => child.try_wait()?.is_some(),
                None => pid.is_some_and(|pid| !system::is_running(pid)),
            };
            let is_over = options.duration.is_some_and(|duration| began.elapsed() >= duration);
            if has_ended || is_over || self.output.is_full || signal.load(Ordering::Relaxed) != 0 {
                break;
            }
            if self.joiner.files_seen() > MOST_FILES {
                say(
                    "warning",
                    &format!("the recording stopped at the limit of {MOST_FILES} files"),
                );
                break;
            }
            if Instant::now() >= next_sample {
                next_sample += LOAD_SAMPLE;
                system::load().into_iter().for_each(|load| self.joiner.note(Kind::Load(load)));
            }
            let is_behind = self.drain()?;
            if Instant::now() >= next_flush {
                next_flush = Instant::now() + FLUSH;
                self.joiner.tidy();
                self.write(false)?;
                self.output.flush()?;
                let (events, size) = (self.output.events, ByteSize(self.output.bytes().0));
                status.set_message(format!(
                    "{} s, {events} events, {size}, {} lost",
                    began.elapsed().as_secs(),
                    self.joiner.lost
                ));
            }
            if !is_behind {
                std::thread::sleep(POLL);
            }
        }
        status.finish_and_clear();
        self.finish()
    }

    /// Returns whether there may be more.
    fn drain(&mut self) -> Result<bool> {
        let more = self.probes.drain(RECORDS_AT_ONCE, |record| self.joiner.push(record));
        let lost = self.probes.lost()?;
        self.joiner.lose(lost - std::mem::replace(&mut self.lost, lost));
        if self.joiner.is_full() {
            self.write(false)?;
        }
        Ok(more)
    }

    fn write(&mut self, all: bool) -> Result<()> {
        self.joiner.release(all, |event, catalog| self.output.write(event, catalog))
    }

    fn finish(mut self) -> Result<()> {
        let ended = Instant::now();
        self.joiner.stop();
        while (self.drain()? || self.joiner.awaits_devices()) && ended.elapsed() < LINGER {
            std::thread::yield_now();
        }
        let skipped = self.probes.skipped();
        self.probes.detach();
        while self.drain()? {}
        self.joiner.finish();
        self.write(true)?;

        let (events, lost, path) = (self.output.events, self.joiner.lost, self.output.path());
        if self.output.is_full {
            say("warning", "the recording stopped at --max-size");
        }
        let mut summary = Summary::default();
        let gaps = [
            (
                self.joiner.untimed_requests(),
                "block requests were not seen to complete, and have no latency",
            ),
            (
                skipped,
                "times the kernel skipped a probe in an interrupt, so as many events may be missing",
            ),
        ];
        summary.warnings.extend(
            gaps.iter()
                .filter(|(count, _)| *count > 0)
                .map(|(count, gap)| format!("{count} {gap}")),
        );
        if self.joiner.has_seen_btrfs() && !self.probes.knows_subvolumes {
            let gap = "the kernel gave no BTF for Btrfs at the start, so files of two subvolumes may count as one";
            summary.warnings.push(gap.into());
        }
        summary.warnings.iter().for_each(|warning| say("warning", warning));
        let size = ByteSize(self.output.finish(&summary)?.0);
        say(
            "recorded",
            &format!("{events} events written to {} ({size}), {lost} lost", path.display()),
        );
        if lost > 0 {
            say(
                "warning",
                "the trace is incomplete; try a larger --buffer-size, or a narrower filter",
            );
        }
        Ok(())
    }
}
