//! Hard disks: a seek curve, rotational position, track and cylinder skew, and a read-ahead buffer.
//!
//! The structure is that of Ruemmler and Wilkes 1994. Every track is the same length, so there are
//! no zones, and there are no spare sectors.

use super::drive::{BuildDrive, round_to_nanos, transfer_time};
use super::{DriveModel, IoKind, IoRequest, SCHEDULER_PARAMS, ServiceTime};
use crate::base::spec::{Entry, Param, Params, param};
use crate::base::{Result, require};
use forecache_formats::{Bytes, Nanos};
use std::collections::VecDeque;
use std::ops::Range;
use strength_reduce::StrengthReducedU64 as Divisor;

const fn geometry(defaults: [&'static str; 12]) -> [Param; 12] {
    [
        param("cylinders", defaults[0], "cylinders"),
        param("heads", defaults[1], "tracks in a cylinder"),
        param("sectors", defaults[2], "sectors of 512 bytes in a track"),
        param("rpm", defaults[3], "revolutions per minute"),
        param(
            "head-switch",
            defaults[4],
            "the time to switch to another track of the same cylinder",
        ),
        param("controller", defaults[5], "the controller overhead of every request"),
        param(
            "track-skew",
            defaults[6],
            "the skew between tracks, in sectors; auto covers a head switch",
        ),
        param(
            "cylinder-skew",
            defaults[7],
            "the skew between cylinders, in sectors; auto covers the seek",
        ),
        param("buffer", defaults[8], "how far the drive reads ahead, or off"),
        param("segments", defaults[9], "the number of segments in the read-ahead buffer"),
        param("bus", defaults[10], "the throughput of the host interface, in bytes per second"),
        param(
            "stream-writes",
            defaults[11],
            "whether a queued sequential write avoids waiting a revolution",
        ),
    ]
}

const fn seeks(shortest: &'static str, mean: &'static str) -> [Param; 2] {
    [
        param("seek-min", shortest, "the track-to-track seek time"),
        param("seek", mean, "the mean random seek time"),
    ]
}

const fn settling(default: &'static str) -> Param {
    param("write-settle", default, "the extra settling time after a seek that precedes a write")
}

const CSCAN: Param = param("queue", "cscan", SCHEDULER_PARAMS[1].help);

pub const HP97560: Entry<BuildDrive> = Entry {
    name: "hp97560",
    summary: "The 1.3 GB HP 97560 of Tomkins, Patterson and Gibson 1997",
    source: "Ruemmler and Wilkes 1994, by way of secondary sources",
    params: &[
        &geometry([
            "1962", "19", "72", "4002", "1.6ms", "2.2ms", "8", "18", "128KiB", "1", "10MB", "off",
        ]),
        &[
            param(
                "seek-base",
                "3.24ms",
                "a short seek of d cylinders takes this + seek-root x sqrt(d)",
            ),
            param("seek-root", "0.4ms", "see seek-base"),
            param("seek-boundary", "383", "the distance in cylinders from which a seek is long"),
            param("long-seek-base", "8ms", "a long seek takes this + long-seek-slope x d"),
            param("long-seek-slope", "8us", "see long-seek-base"),
            settling("0"),
            CSCAN,
        ],
        SCHEDULER_PARAMS,
    ],
    build: |params| {
        let time = |name| params.duration(name).map(|time| time.0 as f64);
        let curve = SeekCurve {
            base: time("seek-base")?,
            root: time("seek-root")?,
            boundary: params.number("seek-boundary", 1..=u64::MAX)?,
            long_base: time("long-seek-base")?,
            long_slope: time("long-seek-slope")?,
        };
        build(params, curve)
    },
};

pub const RZ56: Entry<BuildDrive> = Entry {
    name: "rz56",
    summary: "The 665 MB DEC RZ56",
    source: "Cao et al. 1996 for size, mean seek, rotation and rate; the rest is the project's own",
    params: &[
        &geometry([
            "1420", "15", "61", "3614", "1ms", "1ms", "auto", "auto", "64KiB", "1", "4MB", "off",
        ]),
        &seeks("4ms", "16ms"),
        &[settling("0")],
        SCHEDULER_PARAMS,
    ],
    build: from_mean_seek,
};

pub const RZ26: Entry<BuildDrive> = Entry {
    name: "rz26",
    summary: "The 1.05 GB DEC RZ26",
    source: "DEC's geometry, the mean seek of Cao et al. 1996, and a drive that Ganger et al. measured",
    params: &[
        &geometry([
            "2570", "14", "57", "5400", "1ms", "1.6ms", "auto", "auto", "64KiB", "1", "7MB", "off",
        ]),
        &seeks("2.6ms", "10.5ms"),
        &[settling("1ms")],
        SCHEDULER_PARAMS,
    ],
    build: from_mean_seek,
};

pub const HDD: Entry<BuildDrive> = Entry {
    name: "hdd",
    summary: "A current 4 TB drive at 7,200 RPM",
    source: "The project's own round figures for the class",
    params: &[
        &geometry([
            "287224", "8", "3400", "7200", "0.6ms", "50us", "auto", "auto", "1MiB", "16", "600MB",
            "on",
        ]),
        &seeks("0.8ms", "8.5ms"),
        &[settling("0"), CSCAN],
        SCHEDULER_PARAMS,
    ],
    build: from_mean_seek,
};

/// Seek time in nanoseconds as a function of distance: a square root for short seeks, linear for long.
#[derive(Clone, Copy)]
struct SeekCurve {
    base: f64,
    root: f64,
    boundary: u64,
    long_base: f64,
    long_slope: f64,
}

impl SeekCurve {
    fn time(&self, cylinders: u64) -> Nanos {
        let time = match cylinders {
            0 => 0.0,
            short if short < self.boundary => self.base + self.root * (short as f64).sqrt(),
            long => self.long_base + self.long_slope * long as f64,
        };
        round_to_nanos(time)
    }

    /// The mean over two random cylinders. Their distance, as a fraction x of all, has density 2 (1 - x).
    fn mean(&self, cylinders: u64) -> Nanos {
        const STEPS: u32 = 2000;
        let shares = (0..STEPS).map(|step| (f64::from(step) + 0.5) / f64::from(STEPS));
        let weighted = shares
            .map(|x| 2.0 * (1.0 - x) * self.time((x * cylinders as f64).round() as u64).0 as f64);
        Nanos((weighted.sum::<f64>() / f64::from(STEPS)) as u64)
    }
}

/// Fits `base + root x sqrt(d)`. Over C cylinders the mean of sqrt(d) is 8/15 sqrt(C).
fn from_mean_seek(params: &Params) -> Result<Option<DriveModel>> {
    let shortest = params.duration("seek-min")?;
    let mean = params.duration("seek")?;
    require!(shortest <= mean, Setting, "seek-min is above the mean seek; lower it too");
    let cylinders: u64 = params.number("cylinders", 16..=1 << 24)?;
    let root = (mean - shortest).0 as f64 / (8.0 / 15.0 * (cylinders as f64).sqrt() - 1.0);
    let base = shortest.0 as f64 - root;
    build(params, SeekCurve { base, root, boundary: u64::MAX, long_base: 0.0, long_slope: 0.0 })
}

fn build(params: &Params, seek: SeekCurve) -> Result<Option<DriveModel>> {
    let drive = HardDisk::new(params, seek)?;
    let typical = drive.controller
        + seek.mean(drive.cylinders)
        + Nanos(drive.revolution.0 / 2)
        + drive.time_of(8);
    let capacity = Some(Bytes::SECTOR * (drive.cylinders * drive.heads * drive.sectors));
    Ok(Some(DriveModel { capacity, ..DriveModel::new(drive, 1, typical) }))
}

#[derive(Clone)]
struct HardDisk {
    cylinders: u64,
    heads: u64,
    sectors: u64,
    revolution: Nanos,
    /// `heads`, `sectors` and `revolution` as fast divisors. An access divides by them about twenty times.
    divisors: [Divisor; 3],
    seek: SeekCurve,
    head_switch: Nanos,
    write_settle: Nanos,
    controller: Nanos,
    /// The sector times that pass between the end of one track and the start of the next.
    track_gap: u64,
    cylinder_gap: u64,
    buffer_sectors: u64,
    max_segments: usize,
    bus: Bytes,
    stream_writes: bool,
    /// The sector after the last that the head passed over, and when it got there.
    head: (u64, Nanos),
    /// When the arm reaches the track of `head`.
    arm_settled: Nanos,
    /// What the head has been doing since.
    activity: HeadActivity,
    /// Buffered sectors, oldest first. While reading ahead, the last is still growing.
    segments: VecDeque<Range<u64>>,
}

#[derive(Clone, Copy, PartialEq)]
enum HeadActivity {
    Idle,
    Wrote,
    ReadingUntil(u64),
}

impl HardDisk {
    fn new(params: &Params, seek: SeekCurve) -> Result<Self> {
        let sectors = params.number("sectors", 1..=1 << 16)?;
        let revolution = Nanos((60e9 / params.number::<f64>("rpm", 60.0..=1e5)?).round() as u64);
        let head_switch = params.duration("head-switch")?;
        // A skew that is too small for the head to move in costs whole revolutions.
        let gap = |name, moving: Nanos| -> Result<u64> {
            let needed = (moving.0 * sectors).div_ceil(revolution.0);
            let skew =
                params.unless(name, "auto", |params, name| params.number(name, 0..=sectors))?;
            Ok(skew.map_or(needed, |skew| {
                skew + needed.saturating_sub(skew).next_multiple_of(sectors)
            }))
        };
        let heads = params.number("heads", 1..=256)?;
        Ok(Self {
            divisors: [heads, sectors, revolution.0].map(Divisor::new),
            cylinders: params.number("cylinders", 16..=1 << 24)?,
            heads,
            track_gap: gap("track-skew", head_switch)?,
            cylinder_gap: gap("cylinder-skew", seek.time(1))?,
            controller: params.duration("controller")?,
            write_settle: params.duration("write-settle")?,
            buffer_sectors: params.unless("buffer", "off", Params::bytes)?.unwrap_or_default().0
                / Bytes::SECTOR.0,
            max_segments: params.number("segments", 1..=256)?,
            bus: params.bytes("bus")?,
            stream_writes: params.switch("stream-writes")?,
            head: (0, Nanos::ZERO),
            arm_settled: Nanos::ZERO,
            activity: HeadActivity::Idle,
            segments: VecDeque::new(),
            sectors,
            revolution,
            seek,
            head_switch,
        })
    }

    /// Returns when a sequential read of the whole disk would reach a sector, in sector times. Modulo
    /// the length of a track, this is the sector's rotational position.
    fn slot(&self, sector: u64) -> u64 {
        let [heads, sectors, _] = self.divisors;
        let track = sector / sectors;
        let cylinder = track / heads;
        sector + (track - cylinder) * self.track_gap + cylinder * self.cylinder_gap
    }

    fn time_of(&self, slots: u64) -> Nanos {
        Nanos((self.revolution * slots).0 / self.divisors[1])
    }

    /// Returns the time to transfer the sectors `from..end` when the head has just passed `from - 1`.
    fn sequential_time(&self, from: u64, end: u64) -> Nanos {
        let passed = |end: u64| end.checked_sub(1).map_or(0, |last| self.slot(last) + 1);
        self.time_of(passed(end) - passed(from))
    }

    /// Advances the read-ahead, and so the head and the newest segment, to `now`.
    fn read_ahead(&mut self, now: Nanos) {
        let HeadActivity::ReadingUntil(limit) = self.activity else { return };
        let (from, since) = self.head;
        let full_at = since + self.sequential_time(from, limit);
        if full_at <= now {
            self.head = (limit, full_at);
            self.activity = HeadActivity::Idle;
            return self.segments.back_mut().into_iter().for_each(|growing| growing.end = limit);
        }

        // A binary search for the last sector read. Ignoring the gaps between tracks gives an upper bound.
        let mut reached = from;
        let mut too_far =
            (limit + 1).min(from + ((now - since) * self.sectors).0 / self.divisors[2] + 2);
        let mut probe = too_far.saturating_sub(2);
        while reached + 1 < too_far {
            probe = probe.clamp(reached + 1, too_far - 1);
            if since + self.sequential_time(from, probe) <= now {
                reached = probe;
            } else {
                too_far = probe;
            }
            probe = reached.midpoint(too_far);
        }
        self.head = (reached, since + self.sequential_time(from, reached));
        if let Some(growing) = self.segments.back_mut() {
            growing.end = reached;
        }
    }

    /// Seeks, waits for sector `first` to rotate under the head, and transfers up to `end`.
    fn access(&mut self, now: Nanos, first: u64, end: u64) -> Nanos {
        let [heads, sectors, revolution] = self.divisors;
        let from = self.head.0.saturating_sub(1) / sectors;
        let to = first / sectors;
        let seek = self.seek.time((from / heads).abs_diff(to / heads));
        let settles = self.activity == HeadActivity::Wrote && seek > Nanos::ZERO;
        let seek = seek + if settles { self.write_settle } else { Nanos::ZERO };
        let moving = if from == to { Nanos::ZERO } else { seek.max(self.head_switch) };
        let ready = now.max(self.arm_settled) + moving;
        self.arm_settled = ready;

        let slot = self.slot(first);
        let angle = self.time_of(slot % sectors).0;
        let turned = ready.0 % revolution;
        let rotation = Nanos(angle + self.revolution.0 * u64::from(angle < turned) - turned);
        let stays_on_track = end <= (to + 1) * self.sectors;
        let slots = if stays_on_track { end - first } else { self.slot(end - 1) + 1 - slot };
        self.head = (end, ready + rotation + self.time_of(slots));
        self.head.1
    }

    fn read(&mut self, now: Nanos, first: u64, end: u64) -> Nanos {
        if self.buffer_sectors == 0 {
            self.activity = HeadActivity::Idle;
            return self.access(now, first, end);
        }
        let limit = end + self.buffer_sectors;
        if let (HeadActivity::ReadingUntil(old_limit), Some(growing)) =
            (self.activity, self.segments.back_mut())
            && (growing.start..=old_limit).contains(&first)
        {
            // The sectors that the host has consumed make room to read further ahead.
            growing.start = first;
            self.activity = HeadActivity::ReadingUntil(limit.max(old_limit));
            let (reached, since) = self.head;
            return if end <= reached { now } else { since + self.sequential_time(reached, end) };
        }

        // A range check with one comparison, because two would cause branch mispredictions.
        let holds = |segment: &Range<u64>| {
            first.wrapping_sub(segment.start) < segment.end.saturating_sub(segment.start)
        };
        let holder = self.segments.iter().position(holds);
        if let Some(index) = holder.filter(|&index| end <= self.segments[index].end) {
            let next = self.segments[index].end;
            if next < limit && !matches!(self.activity, HeadActivity::ReadingUntil(_)) {
                self.segments.remove(index);
                self.segments.push_back(first..next);
                self.activity = HeadActivity::ReadingUntil(limit);
                self.head =
                    (next, self.access(now, next, next + 1) - self.sequential_time(next, next + 1));
            }
            return now;
        }
        let buffered =
            holder.and_then(|index| self.segments.remove(index)).map_or(first, |held| held.end);
        if self.segments.len() == self.max_segments {
            self.segments.pop_front();
        }
        self.segments.push_back(first..end);
        self.activity = HeadActivity::ReadingUntil(limit);
        self.access(now, buffered, end)
    }

    fn write(&mut self, now: Nanos, first: u64, end: u64, was_queued: bool) -> Nanos {
        self.segments.retain(|segment| (segment.end <= first) | (end <= segment.start));
        let continues = self.activity == HeadActivity::Wrote && self.head.0 == first;
        self.activity = HeadActivity::Wrote;
        // A write that was not already queued arrives too late, and misses its sector.
        if continues && was_queued && self.stream_writes {
            self.head = (end, now + self.sequential_time(first, end));
            return self.head.1;
        }
        self.access(now, first, end)
    }
}

impl ServiceTime for HardDisk {
    fn service_time(&mut self, now: Nanos, request: &IoRequest) -> Nanos {
        let start = now + self.controller;
        self.read_ahead(start);
        let first = request.offset.0 / Bytes::SECTOR.0;
        let end = (request.offset + request.size).0.div_ceil(Bytes::SECTOR.0);
        let media_done = if request.kind == IoKind::Write {
            self.write(start, first, end, request.was_queued)
        } else {
            self.read(start, first, end)
        };
        media_done.max(start + transfer_time(request.size, self.bus)) - now
    }
}
