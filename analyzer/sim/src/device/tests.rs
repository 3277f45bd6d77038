//! The drive models, the scheduler, RAID and the disk fitter, on cases worked out by hand.

use super::elevator::{Elevator, QueueOrder};
use super::*;
use crate::testing::{BLOCK, MS, TraceBuilder, on, timing};
use forecache_formats::{BlockOp, Bytes, Nanos};
use rand::{Rng, SeedableRng};

const TRACK: u64 = 72;
const CYLINDER: u64 = 19 * TRACK;

fn drive(text: &str) -> Box<dyn ServiceTime> {
    (DiskSpec::parse(text).unwrap().drive.unwrap().new_state)().unwrap()
}

fn read(sector: u64, sectors: u64) -> IoRequest {
    IoRequest {
        offset: Bytes::SECTOR * sector,
        size: Bytes::SECTOR * sectors,
        ..IoRequest::default()
    }
}

fn assert_near(time: Nanos, milliseconds: f64, tolerance: f64) {
    assert!(
        (time.as_millis() - milliseconds).abs() <= tolerance,
        "{time:?} is not {milliseconds} ms"
    );
}

#[test]
fn an_hp97560_revolution_takes_14_99_ms() {
    let mut hp = drive("hp97560:buffer=off");
    let first = hp.service_time(Nanos::ZERO, &read(5, 1));
    assert_near(hp.service_time(first, &read(5, 1)), 14.99, 0.005);
}

/// At 100,000 RPM a revolution is 0.6 ms, so the fastest of many tries is almost all seek time.
#[test]
fn hp97560_seeks_follow_the_published_curve() {
    let seek = |cylinders: u64| {
        let tries = (0..600).map(|start| {
            drive("hp97560:rpm=100000:controller=0:bus=1PB")
                .service_time(Nanos::MICROSECOND * start, &read(cylinders * CYLINDER, 1))
        });
        tries.min().unwrap()
    };
    for (cylinders, milliseconds) in
        [(1, 3.64), (100, 3.24 + 4.0), (383, 8.0 + 3.064), (1961, 8.0 + 15.688)]
    {
        assert_near(seek(cylinders), milliseconds, 0.01);
    }
}

/// Each mean is the sum of the controller overhead, the mean seek, half a revolution, and the
/// transfer of eight sectors.
#[test]
fn random_reads_have_the_published_mean_latency() {
    let means = [
        ("hp97560", 2.2 + 12.8 + 7.5 + 1.67),
        ("rz56", 1.0 + 16.0 + 8.3 + 2.18),
        ("rz26", 1.6 + 10.5 + 5.56 + 1.56),
        ("hdd", 0.05 + 8.5 + 4.17 + 0.02),
    ];
    for (name, milliseconds) in means {
        let device = DiskSpec::parse(name).unwrap().drive.unwrap();
        let sectors = device.capacity.unwrap().0 / 512 - 8;
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        let mut drive = drive(name);

        let end = (0..20_000).fold(Nanos::ZERO, |now, _| {
            now + drive.service_time(now, &read(random.random_range(0..sectors), 8))
        });
        assert_near(Nanos(end.0 / 20_000), milliseconds, 0.3);
        assert_near(device.typical_access, milliseconds, 0.1);
    }
}

#[test]
fn track_skew_hides_a_head_switch_and_the_drive_cache_serves_sequential_reads() {
    let mut hp = drive("hp97560:controller=0");
    // Two tracks, and the 8 sectors of skew between them.
    let first = hp.service_time(Nanos::ZERO, &read(0, 2 * TRACK));
    assert_near(first, 14.9925 * (2.0 + 8.0 / 72.0), 0.001);
    // 8 KiB that was read ahead is transferred at the bus's 10 MB/s.
    assert_near(hp.service_time(first + MS * 100, &read(2 * TRACK, 16)), 0.8192, 0.001);
}

/// When the reader is slower than the platter, the drive keeps refilling its cache. Each 8 KiB is
/// transferred at the bus's 10 MB/s, far past the 128 KiB that the first read cached.
#[test]
fn read_ahead_continues_after_a_hit() {
    let mut hp = drive("hp97560:controller=0");
    hp.service_time(Nanos::ZERO, &read(0, 16));
    for index in 1..100 {
        assert_near(hp.service_time(MS * 100 * index, &read(16 * index, 16)), 0.8192, 0.001);
    }
}

/// After the hit at 100 ms, the drive resumes its read-ahead, which takes time. Data that is already
/// in its cache is served in the meantime.
#[test]
fn a_hit_does_not_wait_for_the_read_ahead() {
    let mut hp = drive("hp97560:controller=0");
    hp.service_time(Nanos::ZERO, &read(0, 16));
    let hit = hp.service_time(MS * 100, &read(16, 16));
    assert_near(hp.service_time(MS * 100 + hit, &read(32, 16)), 0.8192, 0.001);
}

