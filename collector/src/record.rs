//! `collector record`: sets up a recording and runs its main loop.

use crate::anonymize::{self, Anonymizer};
use crate::devices::Device;
use crate::join::Joiner;
use crate::kernel::{self, Probes, Scope};
use crate::limits::Limits;
use crate::options::RecordOptions;
use crate::output::{Output, PendingTrace};
use crate::{btrfs, command, log, sys, system};
use anyhow::Result;
use bytesize::ByteSize;
use forecache_formats::{Header, Kind, Layer, Nanos, Summary};
use indicatif::ProgressBar;
use std::path::Path;
use std::process::{Child, ExitCode};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant, SystemTime};

const POLL_INTERVAL: Duration = Duration::from_millis(10);
const FLUSH_INTERVAL: Duration = Duration::from_millis(500);
const LOAD_SAMPLE_INTERVAL: Duration = Duration::from_secs(5);
/// How long to wait at the end for block requests that are still in flight.
const COMPLETION_TIMEOUT: Duration = Duration::from_secs(2);
/// Each distinct file takes a few hundred bytes of memory until the recording ends.
const MAX_FILES: usize = 1 << 22;
const RECORDS_PER_BATCH: usize = 1 << 14;

pub fn run(options: &RecordOptions) -> Result<ExitCode> {
    kernel::check_privileges()?;
    let cgroup = options.cgroup.as_deref().map(system::cgroup).transpose()?;
    let layers = |chosen: fn(&RecordOptions, Layer) -> bool| {
        [Layer::Syscall, Layer::Block]
            .into_iter()
            .filter(|&layer| chosen(options, layer))
            .collect::<Vec<_>>()
    };
    let scope = Scope {
        whole_machine: !options.filters_processes()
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
        layers: layers(RecordOptions::records),
        without_waits: options.no_waits,
    };

    let signal = command::catch_signals()?;
    let pending = PendingTrace::new(options)?;
    let anonymizer = Anonymizer::new(options.anonymize)?;
    let origin = sys::monotonic();
    let mut header =
        header(options, &scope, anonymizer, cgroup.as_ref().map(|(directory, _)| &**directory))?;

    let probes = Probes::attach(&scope, &layers(RecordOptions::requires), options.buffer_size)?;
    for (feature, reason) in &probes.unavailable {
        log("warning", &format!("recording without {feature}: {reason}"));
    }
    header.unavailable = probes.unavailable.clone();

    let has_feature =
        |feature| options.records(Layer::Syscall) && !probes.unavailable.contains_key(feature);
    let records_waits = has_feature(kernel::WAITS) && !options.no_waits;
    let detects_cached_pages = has_feature(kernel::CACHED_PAGES);
    for (name, seen) in [("waits", records_waits), ("cached_pages", detects_cached_pages)] {
        header.options.extend(seen.then(|| (name.into(), "true".into())));
    }

    let joiner = Joiner::new(origin, anonymizer, probes.request_bits, detects_cached_pages);
    let (output, mut child) = Output::start(pending, options, header, || {
        command::spawn(&options.command, sys::raise_priority())
    })?;
    let recorded = Recorder { probes, joiner, output, lost: 0 }.run(
        options,
        child.as_mut(),
        scope.pid,
        &signal,
    );

    // The command may keep running for a long time, so the error is printed immediately.
    let failed = recorded.map_err(|error| log("error", &format!("{error:#}"))).is_err();
    let status = child.map_or(Ok(ExitCode::SUCCESS), |child| command::finish(child, &signal))?;
    Ok(if failed { ExitCode::FAILURE } else { status })
}

fn regions(name: &Path) -> Result<Vec<forecache_collector_ebpf::config::Region>> {
    let device = Device::from_name(name)?;
    if device.is_stacked() {
        log(
            "warning",
            &format!(
                "{} is a stacked device, so all requests to its underlying devices are recorded",
                name.display()
            ),
        );
    }
    device.regions()
}

