//! A new file system on a loop device, undone when dropped.

use crate::{Running, shell};
use anyhow::{Context, Result};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use tempfile::TempDir;

/// What a loop device holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileSystem {
    /// With no journal and no lazy work, so that it does no I/O of its own accord.
    Ext4,
    /// With reflinks.
    Xfs,
    /// On that one device.
    Btrfs,
    /// An overlay whose layers lie on ext4. [`LoopDisk::chill`] makes all that was written a lower layer.
    Overlay,
}

impl FileSystem {
    /// Each of them.
    pub const ALL: [Self; 4] = [Self::Ext4, Self::Xfs, Self::Btrfs, Self::Overlay];

    /// The program that makes it, and its options.
    pub fn maker(self) -> (&'static str, &'static str) {
        match self {
            Self::Ext4 | Self::Overlay => {
                ("mkfs.ext4", "-q -b 4096 -O ^has_journal -E lazy_itable_init=0")
            }
            Self::Xfs => ("mkfs.xfs", "-q"),
            Self::Btrfs => ("mkfs.btrfs", "-q"),
        }
    }
}

/// A mounted loop device. Its image is read directly, so that it has a real disk's latency.
pub struct LoopDisk {
    /// Such as `/dev/loop0`.
    pub device: String,
    /// Where it is mounted.
    pub folder: PathBuf,
    /// A place for files that must not be on it.
    pub beside: TempDir,
    kind: FileSystem,
    /// Settings outlive the device, so they are put back.
    first_settings: Vec<(String, String)>,
}

/// The kernel's own count of a device's requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Counters {
    /// Completed read requests.
    pub reads: u64,
    /// Their bytes.
    pub read_bytes: u64,
    /// The bytes of completed writes. Their number is left out, since it includes flushes.
    pub write_bytes: u64,
}

impl std::ops::Sub for Counters {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            reads: self.reads - earlier.reads,
            read_bytes: self.read_bytes - earlier.read_bytes,
            write_bytes: self.write_bytes - earlier.write_bytes,
        }
    }
}

impl LoopDisk {
    /// With ext4.
    pub fn new(mebibytes: u64) -> Result<Self> {
        Self::holding(FileSystem::Ext4, mebibytes)
    }

    /// XFS needs 300 MiB.
    pub fn holding(kind: FileSystem, mebibytes: u64) -> Result<Self> {
        let (beside, (maker, options)) = (tempfile::tempdir()?, kind.maker());
        shell(beside.path(), &format!("truncate -s {mebibytes}M image; {maker} {options} image"))
            .text()?;
        Self::attach(&beside.path().join("image"), beside, kind)
    }

    /// Over an image that holds an ext4 file system already.
    pub fn over(image: &Path) -> Result<Self> {
        Self::attach(image, tempfile::tempdir()?, FileSystem::Ext4)
    }

    fn attach(image: &Path, beside: TempDir, kind: FileSystem) -> Result<Self> {
        // A server on it runs as another user.
        let script = r#"chmod a+x .; mkdir mount; losetup --find --show --direct-io=on "$1""#;
        let device = shell(beside.path(), script).arg(image).text()?.trim().to_owned();
        let mut disk = Self {
            device,
            folder: beside.path().join("mount"),
            beside,
            kind,
            first_settings: Vec::new(),
        };
        disk.remember("queue/read_ahead_kb")?;
        disk.mount()?;
        Ok(disk)
    }

    fn remember(&mut self, name: &str) -> Result<()> {
        self.first_settings.push((self.setting(name), fs::read_to_string(self.setting(name))?));
        Ok(())
    }

    /// Sets the largest request.
    pub fn limit_transfers(&mut self, kibibytes: u64) -> Result<()> {
        self.remember("queue/max_sectors_kb")?;
        Ok(fs::write(self.setting("queue/max_sectors_kb"), kibibytes.to_string())?)
    }

    /// Such as `loop0`.
    pub fn name(&self) -> &str {
        self.device.trim_start_matches("/dev/")
    }

    fn setting(&self, name: &str) -> String {
        format!("/sys/block/{}/{name}", self.name())
    }

    fn mount(&self) -> Result<()> {
        let script = match self.kind {
            FileSystem::Ext4 => "mount -o noatime,no_prefetch_block_bitmaps $1 mount",
            FileSystem::Xfs | FileSystem::Btrfs => "mount -o noatime $1 mount",
            FileSystem::Overlay => {
                "mkdir -p layers; mount -o noatime,no_prefetch_block_bitmaps $1 layers; cd layers
                mkdir -p upper work; mv upper lower$(ls | wc -l); mkdir upper
                mount -t overlay -o noatime,lowerdir=$(ls -dr lower* | paste -sd:),upperdir=upper,workdir=work none ../mount"
            }
        };
        shell(self.beside.path(), script).arg(&self.device).run()
    }

    fn unmount(&self, options: &str) -> Result<()> {
        let layers = if self.kind == FileSystem::Overlay { "layers" } else { "" };
        shell(self.beside.path(), &format!("umount {options} mount {layers}")).run()
    }

    /// Mounts it afresh, so that nothing of it is cached.
    pub fn chill(&self) -> Result<()> {
        self.unmount("")?;
        self.mount()
    }

    /// For files opened from now on.
    pub fn set_read_ahead(&self, kibibytes: u64) -> Result<()> {
        Ok(fs::write(self.setting("queue/read_ahead_kb"), kibibytes.to_string())?)
    }

    /// As of now.
    pub fn counters(&self) -> Result<Counters> {
        let text = fs::read_to_string(self.setting("stat"))?;
        let field = |index: usize| {
            text.split_whitespace()
                .nth(index)
                .and_then(|field| field.parse::<u64>().ok())
                .context("the device's counters cannot be read")
        };
        Ok(Counters { reads: field(0)?, read_bytes: field(2)? * 512, write_bytes: field(6)? * 512 })
    }
}

impl Drop for LoopDisk {
    fn drop(&mut self) {
        self.first_settings.iter().for_each(|(file, value)| _ = fs::write(file, value));
        let _ = self.unmount("--lazy");
        let _ = Command::new("losetup").args(["--detach", &self.device]).status();
    }
}
