//! Small traces on which a simulator can easily go wrong, each with its expected result.

use crate::*;

const PAGE: u64 = 4096;

/// The time in seconds, the operation, the offset and the size.
type MsrRow = (f64, &'static str, u64, u64);

/// Builds an MSR trace in which every request has a latency of `latency` ticks of 100 ns.
fn msr(rows: impl IntoIterator<Item = MsrRow>, latency: u64) -> String {
    let line = |(time, op, offset, size): MsrRow| {
        let ticks = 128_166_372_000_000_000 + (time * 1e7).round() as u64;
        format!("{ticks},h,0,{op},{offset},{size},{latency}\n")
    };
    rows.into_iter().map(line).collect()
}

/// Builds an strace log from calls, each with its pid and its time in seconds.
fn strace<'a>(calls: impl IntoIterator<Item = (u32, f64, &'a str)>) -> String {
    let line = |(pid, time, call)| format!("{pid} {:.6} {call} <0.000000>\n", 1e9 + time);
    calls.into_iter().map(line).collect()
}

/// Pseudo-random offsets that are never adjacent, and do not repeat within a million indexes.
fn random_offset(index: u64) -> u64 {
    index * 618_031 % 1_000_000 * 16 * PAGE
}

fn results(trace: &str, options: &str) -> Vec<Value> {
    let dir = TestDir::new();
    dir.write("case", trace);
    items(&dir.json(&format!("compare case {options}"))["results"]).to_vec()
}

fn metric(trace: &str, options: &str, field: &str) -> f64 {
    number(&results(trace, options)[0][field])
}

#[track_caller]
fn assert_within(value: f64, range: std::ops::RangeInclusive<f64>) {
    assert!(range.contains(&value), "{value} is not in {range:?}");
}

const CREATE: &str = r#"openat(AT_FDCWD, "/f", O_WRONLY|O_CREAT|O_TRUNC, 0644) = 3"#;
const APPEND: &str = r#"write(3, ""..., 4096) = 4096"#;
const SYNC: &str = "fsync(3) = 0";

/// Read n of the burst completes after n x 10 ms. Including the single read an hour later, the mean
/// latency is 10 s.
#[test]
fn a_burst_larger_than_the_cache_takes_one_io_per_request_and_saturates() {
    let burst = (0..2000).map(|index| (0.0, "Read", index << 24, (8 + index * 7 % 17) * PAGE));
    let trace = msr(burst.chain([(3600.0, "Read", 1 << 40, PAGE)]), 100);
    let result = &results(&trace, "-p lru -c 1MiB --disk fixed:access=10ms")[0];
    assert_eq!((&result["disk_reads"], &result["saturated"]), (&2001.into(), &true.into()));
    assert_within(number(&result["mean_response_ms"]), 10_000.0..=10_000.01);
}

#[test]
fn an_unaligned_log_has_similar_latency_under_lru_and_clock() {
    let log = (0..4000).map(|index| (index as f64 * 0.02, "Write", 512 + (index << 16), 1 << 16));
    let trace = msr(log, 100);
    for policy in ["back", "back:flusher=off"] {
        let both = results(&trace, &format!("-p lru,clock -c 16MiB --write-policy {policy}"));
        let [lru, clock] = [0, 1].map(|run| number(&both[run]["mean_response_ms"]));
        assert_within(clock, 0.8 * lru..=1.25 * lru);
    }
}

/// The log is 4 MiB, so writing it takes at least four I/Os of the maximum size.
#[test]
fn evicting_a_dirty_block_writes_back_its_neighbours() {
    let log = (0..64).map(|index| (index as f64 * 0.01, "Write", index << 16, 1 << 16));
    let reads = (0..1024)
        .map(|index| (1.0 + index as f64 * 0.05, "Read", (1 << 30) + random_offset(index), PAGE));
    let trace = msr(log.chain(reads), 100);
    let writes =
        |policy| metric(&trace, &format!("-p lru -c 4MiB --write-policy {policy}"), "disk_writes");
    assert_within(writes("back"), 4.0..=64.0);
    assert_eq!(writes("back:flusher=off"), 4.0);
}