fn header(
    options: &RecordOptions,
    scope: &Scope,
    anonymizer: Anonymizer,
    cgroup: Option<&Path>,
) -> Result<Header> {
    let mut header = Header::new("collector");
    header.origin = Some(Nanos(SystemTime::UNIX_EPOCH.elapsed()?.as_nanos() as u64));
    header.host = system::host().map(|host| anonymizer.apply_to_text(&host));
    header.kernel = system::kernel_release();

    header.devices = Device::all_disks().iter().map(Device::info).collect();
    btrfs::apply_read_ahead(&mut header.devices);
    header.recording = Some(format!("{:016x}", u64::from_ne_bytes(anonymize::random_bytes()?)));

    let limits = Limits::of(cgroup, scope.pid.unwrap_or(std::process::id()));
    let devices: Vec<String> = options
        .device
        .iter()
        .filter_map(|name| Some(Device::from_name(name).ok()?.name()))
        .collect();
    let settings = [
        (
            "layers",
            Some(scope.layers.iter().map(|layer| layer.name()).collect::<Vec<_>>().join(",")),
        ),
        // Only the program is stored, because its arguments may contain secrets.
        (
            "command",
            options
                .command
                .first()
                .map(|program| anonymizer.apply_to_text(&program.to_string_lossy())),
        ),
        ("pid", scope.pid.map(|pid| pid.to_string())),
        ("cgroup", cgroup.map(|directory| anonymizer.apply_to_text(&directory.to_string_lossy()))),
        ("device", (!devices.is_empty()).then(|| devices.join(","))),
        ("anonymized", options.anonymize.then(|| "true".into())),
        ("memory_available_bytes", limits.memory_available().map(|size| size.0.to_string())),
        ("memory_limit_bytes", limits.memory().map(|size| size.0.to_string())),
        ("cpus", limits.cpu_count().map(|count| count.to_string())),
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
    /// The number of lost events that the kernel has reported so far.
    lost: u64,
}

impl Recorder<'_> {
    fn run(
        mut self,
        options: &RecordOptions,
        mut child: Option<&mut Child>,
        pid: Option<u32>,
        signal: &AtomicUsize,
    ) -> Result<()> {
        let status = ProgressBar::new_spinner();
        let start_time = Instant::now();
        let mut next_flush = start_time;
        let mut next_sample = start_time;
        log("recording", &format!("to {}", self.output.path().display()));

        loop {
            let has_ended = match &mut child {
                Some(child) => child.try_wait()?.is_some(),
                None => pid.is_some_and(|pid| !system::is_running(pid)),
            };
            let is_over = options.duration.is_some_and(|duration| start_time.elapsed() >= duration);
            if has_ended || is_over || self.output.is_full || signal.load(Ordering::Relaxed) != 0 {
                break;
            }
            if self.joiner.files_seen() > MAX_FILES {
                log("warning", &format!("the recording stopped at the limit of {MAX_FILES} files"));
                break;
            }

            if Instant::now() >= next_sample {
                next_sample += LOAD_SAMPLE_INTERVAL;
                system::load()
                    .into_iter()
                    .for_each(|load| self.joiner.emit_global(Kind::Load(load)));
            }
            let is_behind = self.drain()?;
            if Instant::now() >= next_flush {
                next_flush = Instant::now() + FLUSH_INTERVAL;
                self.joiner.expire_old();
                self.write(false)?;
                self.output.flush()?;
                let events = self.output.events;
                let size = ByteSize(self.output.bytes().0);
                status.set_message(format!(
                    "{} s, {events} events, {size}, {} lost",
                    start_time.elapsed().as_secs(),
                    self.joiner.lost_events()
                ));
            }
            if !is_behind {
                std::thread::sleep(POLL_INTERVAL);
            }
        }

        status.finish_and_clear();
        self.finish()
    }

    /// Processes a batch of records from the ring buffer. Returns whether there may be more.
    fn drain(&mut self) -> Result<bool> {
        let more = self.probes.drain(RECORDS_PER_BATCH, |record| self.joiner.push(record));
        let lost = self.probes.lost()?;
        self.joiner.count_lost(lost - std::mem::replace(&mut self.lost, lost));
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
        while (self.drain()? || self.joiner.has_requests_in_flight())
            && ended.elapsed() < COMPLETION_TIMEOUT
        {
            std::thread::yield_now();
        }

        let skipped = self.probes.skipped();
        self.probes.detach();
        while self.drain()? {}
        self.joiner.finish();
        self.write(true)?;

        let events = self.output.events;
        let lost = self.joiner.lost_events();
        let path = self.output.path();
        if self.output.is_full {
            log("warning", "the recording stopped at --max-size");
        }

        let mut summary = Summary::default();
        let gaps = [
            (
                self.joiner.untimed_requests(),
                "block requests were not seen to complete, so they have no latency",
            ),
            (
                skipped,
                "probe calls were skipped by the kernel during interrupts, so up to that many events are missing",
            ),
        ];
        summary.warnings.extend(
            gaps.iter()
                .filter(|(count, _)| *count > 0)
                .map(|(count, gap)| format!("{count} {gap}")),
        );
        if self.joiner.has_seen_btrfs() && !self.probes.distinguishes_subvolumes {
            let gap = "the kernel had no BTF for Btrfs when the recording began, so files in different subvolumes may be counted as one";
            summary.warnings.push(gap.into());
        }
        summary.warnings.iter().for_each(|warning| log("warning", warning));

        let size = ByteSize(self.output.finish(&summary)?.0);
        log(
            "recorded",
            &format!("{events} events written to {} ({size}), {lost} lost", path.display()),
        );
        if lost > 0 {
            log(
                "warning",
                "the trace is incomplete; try a larger --buffer-size, or a narrower filter",
            );
        }
        Ok(())
    }
}
