//! Loads the embedded eBPF programs into the running kernel, and reads the records that they send.

mod abi;
mod btf;
mod features;

pub use features::{CACHED_PAGES, FEATURES, WAITS};

use crate::sys;
use anyhow::{Context, Result, anyhow, bail, ensure};
use aya::maps::{MapData, PerCpuArray, RingBuf};
use aya::programs::BtfTracePoint;
use aya::{Ebpf, EbpfLoader};
use btf::Btf;
use bytemuck::Zeroable;
use forecache_collector_ebpf::config::{Config, FIELDS, Field, MAX_DEVICES, Region};
use forecache_formats::{Bytes, Layer};
use std::collections::BTreeMap;
use std::fs;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

const BTF_PATH: &str = "/sys/kernel/btf/vmlinux";
/// The kernel modules whose structs the eBPF programs read.
const MODULES: [&str; 2] = ["btrfs", "nvme_core"];
static OBJECT: &[u8] = aya::include_bytes_aligned!("../../bpf/programs.o");

/// What to record. The default is nothing.
#[derive(Default)]
pub struct Scope {
    pub whole_machine: bool,
    pub command: bool,
    pub pid: Option<u32>,
    pub cgroup: Option<u64>,
    pub regions: Vec<Region>,
    pub layers: Vec<Layer>,
    pub without_waits: bool,
}

/// This kernel's flag bits and operation codes in a block request's `cmd_flags`.
#[derive(Clone, Copy, Default)]
pub struct RequestBits {
    pub sync: u32,
    pub metadata: u32,
    pub readahead: u32,
    pub fua: u32,
    pub write_zeroes: u32,
    pub zone_append: u32,
}

/// The attached eBPF programs and their output.
pub struct Probes {
    /// Dropping this detaches the programs.
    programs: Option<Ebpf>,
    ring: RingBuf<MapData>,
    lost: PerCpuArray<MapData, u64>,
    /// The features that are turned off, each with the reason.
    pub unavailable: BTreeMap<String, String>,
    pub request_bits: RequestBits,
    /// False if Btrfs is a module that is not loaded, or has no BTF.
    pub distinguishes_subvolumes: bool,
}

pub fn check_privileges() -> Result<()> {
    const SYS_ADMIN: u64 = 1 << 21;
    const PERFMON_AND_BPF: u64 = 3 << 38;
    let status = fs::read_to_string("/proc/self/status").context("/proc is not mounted")?;
    let capabilities = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok())
        .unwrap_or(0);
    ensure!(
        capabilities & SYS_ADMIN != 0 || capabilities & PERFMON_AND_BPF == PERFMON_AND_BPF,
        "recording needs root, or the capabilities CAP_BPF and CAP_PERFMON; run it with sudo"
    );
    Ok(())
}

pub fn read_btf() -> Result<Btf> {
    let bytes = fs::read(BTF_PATH).with_context(|| {
        format!("{BTF_PATH} cannot be read; the kernel needs CONFIG_DEBUG_INFO_BTF=y")
    })?;
    Btf::parse(&bytes).with_context(|| format!("{BTF_PATH} cannot be used"))
}

fn configure(scope: &Scope, btf: &Btf) -> Result<Config> {
    ensure!(scope.regions.len() <= MAX_DEVICES, "at most {MAX_DEVICES} devices can be recorded");
    let mut config = Config::zeroed();
    abi::configure(&mut config, btf)?;

    let in_module =
        |name| btf.clone().extended(&fs::read(Path::new(BTF_PATH).with_file_name(name)).ok()?).ok();
    let modules: Vec<Btf> = MODULES
        .into_iter()
        .filter(|name| Path::new(BTF_PATH).with_file_name(name).exists())
        .filter_map(in_module)
        .collect();
    for (field, paths) in FIELDS {
        let found =
            [btf].into_iter().chain(&modules).find_map(|types| features::offset(types, paths));
        config.offsets[*field as usize] = found.unwrap_or(0);
    }

    config.regions[..scope.regions.len()].copy_from_slice(&scope.regions);
    let has = |name| {
        FEATURES
            .iter()
            .any(|feature| feature.name == name && feature.missing_requirement(btf).is_none())
    };
    let syscall_layer = scope.layers.contains(&Layer::Syscall);
    let page_flag = |name| btf.constant("pageflags", name).map_or(0, |bit| 1 << bit);
    Ok(Config {
        region_count: scope.regions.len() as u64,
        preflush_flag: request_bit(btf, "__REQ_PREFLUSH").into(),
        page_shift: sys::page_size().0.ilog2().into(),
        readahead_flag: page_flag("PG_readahead"),
        uptodate_flag: page_flag("PG_uptodate"),
        head_flag: page_flag("PG_head"),
        has_callbacks: has(features::CALLBACKS).into(),
        syscall_layer: syscall_layer.into(),
        waits: (syscall_layer && !scope.without_waits && has(WAITS)).into(),
        namespace: fs::metadata("/proc/self/ns/pid").context("/proc is not mounted")?.ino(),
        own_pid: std::process::id().into(),
        whole_machine: scope.whole_machine.into(),
        follows_command: scope.command.into(),
        root_pid: scope.pid.unwrap_or(0).into(),
        cgroup: scope.cgroup.unwrap_or(0),
        ..config
    })
}

