//! Which drives an operation goes to: volumes, striping, parity and mirrors.

use super::Job;
use crate::base::{Result, require};
use crate::workload::DeviceOffset;
use forecache_formats::Bytes;

const MOST_DISKS: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Raid {
    Striped,
    /// Left-symmetric RAID-5.
    Parity,
    /// RAID-10: stripes over pairs of drives, each an even one and the next.
    Mirrored,
}

impl Raid {
    pub const LEVELS: &[(&str, Self)] =
        &[("0", Self::Striped), ("5", Self::Parity), ("10", Self::Mirrored)];

    pub fn level(self) -> &'static str {
        Self::LEVELS[self as usize].0
    }

    /// How many drives an array needs to give the room of `data_disks`.
    pub fn disks_for(self, data_disks: usize) -> usize {
        match self {
            Self::Striped => data_disks,
            Self::Parity => data_disks + 1,
            Self::Mirrored => data_disks * 2,
        }
    }
}

/// How drives are put together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arrangement {
    /// In each array, parity included.
    pub disks: usize,
    pub stripe_unit: Bytes,
    pub raid: Raid,
    /// Whole stripes go to the arrays in turn.
    pub arrays: usize,
    /// Each volume has arrays of its own. Otherwise volumes lie end to end on the same ones.
    pub separate_volumes: bool,
}

impl Default for Arrangement {
    fn default() -> Self {
        Self {
            disks: 1,
            stripe_unit: Bytes::KIB * 64,
            raid: Raid::Striped,
            arrays: 1,
            separate_volumes: false,
        }
    }
}

impl Arrangement {
    pub fn check(&self) -> Result<()> {
        require!((1..=1024).contains(&self.disks), Setting, "--disks must be from 1 to 1024");
        require!((1..=1024).contains(&self.arrays), Setting, "--arrays must be from 1 to 1024");
        require!(
            self.raid != Raid::Parity || self.disks >= 3,
            Setting,
            "RAID-5 needs --disks 3 or more"
        );
        let paired = self.raid != Raid::Mirrored || self.disks.is_multiple_of(2);
        require!(paired, Setting, "RAID-10 needs an even number of --disks");
        let unit = self.stripe_unit;
        let whole_sectors =
            unit.0.is_multiple_of(Bytes::SECTOR.0) && (1..=1 << 40).contains(&unit.0);
        require!(whole_sectors, Setting, "--stripe must be a multiple of 512 bytes, up to 1TiB");
        Ok(())
    }

    /// The data in one stripe of one array.
    pub fn stripe_width(&self) -> Bytes {
        self.stripe_unit * self.data_disks()
    }

    fn data_disks(&self) -> u64 {
        match self.raid {
            Raid::Striped => self.disks as u64,
            Raid::Parity => self.disks as u64 - 1,
            Raid::Mirrored => self.disks as u64 / 2,
        }
    }
}

pub struct Arrays {
    shape: Arrangement,
    /// Each volume's first disk, and where it starts among the data of its arrays.
    volumes: Vec<(usize, Bytes)>,
    pub disks: usize,
}

impl Arrays {
    pub fn new(shape: Arrangement, volume_sizes: &[Bytes]) -> Result<Self> {
        let (group, mut next) = (shape.disks * shape.arrays, (0, Bytes::ZERO));
        let mut volumes = Vec::new();
        for &size in volume_sizes {
            volumes.push(next);
            if size == Bytes::ZERO {
                continue;
            } else if shape.separate_volumes {
                next.0 += group;
            } else {
                next.1 += shape.stripe_unit * size.0.div_ceil(shape.stripe_unit.0);
            }
        }
        require!(
            next.0 <= MOST_DISKS,
            Workload,
            "separate volumes would need {} disks; share them",
            next.0
        );
        require!(
            next.1.0 < 1 << 63,
            Workload,
            "the volumes together are over 2^63 bytes; separate them"
        );
        Ok(Self { shape, volumes, disks: next.0.max(group) })
    }

    /// Where each volume starts among the data of its arrays.
    pub fn volume_starts(&self) -> Vec<Bytes> {
        self.volumes.iter().map(|(_, start)| *start).collect()
    }

    /// The first disk of the array that holds a stripe, and the stripe's row in that array.
    fn stripe(&self, volume: usize, stripe: u64) -> (usize, u64) {
        let arrays = self.shape.arrays as u64;
        (self.volumes[volume].0 + (stripe % arrays) as usize * self.shape.disks, stripe / arrays)
    }