/// Writing 128 MiB to four data drives at 209 MB/s takes at least 0.16 s. Full-stripe writes need
/// no reads.
#[test]
fn small_writes_reach_raid_5_in_whole_stripes() {
    let trace = msr((0..32_768).map(|index| (0.0, "Write", index * PAGE, PAGE)), 0);
    for writes in ["--write-policy back", "--write-policy back:flusher=off", "--write-buffer 16MiB"]
    {
        let options = format!("-p lru -c 16MiB --replay closed --disks 5 --raid 5 {writes}");
        let result = &results(&trace, &options)[0];
        assert_within(number(&result["elapsed_s"]) + number(&result["drain_s"]), 0.16..=1.0);
        assert_within(number(&result["disk_read_bytes"]) / (128 << 20) as f64, 0.0..=0.01);
    }
}

/// The trace has bursts of random writes with long pauses, as on a server's system volume, and then
/// a burst of reads. If the cache were still full of dirty blocks by then, each read would wait for
/// a writeback.
#[test]
fn idle_time_writeback_keeps_a_larger_cache_from_being_slower() {
    let row = |index: u64| {
        let op = if index < 900 { "Write" } else { "Read" };
        ((index / 20 * 40) as f64 + (index % 20) as f64 * 0.001, op, random_offset(index), 2 * PAGE)
    };
    let both = results(&msr((0..1000).map(row), 100), "-p lru -c 5%,50%");
    let [small, large] = [0, 1].map(|run| number(&both[run]["mean_response_ms"]));
    assert_within(large, 0.0..=small);
    assert_eq!(both[1]["mean_write_response_ms"], 0.0);
}

/// One revolution at 7,200 RPM takes 8.33 ms.
#[test]
fn each_commit_to_a_log_waits_for_a_revolution() {
    let commits =
        (0..1000).flat_map(|index| [APPEND, SYNC].map(|call| (1, index as f64 * 1e-4, call)));
    let trace = strace([(1, 0.0, CREATE)].into_iter().chain(commits));
    assert_within(metric(&trace, "-p lru -c 16MiB", "elapsed_s"), 8.3..=8.4);
}

