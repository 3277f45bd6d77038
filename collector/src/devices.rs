//! Block devices, as described by sysfs. Requests are observed on whole disks, so partitions are
//! reported under the name of their disk.

use anyhow::{Context, Result, ensure};
use forecache_collector_ebpf::config::Region;
use forecache_formats::{Bytes, DeviceInfo};
use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

const MINOR_BITS: u32 = 20;

/// A disk or a partition, identified by its directory in sysfs.
#[derive(PartialEq)]
pub struct Device(PathBuf);

/// Converts a device number from the encoding of `stat` to the kernel's internal one.
pub fn kernel_number(number: u64) -> u32 {
    libc::major(number) << MINOR_BITS | libc::minor(number)
}

pub fn format_number(number: u32) -> String {
    format!("{}:{}", number >> MINOR_BITS, number & ((1 << MINOR_BITS) - 1))
}

impl Device {
    pub fn from_number(number: u32) -> Option<Self> {
        fs::canonicalize(format!("/sys/dev/block/{}", format_number(number))).ok().map(Self)
    }

    /// Accepts a name such as `/dev/sda1`, `sda1` or `8:1`.
    pub fn from_name(name: &Path) -> Result<Self> {
        let node = fs::metadata(name).ok().filter(|node| node.file_type().is_block_device());
        let find_in = |directory| {
            fs::canonicalize(Path::new(directory).join(name))
                .ok()
                .filter(|path| path.join("dev").exists())
                .map(Self)
        };
        let device = node.and_then(|node| Self::from_number(kernel_number(node.rdev())));
        let by_sysfs_name = || {
            name.is_relative()
                .then(|| find_in("/sys/class/block").or_else(|| find_in("/sys/dev/block")))?
        };
        device.or_else(by_sysfs_name).with_context(|| {
            format!("{} is not a block device; `lsblk` lists them", name.display())
        })
    }

    pub fn all_disks() -> Vec<Self> {
        let mut disks = Self::all_in(Path::new("/sys/block"));
        disks.retain(|disk| {
            disk.numeric_attribute("size") > Some(0) && disk.numeric_attribute("hidden") != Some(1)
        });
        disks
    }

    /// The devices that a sysfs directory links to.
    pub fn all_in(path: &Path) -> Vec<Self> {
        let entries = fs::read_dir(path).into_iter().flatten().flatten();
        let mut paths: Vec<PathBuf> =
            entries.filter_map(|entry| fs::canonicalize(entry.path()).ok()).collect();
        paths.sort();
        paths.into_iter().map(Self).collect()
    }

    fn attribute(&self, file: &str) -> Option<String> {
        fs::read_to_string(self.0.join(file)).ok().map(|text| text.trim().to_owned())
    }

    fn numeric_attribute(&self, file: &str) -> Option<u64> {
        self.attribute(file)?.parse().ok()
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

    /// A partition's offset on its disk, or zero for a whole disk.
    pub fn start(&self) -> Bytes {
        Bytes::SECTOR * self.numeric_attribute("start").unwrap_or(0)
    }

    /// The underlying devices of a device mapper or RAID device.
    fn members(&self) -> Vec<Self> {
        Self::all_in(&self.disk().0.join("slaves"))
    }

    pub fn is_stacked(&self) -> bool {
        !self.members().is_empty()
    }

    /// The sector ranges of the physical disks that its requests go to.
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
            // An NVMe multipath namespace has no queue, but its paths' requests are recorded as its own.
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
            .attribute("dev")
            .and_then(parse)
            .with_context(|| format!("{} has no device number", self.name()))?;

        // A whole disk's range is unbounded, since the disk may grow, as a loop device does when it
        // is attached.
        let start = self.start().0 / Bytes::SECTOR.0;
        let sectors = self.numeric_attribute("size").filter(|_| disk.0 != self.0);
        Ok(vec![Region {
            disk: number,
            start,
            end: sectors.map_or(u64::MAX, |sectors| start + sectors),
        }])
    }

    pub fn info(&self) -> DeviceInfo {
        let mut info = DeviceInfo::default();
        let kibibytes = |file| self.numeric_attribute(file).map(|count| Bytes::KIB * count);
        info.name = self.name();
        info.size = self.numeric_attribute("size").map(|sectors| Bytes::SECTOR * sectors);

        let kind = match &info.name {
            _ if self.is_stacked() => "stacked",
            name if name.starts_with("loop") => "loop",
            name if name.starts_with("nvme") => "nvme",
            name if name.starts_with("vd") || name.starts_with("xvd") => "virtual",
            _ if self.numeric_attribute("queue/rotational") == Some(1) => "hdd",
            _ => "ssd",
        };
        info.kind = Some(kind.into());

        // The active scheduler is in brackets, unless it is the only one find_in.
        info.scheduler = self
            .attribute("queue/scheduler")
            .map(|list| list.split(['[', ']']).nth(1).unwrap_or(&list).to_owned());
        info.read_ahead = kibibytes("queue/read_ahead_kb");
        info.max_transfer = kibibytes("queue/max_sectors_kb");
        info
    }
}