impl RequestBits {
    fn from_btf(btf: &Btf) -> Self {
        let operation = |name| {
            btf.constant("req_op", name).or(btf.constant("req_opf", name)).unwrap_or(u32::MAX)
        };
        Self {
            sync: request_bit(btf, "__REQ_SYNC"),
            metadata: request_bit(btf, "__REQ_META"),
            readahead: request_bit(btf, "__REQ_RAHEAD"),
            fua: request_bit(btf, "__REQ_FUA"),
            write_zeroes: operation("REQ_OP_WRITE_ZEROES"),
            zone_append: operation("REQ_OP_ZONE_APPEND"),
        }
    }
}

fn request_bit(btf: &Btf, name: &str) -> u32 {
    btf.constant("req_flag_bits", name).map_or(0, |bit| 1 << bit)
}

impl Probes {
    /// Loads and attaches the programs. Fails if the kernel cannot record one of the `needed` layers;
    /// any other unsupported feature is turned off.
    pub fn attach(scope: &Scope, needed: &[Layer], buffer: Bytes) -> Result<Self> {
        check_privileges()?;
        let btf = read_btf()?;
        let types = aya::Btf::from_sys_fs()?;
        let config = configure(scope, &btf)?;

        let ring_size = buffer.max(sys::page_size()).0.min(1 << 30).next_power_of_two() as u32;
        let mut loader = EbpfLoader::new();
        loader
            .btf(Some(&types))
            .override_global("CONFIG", bytemuck::bytes_of(&config), true)
            .map_max_entries("RECORDS", ring_size);
        let mut programs = loader.load(OBJECT).context(
            "the kernel rejected the collector's eBPF maps; is it in lockdown mode, or is this a container?",
        )?;

        let mut unavailable = BTreeMap::new();
        let mut loaded = Vec::new();
        for feature in FEATURES
            .iter()
            .filter(|feature| feature.layer.is_none_or(|layer| scope.layers.contains(&layer)))
            .filter(|feature| !(scope.without_waits && feature.name == WAITS))
        {
            let not_yet_loaded: Vec<&str> = feature
                .tracepoints
                .iter()
                .copied()
                .filter(|names| !loaded.contains(names))
                .collect();
            let load = |names: &&'static str| {
                let tracepoint = features::tracepoint(&btf, names).unwrap_or(names);
                program(&mut programs, names)?
                    .load(tracepoint, &types)
                    .map_err(|error| verifier_error(tracepoint, &error))
            };
            match feature.missing_requirement(&btf).map_or_else(
                || not_yet_loaded.iter().try_for_each(load),
                |missing_requirement| Err(anyhow!(missing_requirement)),
            ) {
                Ok(()) => loaded.extend(not_yet_loaded),
                Err(error)
                    if feature.is_essential
                        && feature.layer.is_none_or(|layer| needed.contains(&layer)) =>
                {
                    bail!("{} cannot be recorded: {error:#}", feature.name)
                }
                Err(error) => {
                    unavailable.insert(feature.name.into(), format!("{error:#}"));
                }
            }
        }

        // This order attaches the program for the end of an operation before the one for its start.
        for names in loaded {
            program(&mut programs, names)?
                .attach()
                .with_context(|| format!("{names} cannot be attached"))?;
        }

        let mut map = |name| programs.take_map(name).context("the embedded object lacks a map");
        let ring = map("RECORDS")?.try_into()?;
        let lost = map("LOST")?.try_into()?;
        let distinguishes_subvolumes = config.offsets[Field::BtrfsInode as usize] != 0;
        let request_bits = RequestBits::from_btf(&btf);
        Ok(Self {
            programs: Some(programs),
            ring,
            lost,
            unavailable,
            request_bits,
            distinguishes_subvolumes,
        })
    }

    /// Passes up to `limit` records to `each`. Returns whether there may be more.
    pub fn drain(&mut self, limit: usize, mut each: impl FnMut(&[u8])) -> bool {
        (0..limit).all(|_| self.ring.next().map(|record| each(&record)).is_some())
    }

    /// The number of events lost in the kernel since the recording began.
    pub fn lost(&self) -> Result<u64> {
        [0, 1].iter().map(|slot| Ok(self.lost.get(slot, 0)?.iter().sum::<u64>())).sum()
    }

    /// How often the kernel skipped a program because it was already running on the same CPU.
    pub fn skipped(&self) -> u64 {
        let programs = self.programs.iter().flat_map(Ebpf::programs);
        let count = |(_, program): (&str, &aya::programs::Program)| {
            let descriptor = program.fd().ok()?.as_fd().as_raw_fd();
            let info = fs::read_to_string(format!("/proc/self/fdinfo/{descriptor}")).ok()?;
            info.lines()
                .find_map(|line| line.strip_prefix("recursion_misses:")?.trim().parse::<u64>().ok())
        };
        programs.filter_map(count).sum()
    }

    /// Detaches the programs. Records that are already in the ring buffer can still be read.
    pub fn detach(&mut self) {
        self.programs = None;
    }
}

fn program<'a>(programs: &'a mut Ebpf, names: &str) -> Result<&'a mut BtfTracePoint> {
    let name = names.split('|').next().unwrap_or(names);
    Ok(programs
        .program_mut(name)
        .with_context(|| format!("the embedded object lacks {name}"))?
        .try_into()?)
}

/// Reports only the end of the verifier's log, which gives the reason. The whole can be megabytes long.
fn verifier_error(tracepoint: &str, error: &aya::programs::ProgramError) -> anyhow::Error {
    let text = error.to_string();
    let lines: Vec<&str> = text.lines().filter(|line| !line.is_empty()).collect();
    anyhow!(
        "the kernel rejected the eBPF program for {tracepoint}: {}",
        lines[lines.len().saturating_sub(6)..].join("; ")
    )
}
