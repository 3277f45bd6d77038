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

fn assert_near(time: Nanos, milliseconds: f64, within: f64) {
    assert!((time.as_millis() - milliseconds).abs() <= within, "{time:?} is not {milliseconds} ms");
}

#[test]
fn the_hp97560_turns_in_14_99_ms() {
    let mut hp = drive("hp97560:buffer=off");
    let first = hp.service_time(Nanos::ZERO, &read(5, 1));
    assert_near(hp.service_time(first, &read(5, 1)), 14.99, 0.005);
}

/// At 100,000 RPM a revolution is 0.6 ms, so the quickest of many tries is nearly all seek.
#[test]
fn its_seeks_follow_the_curve() {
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

/// The controller, the mean seek, half a revolution and eight sectors.
#[test]
fn random_reads_take_the_published_means() {
    let means = [
        ("hp97560", 2.2 + 12.8 + 7.5 + 1.67),
        ("rz56", 1.0 + 16.0 + 8.3 + 2.18),
        ("rz26", 1.6 + 10.5 + 5.56 + 1.56),
        ("hdd", 0.05 + 8.5 + 4.17 + 0.02),
    ];
    for (name, milliseconds) in means {
        let (device, mut random) =
            (DiskSpec::parse(name).unwrap().drive.unwrap(), rand_pcg::Pcg64Mcg::seed_from_u64(1));
        let (mut drive, sectors) = (drive(name), device.capacity.unwrap().0 / 512 - 8);
        let end = (0..20_000).fold(Nanos::ZERO, |now, _| {
            now + drive.service_time(now, &read(random.random_range(0..sectors), 8))
        });
        assert_near(Nanos(end.0 / 20_000), milliseconds, 0.3);
        assert_near(device.typical_access, milliseconds, 0.1);
    }
}

#[test]
fn skew_covers_a_head_switch_and_the_buffer_serves_a_stream() {
    let mut hp = drive("hp97560:controller=0");
    // Two tracks, and the 8 sectors of skew between them.
    let first = hp.service_time(Nanos::ZERO, &read(0, 2 * TRACK));
    assert_near(first, 14.9925 * (2.0 + 8.0 / 72.0), 0.001);
    // 8 KiB that was read ahead moves at the bus's 10 MB/s.
    assert_near(hp.service_time(first + MS * 100, &read(2 * TRACK, 16)), 0.8192, 0.001);
}

/// A reader that is slower than the platter fills the buffer again and again. Each 8 KiB still
/// moves at the bus's 10 MB/s, far past the 128 KiB that the first read brought.
#[test]
fn read_ahead_goes_on_after_a_hit() {
    let mut hp = drive("hp97560:controller=0");
    hp.service_time(Nanos::ZERO, &read(0, 16));
    for index in 1..100 {
        assert_near(hp.service_time(MS * 100 * index, &read(16 * index, 16)), 0.8192, 0.001);
    }
}

/// After the hit at 100 ms the drive goes back for more, which takes a while. What it has already
/// is served meanwhile.
#[test]
fn a_hit_does_not_wait_for_the_read_ahead() {
    let mut hp = drive("hp97560:controller=0");
    hp.service_time(Nanos::ZERO, &read(0, 16));
    let hit = hp.service_time(MS * 100, &read(16, 16));
    assert_near(hp.service_time(MS * 100 + hit, &read(32, 16)), 0.8192, 0.001);
}

/// Eight sectors pass in 0.02 ms, and a revolution takes 8.33.
#[test]
fn a_write_streams_on_only_if_it_was_queued() {
    let second_write = |was_queued| {
        let (mut hdd, write) =
            (drive("hdd"), |sector| IoRequest { kind: IoKind::Write, ..read(sector, 8) });
        let end = hdd.service_time(Nanos::ZERO, &write(0));
        hdd.service_time(end, &IoRequest { was_queued, ..write(8) })
    };
    assert_near(second_write(true), 0.05 + 0.02, 0.001);
    assert_near(second_write(false), 8.333 + 0.02, 0.001);
}

fn all_at_once(disk: &str, blocks: impl IntoIterator<Item = u64>) -> Nanos {
    timing(&TraceBuilder::of_reads(1 << 20, Nanos::ZERO, blocks).run(&on(disk), "lru", 10_000))
        .elapsed
}

#[test]
fn flash_is_limited_by_channels_or_by_bandwidth() {
    assert_near(all_at_once("ssd:read=1ms:channels=8:bandwidth=1PB", 0..80), 10.0, 0.001);
    assert_near(all_at_once("ssd:read=0:bandwidth=4096KB", 0..80), 80.0, 0.001);
    assert_eq!(all_at_once("parallel", 0..80), Nanos(8_900_000));
}

#[test]
fn queues_take_their_order() {
    let order = |queue_order| {
        let (mut queue, mut head) = (Elevator::new(queue_order, None), Bytes::SECTOR * 53);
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

/// A stream keeps the 10 ms disk busy for 3 s, always just ahead of the head. The read below it
/// comes at 5 ms, is overdue from 505, and is served from 510 to 520.
#[test]
fn a_read_below_a_stream_waits_until_its_deadline() {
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
fn demand_may_overtake_a_prefetch() {
    let stall = |disk| {
        timing(&TraceBuilder::of_reads(100, Nanos::ZERO, [0, 50]).run(&on(disk), "obl", 10))
            .times
            .stall
    };
    assert_eq!(["fixed", "fixed:demand-first=on"].map(stall), [MS * (20 + 60), MS * (20 + 40)]);
}

/// Reads, writes and milliseconds for one request to five disks with a stripe unit of one block.
fn on_array(raid: RaidLevel, op: BlockOp, blocks: u64) -> (u64, u64, u64) {
    let mut plan = on("fixed");
    plan.settings.array =
        ArrayLayout { disks: 5, stripe_unit: BLOCK, raid, ..ArrayLayout::default() };
    plan.settings.writes = crate::replay::WritePolicy::known("through");
    let outcome = TraceBuilder::new(100).request(op, 0, blocks).run(&plan, "lru", 100);
    (outcome.traffic.reads, outcome.traffic.writes, timing(&outcome).elapsed.0 / MS.0)
}

#[test]
fn stripes_work_at_once_and_raid_5_pays_for_small_writes() {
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
    // All four blocks lie on the first pair, which serves two at a time.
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
fn a_fit_recovers_the_disk_that_made_the_latencies() {
    let (mut trace, mut random, mut next) =
        (TraceBuilder::new(1 << 20), rand_pcg::Pcg64Mcg::seed_from_u64(1), 0);
    for _ in 0..1000 {
        let (jumps, blocks) = (random.random_bool(0.5), random.random_range(1..=256));
        let first = if jumps { random.random_range(0..1 << 19) } else { next };
        // 1 ms, 10 more for each MiB, and 5 more for a jump.
        trace
            .request(BlockOp::Read, first, blocks)
            .lasting(MS + Nanos(MS.0 * 10 * blocks / 256) + MS * 5 * u64::from(jumps))
            .after(MS);
        next = first + blocks;
    }
    let mut fitter = DiskFitter::default();
    fitter.push(&trace.events, &trace.catalog);
    let fit = fitter.finish().unwrap();
    assert!(fit.held_out_requests == 200 && fit.median_error < 0.001, "{fit:?}");
    let params = DiskSpec::parse("measured").unwrap().fitted(&fit).unwrap().params;
    for (name, milliseconds) in
        [("read", 1.0), ("read-size", 10.0), ("read-jump", 5.0), ("read-distance", 0.0)]
    {
        assert_near(params.duration(name).unwrap(), milliseconds, 0.01);
    }
}