/// Eight sectors pass under the head in 0.02 ms, and a revolution takes 8.33 ms.
#[test]
fn a_sequential_write_avoids_a_revolution_only_if_it_was_queued() {
    let second_write = |was_queued| {
        let mut hdd = drive("hdd");
        let write = |sector| IoRequest { kind: IoKind::Write, ..read(sector, 8) };
        let end = hdd.service_time(Nanos::ZERO, &write(0));
        hdd.service_time(end, &IoRequest { was_queued, ..write(8) })
    };
    assert_near(second_write(true), 0.05 + 0.02, 0.001);
    assert_near(second_write(false), 8.333 + 0.02, 0.001);
}

/// Returns the time to serve one-block reads that all arrive together.
fn burst_time(disk: &str, blocks: impl IntoIterator<Item = u64>) -> Nanos {
    timing(&TraceBuilder::of_reads(1 << 20, Nanos::ZERO, blocks).run(&on(disk), "lru", 10_000))
        .elapsed
}

#[test]
fn flash_is_limited_by_channels_or_by_bandwidth() {
    assert_near(burst_time("ssd:read=1ms:channels=8:bandwidth=1PB", 0..80), 10.0, 0.001);
    assert_near(burst_time("ssd:read=0:bandwidth=4096KB", 0..80), 80.0, 0.001);
    assert_eq!(burst_time("parallel", 0..80), Nanos(8_900_000));
}

#[test]
fn each_scheduler_serves_requests_in_its_order() {
    let order = |queue_order| {
        let mut queue = Elevator::new(queue_order, None);
        let mut head = Bytes::SECTOR * 53;
        [98, 183, 37, 122, 14, 124, 65, 67]
            .into_iter()
            .for_each(|sector| queue.push(read(sector, 0), Nanos::ZERO));
        std::iter::from_fn(|| {
            queue
                .pop(head, Nanos::ZERO)
                .map(|request| std::mem::replace(&mut head, request.offset))
                .map(|_| head.0 / 512)
        })
        .collect::<Vec<_>>()
    };
    assert_eq!(order(QueueOrder::Fifo), [98, 183, 37, 122, 14, 124, 65, 67]);
    assert_eq!(order(QueueOrder::Cscan), [65, 67, 98, 122, 124, 183, 14, 37]);
    assert_eq!(order(QueueOrder::Sstf), [65, 67, 37, 14, 98, 122, 124, 183]);
}

/// A sequential stream keeps the 10 ms disk busy for 3 s, always just ahead of the head. A read at a
/// lower LBA arrives at 5 ms, passes its deadline at 505 ms, and is served from 510 to 520 ms.
#[test]
fn a_read_behind_a_sequential_stream_waits_until_its_deadline() {
    let mut trace = TraceBuilder::new(1000);
    trace.request(BlockOp::Read, 100, 1).request(BlockOp::Read, 101, 1).after(MS * 5);
    trace.process(2).request(BlockOp::Read, 0, 1).process(1);
    (102..400).for_each(|block| _ = trace.request(BlockOp::Read, block, 1).after(MS * 10));
    let wait = |deadline| {
        let mut plan = on(&format!("fixed:access=10ms:queue=cscan:deadline={deadline}"));
        plan.settings.by_process = true;
        trace.run(&plan, "lru", 1000).processes[crate::workload::ProcessId(1)].times.stall
    };
    assert_eq!(["500ms", "off"].map(wait), [MS * 515, MS * 3005]);
}

#[test]
fn a_demand_read_can_overtake_a_queued_prefetch() {
    let stall = |disk| {
        timing(&TraceBuilder::of_reads(100, Nanos::ZERO, [0, 50]).run(&on(disk), "obl", 10))
            .times
            .stall
    };
    assert_eq!(["fixed", "fixed:demand-first=on"].map(stall), [MS * (20 + 60), MS * (20 + 40)]);
}

/// Sends one request to an array of five drives with a stripe unit of one block. Returns the number
/// of drive reads, the number of drive writes, and the elapsed milliseconds.
fn on_array(raid: RaidLevel, op: BlockOp, blocks: u64) -> (u64, u64, u64) {
    let mut plan = on("fixed");
    plan.settings.array =
        ArrayLayout { disks: 5, stripe_unit: BLOCK, raid, ..ArrayLayout::default() };
    plan.settings.writes = crate::replay::WritePolicy::known("through");
    let outcome = TraceBuilder::new(100).request(op, 0, blocks).run(&plan, "lru", 100);
    (outcome.traffic.reads, outcome.traffic.writes, timing(&outcome).elapsed.0 / MS.0)
}