/// The first fsync writes both blocks between 1 and 11 ms. The second fsync starts at 2 ms.
#[test]
fn fsync_waits_for_a_write_that_another_started() {
    let trace = strace([
        (1, 0.0, CREATE),
        (1, 0.0, APPEND),
        (2, 1e-4, r#"openat(AT_FDCWD, "/f", O_WRONLY) = 3"#),
        (2, 2e-4, r#"pwrite64(3, ""..., 4096, 4096) = 4096"#),
        (1, 1e-3, SYNC),
        (2, 2e-3, SYNC),
    ]);
    let result = &results(&trace, "-p lru -c 1MiB --disk fixed:access=10ms --by process")[0];
    let stalls = items(&result["processes"]).iter().map(|process| number(&process["stall_s"]));
    assert_eq!(stalls.collect::<Vec<_>>(), [0.010, 0.009]);
}

#[test]
fn five_drives_scan_much_faster_than_one() {
    let trace = msr((0..1024).map(|index| (0.0, "Read", index << 17, 1 << 17)), 0);
    let [one, five] = [1, 5].map(|disks| {
        metric(&trace, &format!("-p lru -c 16MiB --replay closed --disks {disks}"), "elapsed_s")
    });
    assert_within(one, 0.64..=0.72);
    assert_within(five, one / 5.0..=one / 2.0);
}

/// The 2,000 reads are 10 us apart, so the last starts at 19.99 ms. It takes 0.32 ms.
#[test]
fn one_process_keeps_its_queue_depth() {
    let reads = (0..2000).map(|index| (index as f64 * 1e-5, "Read", random_offset(index), PAGE));
    let options = "-p lru -c 16MiB --replay closed --disk parallel:access=320us";
    assert_within(metric(&msr(reads, 3200), options, "elapsed_s"), 0.0203..=0.0204);
}

/// Overloads one hard disk: 400 random reads per second, which take about 5 ms each even when the
/// scheduler sorts them.
fn overload() -> String {
    msr((0..8000).map(|index| (index as f64 / 400.0, "Read", random_offset(index), PAGE)), 100)
}

#[test]
fn without_a_named_disk_the_fewest_drives_carry_the_load() {
    let dir = TestDir::new();
    let args = "compare case -p lru,fifo -c 5%,50%";
    dir.write("case", overload());

    let fitted = dir.json(args);
    let drives = fitted["results"][0]["disks"].as_u64().unwrap();
    assert!(items(&fitted["results"]).iter().all(|run| run["disks"] == drives));
    assert!(fitted["traces"][0]["warnings"].to_string().contains(&format!("over {drives} drives")));

    let on = |drives: u64| {
        dir.json(&format!("{args} --disks {drives} --stripe 1MiB"))["results"].clone()
    };
    assert_eq!(on(drives), fitted["results"]);
    assert_eq!(
        [on(drives - 1), on(drives)].map(|runs| runs[0]["saturated"] == true),
        [true, false]
    );
}

#[test]
fn a_saturated_run_is_never_named_the_best() {
    let dir = TestDir::new();
    let args = "compare case -p lru,fifo,obl -c 5% --disk hdd";
    dir.write("case", overload());
    assert_eq!(items(&dir.json(args)["best"]).len(), 0);
    let table = dir.text(args);
    assert!(table.contains("No best policy") && !table.contains("Best online"), "{table}");
    assert_eq!(table.lines().filter(|line| line.trim_end().ends_with("saturated")).count(), 3);
}

/// When the whole loop fits in the cache, it is read from disk only once, so one drive is enough.
#[test]
fn a_sweep_repeats_saved_runs_when_the_drive_count_changes() {
    let dir = TestDir::new();
    let read = |index: u64| (index as f64 / 400.0, "Read", random_offset(index % 40) * 50, PAGE);
    dir.write("case", msr((0..8000).map(read), 100));

    let drives = |sizes: &str| {
        dir.write("plan.toml", format!("traces = ['case']\npolicies = ['lru']\nsizes = [{sizes}]"));
        let results = dir.json("sweep plan.toml")["results"].clone();
        items(&results).iter().map(|result| number(&result["disks"])).collect::<Vec<_>>()
    };
    assert_eq!(drives("'100%'"), [1.0]);
    let both = drives("'100%', '50%'");
    assert!(both[0] > 1.0 && both.iter().all(|&drives| drives == both[0]), "{both:?}");
}

/// The write skips pages 0 to 2. In a new file they are a hole, but in a file of unknown size they
/// may hold data.
#[test]
fn a_hole_is_not_read_from_the_disk() {
    let reads = |open: &str| {
        let calls = [
            open,
            r#"pwrite64(3, ""..., 4096, 12288) = 4096"#,
            r#"pread64(3, ""..., 8192, 0) = 8192"#,
            r#"pwrite64(3, ""..., 8, 8200) = 8"#,
        ];
        let log = strace(calls.map(|call| (1, 0.0, call)));
        ["none", "fixed"]
            .map(|disk| metric(&log, &format!("-p lru -c 1MiB --disk {disk}"), "disk_reads"))
    };
    assert_eq!([CREATE, r#"openat(AT_FDCWD, "/f", O_RDWR) = 3"#].map(reads), [[0.0; 2], [2.0; 2]]);
}

fn metrics<const N: usize>(trace: &str, options: &str, field: &str) -> [f64; N] {
    let results = results(trace, options);
    assert_eq!(results.len(), N);
    std::array::from_fn(|run| number(&results[run][field]))
}

/// Each file has 1 ms of think time, and with accurate hints there is almost no stall.
#[test]
fn one_partly_read_file_does_not_spoil_a_list_of_files() {
    let opened = std::iter::once(("/lib".to_owned(), 1 << 22, 832));
    let opened = opened.chain((0..6000).map(|index| (format!("/data/{index}"), PAGE, PAGE)));
    let calls: Vec<(f64, String)> = (0..)
        .zip(opened)
        .flat_map(|(index, (name, size, read))| {
            [
                format!(r#"openat(AT_FDCWD, "{name}", O_RDONLY) = 3"#),
                format!("fstat(3, {{st_mode=S_IFREG|0644, st_size={size}, ...}}) = 0"),
                format!(r#"read(3, ""..., {read}) = {read}"#),
                "close(3) = 0".into(),
            ]
            .map(|call| (f64::from(index) * 1e-3, call))
        })
        .collect();

    let log = strace(calls.iter().map(|(time, call)| (1, *time, call.as_str())));
    assert_within(
        metric(&log, "-p tip2 -c 16MiB --hints files --disk parallel", "elapsed_s"),
        6.0..=6.1,
    );
}

/// The disk is always busy, and each read is one I/O whether it is hinted or not.
#[test]
fn a_read_is_hinted_whole_or_not_at_all() {
    let trace = msr((0..400).map(|index| (0.0, "Read", random_offset(index) * 16, 1 << 18)), 0);
    let options =
        "-p lru,tip2,tiptoe,acfs -c 16MiB --replay closed --disk fixed --hints window:share=50%";
    let [lru, hinted @ ..] = metrics::<4>(&trace, options, "elapsed_s");
    hinted.into_iter().for_each(|time| assert_within(time, 0.9 * lru..=1.05 * lru));
}

/// A hundred reads of 64 blocks are a hundred I/Os, even if they are prefetched in batches of 16.
#[test]
fn batch_size_counts_ios_and_a_hinted_scan_is_not_split() {
    let trace = msr(
        (0..100).map(|index| (index as f64 * 0.05, "Read", random_offset(index) * 16, 1 << 18)),
        0,
    );
    let reads = metrics::<5>(
        &trace,
        "-p tip2,tiptoe,acfs,lrusp-aggressive,lrusp-forestall -c 64MiB --hints all",
        "disk_reads",
    );
    assert_eq!(reads, [100.0; 5]);
    // With batches of 16 blocks, every read but the first takes four I/Os.
    assert_within(
        metric(&trace, "-p acfs:batch-of=blocks -c 64MiB --hints all", "disk_reads"),
        397.0..=400.0,
    );

    // The scan is 16 MiB, read in I/Os of 1 MiB.
    let scan = msr((0..4096).map(|index| (index as f64 * 0.01, "Read", index * PAGE, PAGE)), 0);
    assert_eq!(metrics(&scan, "-p tip2 -c 64MiB --hints all", "disk_reads"), [16.0]);
}

#[test]
fn a_block_that_is_written_before_it_is_read_is_not_prefetched() {
    let pair = |index| {
        [(0.0, "Write"), (0.001, "Read")]
            .map(|(late, op)| (index as f64 * 0.02 + late, op, random_offset(index), PAGE))
    };
    let trace = msr((0..1000).flat_map(pair), 100);
    assert_eq!(metrics(&trace, "-p acfs,tip2,tiptoe -c 16MiB", "disk_reads"), [0.0; 3]);
}

/// There are ten passes and the first must miss, so the hit ratio is at most 0.9.
#[test]
fn the_graph_policies_follow_a_perfect_loop() {
    let trace = msr(
        (0..2000).map(|index| (index as f64 * 0.002, "Read", random_offset(index % 200), 4 * PAGE)),
        100,
    );
    let hits = metrics::<3>(&trace, "-p probgraph,fpb,apacs -c 1MiB --disk ssd", "hit_ratio");
    hits.into_iter().for_each(|hits| assert_within(hits, 0.85..=0.9));
}

#[test]
fn adaptive_does_not_prefetch_what_is_about_to_be_overwritten() {
    let trace = msr(
        (0..8000).map(|index| (index as f64 * 0.1, "Write", random_offset(index % 2000), PAGE)),
        100,
    );
    let [usual, as_printed] =
        metrics(&trace, "-p adaptive,adaptive:writes=on -c 1MiB", "disk_reads");
    assert!(usual == 0.0 && as_printed > 3000.0, "{usual} {as_printed}");
}

/// Two loops and a scan are interleaved. The loops' blocks are hinted again, so refetching them
/// causes no stall.
#[test]
fn a_posthint_hit_is_not_priced_as_a_miss() {
    let block = |index: u64| {
        [index % 600, (1 << 20) + index / 3 % 1500, (2 << 20) + index / 3][index as usize % 3]
    };
    let trace =
        msr((0..20_000).map(|index| (index as f64 * 1e-4, "Read", block(index) * PAGE, PAGE)), 0);
    // Think time alone is 2 s.
    let times = metrics::<2>(&trace, "-p tip2,tiptoe -c 1000blocks --replay closed", "elapsed_s");
    times.into_iter().for_each(|time| assert_within(time, 2.0..=2.1));
}

/// Each read follows a particular write, and the cache is too small to keep either block until the
/// next pass.
#[test]
fn mithril_links_a_read_to_the_write_before_it() {
    let row = |index: u64| {
        (
            index as f64 * 0.02,
            ["Write", "Read"][index as usize % 2],
            random_offset(index % 2000),
            PAGE,
        )
    };

    let [lru, mithril] = metrics(
        &msr((0..20_000).map(row), 0),
        "-p lru,mithril -c 512blocks --disk none",
        "read_hit_ratio",
    );
    assert!(lru == 0.0 && mithril > 0.4, "{lru} {mithril}");
}

/// A sequential stream ends without reading its last prefetched set. Long after that set is
/// evicted, its blocks are written and read back, which must not trigger a prefetch.
#[test]
fn an_amp_trigger_is_dropped_when_its_block_is_evicted() {
    let prefetched = |rewritten: u64| {
        let reads = (0..200)
            .map(|block| block * PAGE)
            .chain((0..3000).map(|index| (1 << 30) + random_offset(index)));
        let later =
            (200..200 + rewritten).flat_map(|block| ["Write", "Read"].map(|op| (op, block * PAGE)));
        let rows = reads.map(|offset| ("Read", offset)).chain(later).zip(0..);
        metric(
            &msr(rows.map(|((op, offset), index)| (f64::from(index) * 0.02, op, offset, PAGE)), 0),
            "-p amp -c 256blocks",
            "prefetched",
        )
    };
    assert_eq!(prefetched(20), prefetched(0));
}

/// With no think time, the uncapped prefetch horizon is infinite, and no prefetched block would
/// ever expire.
#[test]
fn apacs_ejects_prefetches_whose_time_has_passed() {
    let offset =
        |index: u64| random_offset(if index < 400 { index % 200 } else { index * index % 977 });
    let trace = msr((0..4000).map(|index| (0.0, "Read", offset(index), 4 * PAGE)), 0);
    let [expiring, kept] =
        metrics(&trace, "-p apacs,apacs:ttl=off -c 400blocks --replay closed", "prefetch_wasted");
    assert!(expiring > 1.1 * kept, "{expiring} {kept}");
}

/// Two processes without hints keep the disk busy all the time.
#[test]
fn aggressive_keeps_prefetching_while_others_keep_the_disk_busy() {
    let opens =
        (1..=3).map(|pid| (pid, 0.0, format!(r#"openat(AT_FDCWD, "/f{pid}", O_RDONLY) = 3"#)));
    let reads = (0..600).flat_map(|index| {
        let call = format!(r#"pread64(3, ""..., 4096, {}) = 4096"#, random_offset(index));
        (if index < 100 { 1 } else { 2 }..=3)
            .map(move |pid| (pid, (index + 1) as f64 * 1e-3, call.clone()))
    });
    let calls: Vec<_> = opens.chain(reads).collect();
    let log = strace(calls.iter().map(|(pid, time, call)| (*pid, *time, call.as_str())));
    let options = "-p lrusp-aggressive -c 16MiB --disk fixed --hints batches:accesses=20:from=1";
    assert_eq!(metric(&log, options, "prefetched"), 100.0);
}

/// A hundred consecutive tracks are written. The first two only serve to detect the stream.
#[test]
fn sarc_counts_sequential_writes_as_sequential() {
    let trace =
        msr((0..100).map(|track| (track as f64 * 0.01, "Write", track * 8 * PAGE, 8 * PAGE)), 0);
    let sizes = results(&trace, "-p sarc,sarc:writes=random -c 16MiB");
    assert_eq!([0, 1].map(|run| number(&sizes[run]["state"]["seq_blocks"])), [98.0 * 8.0, 0.0]);
}

/// Builds an strace log that opens one file and then makes `calls`, 1 ms apart.
fn calls_on_a_file(calls: impl IntoIterator<Item = (u32, String)>) -> String {
    let opened = (1, r#"openat(AT_FDCWD, "/f", O_RDWR) = 3"#.to_owned());
    let calls: Vec<_> = std::iter::once(opened).chain(calls).collect();
    strace(
        (0..)
            .zip(&calls)
            .map(|(index, (pid, call))| (*pid, f64::from(index) * 1e-3, call.as_str())),
    )
}

fn pread(page: u64, pages: u64) -> String {
    format!(r#"pread64(3, ""..., {0}, {1}) = {0}"#, pages * PAGE, page * PAGE)
}

fn stat(pages: u64) -> String {
    format!("fstat(3, {{st_mode=S_IFREG|0644, st_size={}, ...}}) = 0", pages * PAGE)
}

/// The block that one reader needs last is the one that the other needs next. They make 600 reads
/// in total. LRU-SP consults only the hints of a block's owner, so with separate processes some
/// refetching is inherent in the policy.
#[test]
fn readers_that_share_blocks_do_not_fetch_them_over_and_over() {
    for (flags, most) in
        [("CLONE_VM|CLONE_FILES|CLONE_SIGHAND|CLONE_THREAD", 1200.0), ("SIGCHLD", 2400.0)]
    {
        let start = [(1, stat(600)), (1, format!("clone(child_stack=0x1, flags={flags}) = 2"))];
        let reads =
            (0..300).flat_map(|index| [(1, pread(2 * index, 1)), (2, pread(598 - 2 * index, 1))]);
        let log = calls_on_a_file(start.into_iter().chain(reads));
        let reads = metrics::<3>(
            &log,
            "-p acfs,lrusp-aggressive,lrusp-forestall -c 50blocks --disk ssd",
            "disk_reads",
        );
        reads.into_iter().for_each(|reads| assert_within(reads, 550.0..=most));
    }
}

/// Another process extends the file, well before the new pages are read.
#[test]
fn a_hint_past_the_end_of_a_file_counts_once_that_has_grown() {
    let early = |_| (1, pread(0, 1));
    let calls = [(1, stat(1))]
        .into_iter()
        .chain((0..20).map(early))
        .chain([(1, stat(200))])
        .chain((0..20).map(early));
    let log = calls_on_a_file(calls.chain((1..100).map(|index| (1, pread(2 * index, 1)))));
    assert_eq!(metrics(&log, "-p tip2,tiptoe,acfs -c 1000blocks --disk ssd", "misses"), [0.0; 3]);
}

#[test]
fn prefetching_a_file_of_holes_terminates() {
    let thread =
        "clone(child_stack=0x1, flags=CLONE_VM|CLONE_FILES|CLONE_SIGHAND|CLONE_THREAD) = 2";
    let start =
        [stat(0), format!("ftruncate(3, {}) = 0", 600 * PAGE), thread.into()].map(|call| (1, call));
    let reads =
        (0..30).flat_map(|index| [(1, pread(20 * index, 20)), (2, pread(580 - 20 * index, 20))]);
    let log = calls_on_a_file(start.into_iter().chain(reads));
    let options =
        "-p tiptoe:batch=1,lrusp-aggressive:batch=1,lrusp-forestall:batch=1 -c 9blocks --disk ssd";
    assert_eq!(metrics(&log, options, "disk_reads"), [0.0; 3]);
}

/// Block B follows only the first of block A's five accesses. How often it repeats after that
/// access must not matter.
#[test]
fn the_graph_counts_a_successor_once_for_each_access() {
    let prefetched = |bounces: usize| {
        let burst = std::iter::once(0).chain([1, 2].repeat(bounces)).map(|node| (0.0, node));
        let alone = (1..5).flat_map(|round| {
            [0, 10 + round].map(|node| (round as f64 + node as f64 / 20.0, node))
        });
        let rows =
            burst.chain(alone).map(|(time, node)| (time, "Read", random_offset(node), 4 * PAGE));
        metric(&msr(rows, 0), "-p probgraph -c 8blocks --disk ssd", "prefetched")
    };
    assert_eq!(prefetched(4), prefetched(1));
}
