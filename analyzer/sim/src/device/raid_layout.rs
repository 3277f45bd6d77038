//! The geometry of an array: which drives a request touches under striping, parity and mirroring.

use super::{IoClass, IoKind, IoRequest};
use crate::base::{Result, require};
use forecache_formats::Bytes;
use std::ops::Range;

/// How an array spreads and protects its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RaidLevel {
    /// Striping.
    Raid0,
    /// Striping with rotating parity, in the left-symmetric layout.
    Raid5,
    /// Striping over mirrored pairs. Each even-numbered drive is paired with the next one.
    Raid10,
}

impl RaidLevel {
    /// The values of `--raid`.
    pub const LEVELS: &[(&str, Self)] =
        &[("0", Self::Raid0), ("5", Self::Raid5), ("10", Self::Raid10)];

    /// Returns its name in [`Self::LEVELS`].
    pub fn level(self) -> &'static str {
        Self::LEVELS[self as usize].0
    }

    /// Returns how many drives an array needs to have the capacity of `data_disks` drives.
    pub fn disks_for(self, data_disks: usize) -> usize {
        match self {
            Self::Raid0 => data_disks,
            Self::Raid5 => data_disks + 1,
            Self::Raid10 => data_disks * 2,
        }
    }
}

/// How drives are combined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ArrayLayout {
    /// The drives in each array, including parity and mirrors.
    pub disks: usize,
    /// How much consecutive data goes to one drive.
    pub stripe_unit: Bytes,
    /// The RAID level of each array.
    pub raid: RaidLevel,
    /// The number of arrays. Whole stripes go to them in turn.
    pub arrays: usize,
    /// Whether each volume has arrays of its own. Otherwise volumes lie end to end on the same ones.
    pub separate_volumes: bool,
}

impl Default for ArrayLayout {
    fn default() -> Self {
        Self {
            disks: 1,
            stripe_unit: Bytes::KIB * 64,
            raid: RaidLevel::Raid0,
            arrays: 1,
            separate_volumes: false,
        }
    }
}

/// A request, and the number of the drive that it goes to.
pub type MemberRequest = (usize, IoRequest);

/// The drive requests that one array request turns into.
#[derive(Default)]
pub struct StripePlan {
    pub first_stage: Vec<MemberRequest>,
    /// RAID-5 writes, which wait until the reads in the first stage have completed.
    pub second_stage: Vec<MemberRequest>,
}

impl ArrayLayout {
    /// Checks that the options describe a possible array.
    pub fn check(&self) -> Result<()> {
        require!((1..=1024).contains(&self.disks), Setting, "--disks must be from 1 to 1024");
        require!((1..=1024).contains(&self.arrays), Setting, "--arrays must be from 1 to 1024");
        require!(
            self.raid != RaidLevel::Raid5 || self.disks >= 3,
            Setting,
            "RAID-5 needs --disks 3 or more"
        );
        let paired = self.raid != RaidLevel::Raid10 || self.disks.is_multiple_of(2);
        require!(paired, Setting, "RAID-10 needs an even number of --disks");
        let unit = self.stripe_unit;
        let whole_sectors =
            unit.0.is_multiple_of(Bytes::SECTOR.0) && (1..=1 << 40).contains(&unit.0);
        require!(whole_sectors, Setting, "--stripe must be a multiple of 512 bytes, up to 1TiB");
        Ok(())
    }

    /// Returns the number of drives that one volume is spread over.
    pub fn total_disks(&self) -> usize {
        self.disks * self.arrays
    }

    /// Returns how much data one stripe of one array holds.
    pub fn stripe_width(&self) -> Bytes {
        self.stripe_unit * self.data_disks()
    }

    fn data_disks(&self) -> u64 {
        match self.raid {
            RaidLevel::Raid0 => self.disks as u64,
            RaidLevel::Raid5 => self.disks as u64 - 1,
            RaidLevel::Raid10 => self.disks as u64 / 2,
        }
    }

    /// Returns the other drive of a mirrored pair.
    pub(super) fn mirror_of(&self, drive: usize) -> Option<usize> {
        (self.raid == RaidLevel::Raid10).then_some(drive ^ 1)
    }

    /// Returns the first drive of the array that holds a stripe, and the stripe's row in that array.
    fn locate_stripe(&self, stripe: u64) -> (usize, u64) {
        let arrays = self.arrays as u64;
        ((stripe % arrays) as usize * self.disks, stripe / arrays)
    }

    /// Returns which drive of an array holds a column of a row. The column after the data is the parity.
    fn member(&self, row: u64, column: u64) -> usize {
        let disks = self.disks as u64;
        match self.raid {
            RaidLevel::Raid0 => column as usize,
            RaidLevel::Raid10 => 2 * column as usize,
            RaidLevel::Raid5 => ((disks - row % disks + column) % disks) as usize,
        }
    }

    /// Returns the drive that holds the data at `offset`.
    pub(super) fn drive_at(&self, offset: Bytes) -> usize {
        let unit = offset.0 / self.stripe_unit.0;
        let (first_drive, row) = self.locate_stripe(unit / self.data_disks());
        first_drive + self.member(row, unit % self.data_disks())
    }

