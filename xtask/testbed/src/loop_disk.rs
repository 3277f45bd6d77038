//! A new file system on a loop device, which is removed when dropped.

use crate::{RunCommand, shell};
use anyhow::{Context, Result};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use tempfile::TempDir;

/// The file system on a loop device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileSystem {
    /// Without a journal or lazy initialization, so that it does no background I/O.
    Ext4,
    /// With reflinks.
    Xfs,
    /// On a single device.
    Btrfs,
    /// overlayfs, with its layers on ext4. [`LoopDisk::remount`] turns the upper layer into a lower one.
    Overlay,
}

impl FileSystem {
    /// All supported file systems.
    pub const ALL: [Self; 4] = [Self::Ext4, Self::Xfs, Self::Btrfs, Self::Overlay];

    /// The `mkfs` program, and its options.
    pub fn mkfs(self) -> (&'static str, &'static str) {
        match self {
            Self::Ext4 | Self::Overlay => {
                ("mkfs.ext4", "-q -b 4096 -O ^has_journal -E lazy_itable_init=0")
            }
            Self::Xfs => ("mkfs.xfs", "-q"),
            Self::Btrfs => ("mkfs.btrfs", "-q"),
        }
    }
}

/// A mounted loop device. It uses direct I/O on its image, so that it has a real disk's latency.
pub struct LoopDisk {
    /// Such as `/dev/loop0`.
    pub device: String,
    /// The mount point.
    pub mount_point: PathBuf,
    /// A temporary directory for files that must not be on this disk.
    pub scratch: TempDir,
    kind: FileSystem,
    /// Queue settings persist after the loop device is detached, so the original values are restored.
    original_settings: Vec<(String, String)>,
}

/// The kernel's I/O counters for a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Counters {
    /// Completed read requests.
    pub reads: u64,
    /// The bytes of completed reads.
    pub read_bytes: u64,
    /// The bytes of completed writes. The number of writes is omitted, since it includes flushes.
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
    /// Creates a disk with ext4.
    pub fn new(mebibytes: u64) -> Result<Self> {
        Self::with_file_system(FileSystem::Ext4, mebibytes)
    }

    /// Creates a disk with the given file system. XFS needs at least 300 MiB.
    pub fn with_file_system(kind: FileSystem, mebibytes: u64) -> Result<Self> {
        let scratch = tempfile::tempdir()?;
        let (mkfs, options) = kind.mkfs();
        shell(scratch.path(), &format!("truncate -s {mebibytes}M image; {mkfs} {options} image"))
            .text()?;
        Self::attach(&scratch.path().join("image"), scratch, kind)
    }

    /// Attaches an image that already holds an ext4 file system.
    pub fn from_image(image: &Path) -> Result<Self> {
        Self::attach(image, tempfile::tempdir()?, FileSystem::Ext4)
    }

    fn attach(image: &Path, scratch: TempDir, kind: FileSystem) -> Result<Self> {
        // The directory must be searchable by a database server that runs as another user.
        let script = r#"chmod a+x .; mkdir mount; losetup --find --show --direct-io=on "$1""#;
        let device = shell(scratch.path(), script).arg(image).text()?.trim().to_owned();
        let mut disk = Self {
            device,
            mount_point: scratch.path().join("mount"),
            scratch,
            kind,
            original_settings: Vec::new(),
        };
        disk.save_setting("queue/read_ahead_kb")?;
        disk.mount()?;
        Ok(disk)
    }

    fn save_setting(&mut self, name: &str) -> Result<()> {
        self.original_settings.push((self.setting(name), fs::read_to_string(self.setting(name))?));
        Ok(())
    }

    /// Sets the maximum request size.
    pub fn limit_transfers(&mut self, kibibytes: u64) -> Result<()> {
        self.save_setting("queue/max_sectors_kb")?;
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
        shell(self.scratch.path(), script).arg(&self.device).run()
    }

    fn unmount(&self, options: &str) -> Result<()> {
        let layers = if self.kind == FileSystem::Overlay { "layers" } else { "" };
        shell(self.scratch.path(), &format!("umount {options} mount {layers}")).run()
    }

    /// Remounts the file system, so that none of it is cached.
    pub fn remount(&self) -> Result<()> {
        self.unmount("")?;
        self.mount()
    }

    /// Sets the read-ahead size for files opened from now on.
    pub fn set_read_ahead(&self, kibibytes: u64) -> Result<()> {
        Ok(fs::write(self.setting("queue/read_ahead_kb"), kibibytes.to_string())?)
    }

    /// Reads the device's current counters.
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
        self.original_settings.iter().for_each(|(file, value)| _ = fs::write(file, value));
        let _ = self.unmount("--lazy");
        let _ = Command::new("losetup").args(["--detach", &self.device]).status();
    }
}