#[test]
fn striped_drives_work_in_parallel_and_raid_5_has_a_small_write_penalty() {
    assert_eq!(on_array(RaidLevel::Raid0, BlockOp::Read, 10), (5, 0, 20));
    assert_eq!(on_array(RaidLevel::Raid0, BlockOp::Write, 1), (0, 1, 20));
    assert_eq!(on_array(RaidLevel::Raid5, BlockOp::Write, 1), (2, 2, 40));
    assert_eq!(on_array(RaidLevel::Raid5, BlockOp::Write, 3), (1, 4, 40));
    assert_eq!(on_array(RaidLevel::Raid5, BlockOp::Write, 4), (0, 5, 20));
}

#[test]
fn mirrors_share_the_reads_and_both_take_each_write() {
    let mut plan = on("fixed");
    plan.settings.array =
        ArrayLayout { disks: 4, stripe_unit: BLOCK, raid: RaidLevel::Raid10, ..Default::default() };
    // All four blocks are on the first mirrored pair, which serves two reads at a time.
    let reads = TraceBuilder::of_reads(100, Nanos::ZERO, [0, 10, 20, 30]).run(&plan, "lru", 100);
    assert_eq!((reads.traffic.reads, timing(&reads).elapsed), (4, MS * 40));
    plan.settings.writes = crate::replay::WritePolicy::known("through");
    for (blocks, writes) in [(1, 2), (6, 4)] {
        let outcome =
            TraceBuilder::new(100).request(BlockOp::Write, 0, blocks).run(&plan, "lru", 100);
        let traffic = outcome.traffic;
        assert_eq!(
            (traffic.reads, traffic.writes, traffic.write_bytes, timing(&outcome).elapsed),
            (0, writes, BLOCK * 2 * blocks, MS * 20)
        );
    }
}

#[test]
fn a_fit_recovers_the_model_that_generated_the_latencies() {
    let mut trace = TraceBuilder::new(1 << 20);
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    let mut next = 0;
    for _ in 0..1000 {
        let jumps = random.random_bool(0.5);
        let blocks = random.random_range(1..=256);
        let first = if jumps { random.random_range(0..1 << 19) } else { next };
        // The latency is 1 ms, plus 10 ms for each MiB, plus 5 ms if the read is not sequential.
        trace
            .request(BlockOp::Read, first, blocks)
            .lasting(MS + Nanos(MS.0 * 10 * blocks / 256) + MS * 5 * u64::from(jumps))
            .after(MS);
        next = first + blocks;
    }

    let mut fitter = DiskFitter::default();
    fitter.push(&trace.events, &trace.catalog);
    let fit = fitter.finish().unwrap();
    assert!(fit.result.held_out_requests == 200 && fit.result.median_error < 0.001, "{fit:?}");
    let params = DiskSpec::parse("measured").unwrap().fitted(&fit).unwrap().params;
    for (name, milliseconds) in
        [("read", 1.0), ("read-size", 10.0), ("read-jump", 5.0), ("read-distance", 0.0)]
    {
        assert_near(params.duration(name).unwrap(), milliseconds, 0.01);
    }
}

/// Three drives with a stripe unit of 1 KiB, and a discard from 1 KiB to just past 6 TiB. Each result
/// is a drive, an offset and a size in KiB.
#[test]
fn a_huge_discard_is_a_few_requests() {
    const KIB_IN_TIB: u64 = 1 << 30;
    let discards = |raid| {
        let layout = ArrayLayout { disks: 3, stripe_unit: Bytes::KIB, raid, ..Default::default() };
        let size = Bytes::KIB * 6 * KIB_IN_TIB;
        let request = IoRequest { kind: IoKind::Discard, offset: Bytes::KIB, size, ..read(0, 0) };
        let mut plan = raid_layout::StripePlan::default();
        layout.plan(request, &mut plan);
        let parts = plan.first_stage.iter();
        parts.map(|(drive, it)| (*drive, it.offset.0 >> 10, it.size.0 >> 10)).collect::<Vec<_>>()
    };
    // A row holds 3 KiB. Row 0 loses its last two units, and the row at 2 TiB its first.
    let rows = 2 * KIB_IN_TIB - 1;
    let striped = [(0, 1, rows + 1), (1, 1, rows), (2, 1, rows), (1, 0, 1), (2, 0, 1)];
    assert_eq!(discards(RaidLevel::Raid0), striped);
    // A row holds 2 KiB of data, and the two partial rows are left alone.
    assert_eq!(discards(RaidLevel::Raid5), [0, 1, 2].map(|drive| (drive, 1, 3 * KIB_IN_TIB - 1)));
}