    /// Replaces the contents of `plan` with the drive requests for `request`.
    pub(super) fn plan(&self, request: IoRequest, plan: &mut StripePlan) {
        plan.first_stage.clear();
        plan.second_stage.clear();
        if request.kind == IoKind::Flush {
            // A recorded flush was observed on one drive, so it is replayed on one.
            let drive = self.drive_at(request.offset);
            let is_recorded = request.class == IoClass::Metadata;
            let drives = if is_recorded { drive..drive + 1 } else { 0..self.total_disks() };
            return plan.first_stage.extend(drives.map(|drive| (drive, request)));
        }

        let range = request.offset.0..(request.offset + request.size).0;
        if request.kind == IoKind::Discard {
            return self.plan_discard(range, request, plan);
        }

        self.plan_range(range, request, plan);
        if plan.first_stage.is_empty() {
            std::mem::swap(&mut plan.first_stage, &mut plan.second_stage);
        }
        // Once the old data has been read, the stripe is finished without further delay.
        for (_, write) in &mut plan.second_stage {
            if write.class == IoClass::Background {
                write.class = IoClass::Foreground;
            }
        }
    }

    /// A discard may cover terabytes, so its whole rows go to each drive as one request. As in Linux's
    /// md, RAID-5 discards nothing else, since that would invalidate the parity.
    fn plan_discard(&self, range: Range<u64>, request: IoRequest, plan: &mut StripePlan) {
        let row_size = self.stripe_width().0.saturating_mul(self.arrays as u64);
        let rows = range.start.div_ceil(row_size)..range.end / row_size;
        let mut edges = [range.clone(), 0..0];
        if !rows.is_empty() {
            edges = [range.start..rows.start * row_size, rows.end * row_size..range.end];
            let offset = self.stripe_unit * rows.start;
            let part = IoRequest { offset, size: self.stripe_unit * rows.end - offset, ..request };
            plan.first_stage.extend((0..self.total_disks()).map(|drive| (drive, part)));
        }
        if self.raid != RaidLevel::Raid5 {
            edges.into_iter().for_each(|edge| self.plan_range(edge, request, plan));
        }
    }

    fn plan_range(&self, mut range: Range<u64>, request: IoRequest, plan: &mut StripePlan) {
        let width = self.stripe_width().0;
        while !range.is_empty() {
            let start = range.start % width;
            let size = (range.end - range.start).min(width - start);
            self.plan_stripe(range.start / width, start..start + size, request, plan);
            range.start += size;
        }
    }

    /// Adds the requests for the bytes `range` of one stripe.
    fn plan_stripe(&self, stripe: u64, range: Range<u64>, whole: IoRequest, plan: &mut StripePlan) {
        let (first_drive, row) = self.locate_stripe(stripe);
        let unit = self.stripe_unit.0;
        let add = |stage: &mut Vec<MemberRequest>, column: u64, part: Range<u64>, kind: IoKind| {
            let drive = first_drive + self.member(row, column);
            let offset = Bytes(row * unit + part.start);
            let request = IoRequest { kind, offset, size: Bytes(part.end - part.start), ..whole };
            append(stage, drive, request);
            if let Some(mirror) = self.mirror_of(drive).filter(|_| kind != IoKind::Read) {
                append(stage, mirror, request);
            }
        };
        let part_of = |column: u64| {
            let within = |offset: u64| offset.saturating_sub(column * unit).min(unit);
            within(range.start)..within(range.end)
        };
        let StripePlan { first_stage, second_stage } = plan;
        let touched = range.start / unit..range.end.div_ceil(unit);
        if whole.kind != IoKind::Write || self.raid != RaidLevel::Raid5 {
            return touched
                .for_each(|column| add(first_stage, column, part_of(column), whole.kind));
        }

        // The new parity is computed from the rest of the stripe (reconstruct-write) or from the old
        // data and parity (read-modify-write), whichever takes fewer reads.
        let parity_column = self.data_disks();
        let touched_columns = touched.end - touched.start;
        let parity = if touched_columns == 1 { part_of(touched.start) } else { 0..unit };
        let rest = (0..parity_column).filter(|&column| part_of(column) != parity);
        if rest.clone().count() as u64 <= touched_columns {
            rest.for_each(|column| add(first_stage, column, parity.clone(), IoKind::Read));
        } else {
            touched
                .clone()
                .for_each(|column| add(first_stage, column, part_of(column), IoKind::Read));
            add(first_stage, parity_column, parity.clone(), IoKind::Read);
        }
        touched.for_each(|column| add(second_stage, column, part_of(column), IoKind::Write));
        add(second_stage, parity_column, parity, IoKind::Write);
    }
}

/// Adds a request to a stage, merging it into the drive's previous one if the two are adjacent.
fn append(stage: &mut Vec<MemberRequest>, drive: usize, request: IoRequest) {
    match stage.iter_mut().rev().find(|(other, _)| *other == drive) {
        Some((_, last)) if last.offset + last.size == request.offset => last.size += request.size,
        _ => stage.push((drive, request)),
    }
}