    /// The disk of a row's `column`th data unit. The column after the last holds the parity.
    fn member(&self, row: u64, column: u64) -> usize {
        let disks = self.shape.disks as u64;
        match self.shape.raid {
            Raid::Striped => column as usize,
            Raid::Mirrored => 2 * column as usize,
            Raid::Parity => ((disks - row % disks + column) % disks) as usize,
        }
    }

    /// The drive that holds the same data, if there is one.
    #[inline]
    pub fn mirror_of(&self, disk: usize) -> Option<usize> {
        (self.shape.raid == Raid::Mirrored).then_some(disk ^ 1)
    }

    pub fn disk_of(&self, place: DeviceOffset) -> usize {
        if self.disks == 1 {
            return 0;
        }
        let unit = (self.volumes[place.volume].1 + place.offset).0 / self.shape.stripe_unit.0;
        let (array, row) = self.stripe(place.volume, unit / self.shape.data_disks());
        array + self.member(row, unit % self.shape.data_disks())
    }

    /// Where a place lies among the data of its arrays.
    #[inline]
    pub fn offset_of(&self, place: DeviceOffset) -> Bytes {
        self.volumes[place.volume].1 + place.offset
    }

    /// Adds the operations for `whole` at `place`. Those in `then` must wait for those in `first`.
    #[inline]
    pub fn plan(&self, place: DeviceOffset, whole: Job, first: &mut Vec<Job>, then: &mut Vec<Job>) {
        let (disk, offset) = (self.volumes[place.volume].0, self.offset_of(place));
        if self.shape.disks * self.shape.arrays == 1 {
            return first.push(Job { disk, offset, ..whole });
        }
        let width = self.shape.stripe_width().0;
        let (mut at, end) = (offset.0, (offset + whole.size).0);
        while at < end {
            let taken = (end - at).min(width - at % width);
            self.plan_stripe(
                self.stripe(place.volume, at / width),
                at % width,
                taken,
                whole,
                first,
                then,
            );
            at += taken;
        }
        if first.is_empty() {
            std::mem::swap(first, then);
        }
        // A stripe whose old data has been read is finished without delay.
        then.iter_mut().for_each(|job| job.background = false);
    }

    fn plan_stripe(
        &self,
        (array, row): (usize, u64),
        start: u64,
        size: u64,
        whole: Job,
        first: &mut Vec<Job>,
        then: &mut Vec<Job>,
    ) {
        let (unit, columns) = (self.shape.stripe_unit.0, self.shape.data_disks());
        let job = |column: u64, part: std::ops::Range<u64>, write: bool| Job {
            disk: array + self.member(row, column),
            offset: Bytes(row * unit + part.start),
            size: Bytes(part.end - part.start),
            write,
            ..whole
        };
        let part_of = |column: u64| {
            let within = |at: u64| at.saturating_sub(column * unit).min(unit);
            within(start)..within(start + size)
        };
        let touched = start / unit..(start + size).div_ceil(unit);
        if !whole.write || self.shape.raid != Raid::Parity {
            for own in touched.map(|column| job(column, part_of(column), whole.write)) {
                append(first, own);
                if let Some(disk) = self.mirror_of(own.disk).filter(|_| whole.write) {
                    append(first, Job { disk, ..own });
                }
            }
            return;
        }
        let parity =
            if touched.end - touched.start == 1 { part_of(touched.start) } else { 0..unit };
        // New parity comes from the old data and parity, or from the rest of the stripe.
        let rest = (0..columns).filter(|&column| part_of(column) != parity);
        if rest.clone().count() as u64 <= touched.end - touched.start {
            rest.for_each(|column| append(first, job(column, parity.clone(), false)));
        } else {
            touched.clone().for_each(|column| append(first, job(column, part_of(column), false)));
            append(first, job(columns, parity.clone(), false));
        }
        touched.for_each(|column| append(then, job(column, part_of(column), true)));
        append(then, job(columns, parity, true));
    }
}

/// Units that follow each other on one disk are one operation there.
fn append(jobs: &mut Vec<Job>, job: Job) {
    match jobs.iter_mut().rev().find(|earlier| earlier.disk == job.disk) {
        Some(earlier) if earlier.offset + earlier.size == job.offset => earlier.size += job.size,
        _ => jobs.push(job),
    }
}
