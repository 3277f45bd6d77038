//! Block devices, from sysfs. Requests are seen at whole disks, so everything is named after those.

use anyhow::{Context, Result, ensure};
use forecache_collector_ebpf::config::Region;
use forecache_formats::{Bytes, DeviceInfo};
use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

const MINOR_BITS: u32 = 20;

/// A disk or a partition, by its folder in sysfs.
#[derive(PartialEq)]
pub struct Device(PathBuf);

/// From `stat`'s form to the kernel's own.
pub fn kernel_number(number: u64) -> u32 {
    libc::major(number) << MINOR_BITS | libc::minor(number)
}

pub fn show_number(number: u32) -> String {
    format!("{}:{}", number >> MINOR_BITS, number & ((1 << MINOR_BITS) - 1))
}

impl Device {
    pub fn numbered(number: u32) -> Option<Self> {
        fs::canonicalize(format!("/sys/dev/block/{}", show_number(number))).ok().map(Self)
    }

    /// `/dev/sda1`, `sda1` or `8:1`.
    pub fn named(name: &Path) -> Result<Self> {
        let node = fs::metadata(name).ok().filter(|node| node.file_type().is_block_device());
        let listed = |folder| {
            fs::canonicalize(Path::new(folder).join(name))
                .ok()
                .filter(|path| path.join("dev").exists())
                .map(Self)
        };
        let device = node.and_then(|node| Self::numbered(kernel_number(node.rdev())));
        let bare = || {
            name.is_relative()
                .then(|| listed("/sys/class/block").or_else(|| listed("/sys/dev/block")))?
        };
        device.or_else(bare).with_context(|| {
            format!("{} is not a block device; `lsblk` lists them", name.display())
        })
    }

    pub fn all_disks() -> Vec<Self> {
        let mut disks = Self::all_in(Path::new("/sys/block"));
        disks
            .retain(|disk| disk.number_in("size") > Some(0) && disk.number_in("hidden") != Some(1));
        disks
    }

    /// Those that a folder of sysfs links to.
    pub fn all_in(path: &Path) -> Vec<Self> {
        let entries = fs::read_dir(path).into_iter().flatten().flatten();
        let mut paths: Vec<PathBuf> =
            entries.filter_map(|entry| fs::canonicalize(entry.path()).ok()).collect();
        paths.sort();
        paths.into_iter().map(Self).collect()
    }

    fn text(&self, file: &str) -> Option<String> {
        fs::read_to_string(self.0.join(file)).ok().map(|text| text.trim().to_owned())
    }

    fn number_in(&self, file: &str) -> Option<u64> {
        self.text(file)?.parse().ok()
    }

    pub fn name(&self) -> String {
        self.0.file_name().unwrap_or_default().to_string_lossy().into()
    }

    pub fn disk(&self) -> Self {
        Self(
            self.0
                .parent()
                .filter(|_| self.0.join("partition").exists())
                .unwrap_or(&self.0)
                .to_owned(),
        )
    }

    /// Where it begins on its disk.
    pub fn start(&self) -> Bytes {
        Bytes::SECTOR * self.number_in("start").unwrap_or(0)
    }

    /// What a device mapper or RAID device is made of.
    fn members(&self) -> Vec<Self> {
        Self::all_in(&self.disk().0.join("slaves"))
    }

    pub fn is_stacked(&self) -> bool {
        !self.members().is_empty()
    }

    /// The parts of real disks to which its requests go.
    pub fn regions(&self) -> Result<Vec<Region>> {
        if self.is_stacked() {
            return Ok(self
                .members()
                .iter()
                .map(Self::regions)
                .collect::<Result<Vec<_>>>()?
                .concat());
        }
        let disk = self.disk();
        ensure!(
            // A namespace under NVMe multipath has none, but the requests of its paths count as its own.
            disk.0.join("mq").exists() || disk.0.join("nsid").exists(),
            "{} has no request queue, so it has no requests to record",
            self.name()
        );
        let parse = |text: String| {
            text.split_once(':').and_then(|(major, minor)| {
                Some(major.parse::<u64>().ok()? << MINOR_BITS | minor.parse::<u64>().ok()?)
            })
        };
        let number = disk
            .text("dev")
            .and_then(parse)
            .with_context(|| format!("{} has no device number", self.name()))?;
        // A whole disk may yet grow, as a loop device does when it gets its file.
        let (start, sectors) =
            (self.start().0 / Bytes::SECTOR.0, self.number_in("size").filter(|_| disk.0 != self.0));
        Ok(vec![Region {
            disk: number,
            start,
            end: sectors.map_or(u64::MAX, |sectors| start + sectors),
        }])
    }

    pub fn info(&self) -> DeviceInfo {
        let (mut info, kibibytes) =
            (DeviceInfo::default(), |file| self.number_in(file).map(|count| Bytes::KIB * count));
        info.name = self.name();
        info.size = self.number_in("size").map(|sectors| Bytes::SECTOR * sectors);
        let kind = match &info.name {
            _ if self.is_stacked() => "stacked",
            name if name.starts_with("loop") => "loop",
            name if name.starts_with("nvme") => "nvme",
            name if name.starts_with("vd") || name.starts_with("xvd") => "virtual",
            _ if self.number_in("queue/rotational") == Some(1) => "hdd",
            _ => "ssd",
        };
        info.kind = Some(kind.into());
        // The list has the one in use in brackets, unless there is no choice.
        info.scheduler = self
            .text("queue/scheduler")
            .map(|list| list.split(['[', ']']).nth(1).unwrap_or(&list).to_owned());
        (info.read_ahead, info.max_transfer) =
            (kibibytes("queue/read_ahead_kb"), kibibytes("queue/max_sectors_kb"));
        info
    }
}
