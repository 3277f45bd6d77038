//! A user's program, written against the public API of release 036c4bb.
//!
//! It must compile and pass in every later release. Never edit it: if a change breaks it, the
//! change breaks users too. It uses no helper of the other tests, so that those can change freely.

use forecache_formats::{
    Advice, Batch, BlockEvent, BlockOp, Bytes, Catalog, Cause, ColumnMap, DeviceId, DeviceInfo,
    Error, Event, Extent, FileEvent, FileId, FileIdentity, FileOp, Flags, Header, Input, Kind,
    Layer, Load, NameId, Nanos, Passage, Pause, PauseFlags, ReadOptions, Summary, Task, Trace,
    Writer, detect, format_names, read,
};
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::io::Cursor;

fn fixture(name: &str) -> Input {
    Input::path(format!("{}/tests/fixtures/{name}", env!("CARGO_MANIFEST_DIR")))
}

fn in_memory(bytes: impl Into<Vec<u8>>) -> Input {
    Input::stream("memory", Cursor::new(bytes.into()))
}

fn read_all(input: Input, options: &ReadOptions) -> Result<(Vec<Event>, Trace), Error> {
    let mut all = Vec::new();
    let trace = read(vec![input], options, |batch: Batch<'_>| {
        let Batch { events, catalog, header, progress, .. } = batch;
        let _: (&[Event], &Catalog, &Header, Bytes) = (events, catalog, header, progress);
        all.extend_from_slice(events);
        Ok::<(), Error>(())
    })?;
    Ok((all, trace))
}

fn names(kinds: impl IntoIterator<Item = Kind>) -> String {
    kinds.into_iter().map(|kind| kind.name()).collect::<Vec<_>>().join(" ")
}

#[test]
fn units() {
    let mut time = Nanos::SECOND + Nanos::MILLISECOND * 500 - Nanos::ZERO;
    time += Nanos::MICROSECOND * 250_000;
    assert_eq!(time, Nanos(1_750_000_000));
    assert_eq!(time.as_secs(), 1.75);
    assert_eq!(time.as_millis(), 1750.0);

    let mut size = Bytes::MIB + Bytes::KIB * 2;
    size += Bytes::SECTOR;
    assert_eq!(size.0, 1_048_576 + 2048 + 512);
    assert_eq!(Bytes::ZERO - size, Bytes::default());
    assert_eq!(Bytes(u64::MAX) + size, Bytes(u64::MAX));
    assert!(Bytes::SECTOR < size);
    assert_eq!(serde_json::to_string(&(Nanos(1), Bytes(2))).unwrap(), "[1,2]");
}

#[test]
fn catalog() {
    let mut catalog = Catalog::default();
    let name: NameId = catalog.add_name(b"app");
    let device: DeviceId = catalog.add_device(b"sda");
    let identity = FileIdentity { device: Some(device), inode: 12, generation: 7 };
    let file: FileId = catalog.add_file(identity, b"/a");
    let link = catalog.add_file(identity, b"/b");

    assert_eq!(catalog.name(NameId::default()), b"");
    assert_eq!(catalog.name(name), b"app");
    assert_eq!(catalog.device(device), b"sda");
    assert_eq!(catalog.path(link), b"/b");
    assert_eq!(catalog.identity(link), identity);
    assert_eq!(catalog.canonical(link), file);
    assert_eq!(catalog.clone().add_name(b"app"), name);
    assert_eq!([name.index(), device.index(), link.index()], [1, 0, 1]);
    assert_eq!(BTreeSet::from([file, link, file]).len(), 2);
    assert_eq!(HashSet::from([(identity, Task::default(), Layer::Block, name)]).len(), 1);
}

#[test]
fn operations_and_their_names() {
    use FileOp::*;
    let file_ops = [
        Read, Write, Fault, WriteFault, Open, Close, Size, Sync, Truncate, Unlink, Rename, Seek,
        Dup, Cached, List, Allocate, Punch, WriteBack, CloneFrom, Clone,
    ];
    let call = |op| Kind::File(FileEvent::new(op, FileId::default(), Bytes(0), Bytes(1)));
    assert_eq!(
        names(file_ops.map(call)),
        "read write fault write_fault open close size fsync truncate unlink rename seek dup cached \
         list allocate punch write_back clone_from clone"
    );
    assert_eq!(file_ops.iter().filter(|op| op.transfers()).count(), 4);
    assert_eq!(call(Advise(Advice::Normal)).name(), "hint");

    let block_ops = [BlockOp::Read, BlockOp::Write, BlockOp::Flush, BlockOp::Discard];
    let request = |op| Kind::Block(BlockEvent::new(op, DeviceId::default(), Bytes(0), Bytes(1)));
    assert_eq!(names(block_ops.map(request)), "read write flush discard");

    assert_eq!(call(Read).layer(), Some(Layer::Syscall));
    assert_eq!(request(BlockOp::Read).layer(), Some(Layer::Block));
    assert_eq!(Kind::Lost { count: 1 }.layer(), None);
    assert_eq!([Layer::Syscall, Layer::Block].map(Layer::name), ["syscall", "block"]);
}

#[test]
fn advice_and_causes() {
    use Advice::*;
    use Cause::*;
    let advice = [Normal, Random, Sequential, WillNeed, DontNeed, NoReuse];
    assert!(Advice::ALL.starts_with(&advice));
    assert_eq!(
        advice.map(Advice::name).join(" "),
        "normal random sequential willneed dontneed noreuse"
    );

    let causes = [Preempted, Thread, Timer, Interrupt, Kernel, Journal, Outside];
    assert!(Cause::ALL.starts_with(&causes));
    assert_eq!(
        causes.map(Cause::name).join(" "),
        "preempted thread timer interrupt kernel journal outside"
    );
}

#[test]
fn flag_bits() {
    let flags = [
        Flags::DIRECT,
        Flags::APPEND,
        Flags::SYNC,
        Flags::ASYNC,
        Flags::COPY,
        Flags::GUESSED_OFFSET,
        Flags::READAHEAD,
        Flags::METADATA,
        Flags::FUA,
        Flags::FAILED,
        Flags::KERNEL,
        Flags::EXECUTE,
        Flags::MEMORY,
        Flags::IN_CALL,
    ];
    for (bit, flag) in flags.into_iter().enumerate() {
        assert_eq!(flag.bits(), 1u32 << bit);
    }

    let pause_flags = [
        PauseFlags::UNINTERRUPTIBLE,
        PauseFlags::IN_CALL,
        PauseFlags::REAPING,
        PauseFlags::ONLY_SLEEPS,
        PauseFlags::FOUND_IDLE,
    ];
    for (bit, flag) in pause_flags.into_iter().enumerate() {
        assert_eq!(flag.bits(), 1u16 << bit);
    }
}

/// One event of every kind, with every public field set.
fn every_kind(catalog: &mut Catalog) -> Vec<Event> {
    let task = Task { pid: 9, tid: 10, comm: catalog.add_name(b"app") };
    let device = catalog.add_device(b"sda");
    let file = catalog.add_file(FileIdentity::default(), b"/data");
    let offset = Bytes(4096);
    let size = Bytes(512);

    let mut call = FileEvent::new(FileOp::Read, file, offset, size);
    call.handle = 3u32;
    call.flags = Flags::DIRECT | Flags::ASYNC;
    assert_eq!((call.op, call.file, call.offset, call.size), (FileOp::Read, file, offset, size));

    let mut request = BlockEvent::new(BlockOp::Write, device, offset, size);
    request.flags = Flags::FUA;
    request.queued = Nanos(25);
    assert_eq!((request.op, request.device), (BlockOp::Write, device));
    assert_eq!((request.offset, request.size), (offset, size));

    let mut pause = Pause::new(Cause::Thread);
    pause.waker = 11u32;
    pause.queued = Nanos(5);
    pause.flags = PauseFlags::IN_CALL;
    assert_eq!(pause.cause, Cause::Thread);

    let pipe: Passage = Passage::new(2u32, size);
    assert!(matches!(
        pipe,
        Passage { channel: 2, size: Bytes(512), capacity: Bytes(65_536), is_socket: false, .. }
    ));
    let mut socket = pipe;
    socket.capacity = Bytes(9000);
    socket.is_socket = true;

    let kinds = [
        Kind::File(call),
        Kind::Block(request),
        Kind::Extent(Extent { file, offset, size, device, device_offset: Bytes::MIB }),
        Kind::Fork { pid: 11, tid: 12 },
        Kind::Exec,
        Kind::Exit,
        Kind::Wait { pid: 11 },
        Kind::Load(Load { hundredths: [150, 100, 50], users: 2 }),
        Kind::Lost { count: 9 },
        Kind::Pause(pause),
        Kind::Send(pipe),
        Kind::Receive(socket),
        Kind::SyncAll { device: Some(device) },
    ];
    assert_eq!(
        names(kinds),
        "read write extent fork exec exit wait load lost pause send receive sync"
    );
    let event = |(kind, time)| Event::new(Nanos(time), task, kind).lasting(Some(Nanos(7)));
    kinds.into_iter().zip(0..).map(event).collect()
}

/// A header with every public field set.
fn full_header() -> Header {
    let mut device = DeviceInfo::default();
    device.name = "sda".to_owned();
    device.size = Some(Bytes(1 << 40));
    device.kind = Some("hdd".to_owned());
    device.scheduler = Some("mq-deadline".to_owned());
    device.read_ahead = Some(Bytes::KIB * 128);
    device.read_ahead_file = Some("/sys/class/bdi/8:0/read_ahead_kb".to_owned());
    device.max_transfer = Some(Bytes::MIB);

    let mut header = Header::new("user");
    assert_eq!(header.source, "user");
    header.units = Some("bytes".to_owned());
    header.untimed = false;
    header.nominal_block = Some(Bytes(4096));
    header.origin = Some(Nanos(1 << 60));
    header.host = Some("host".to_owned());
    header.kernel = Some("6.1".to_owned());
    header.devices = vec![device];
    header.options = BTreeMap::from([("waits".to_owned(), "true".to_owned())]);
    header.unavailable = BTreeMap::from([("faults".to_owned(), "no probe".to_owned())]);
    header.recording = Some("id".to_owned());
    header.part = 0u32;
    header
}

#[test]
fn a_written_trace_reads_back() -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    let mut catalog = Catalog::default();
    let events = every_kind(&mut catalog);
    let header = full_header();
    let mut summary = Summary::default();
    summary.truncated = false;
    summary.lost_events = 9;
    summary.out_of_order = 1;
    summary.skipped_lines = 2;
    summary.warnings = vec!["a warning".to_owned()];

    let mut writer: Writer<Vec<u8>> = Writer::new(Vec::new(), &header)?;
    for event in &events {
        writer.write(event, &catalog)?;
    }
    writer.flush()?;
    assert!(writer.bytes_written() > Bytes::ZERO);
    let file: Vec<u8> = writer.finish(&summary)?;

    let (found, trace) = read_all(in_memory(file), &ReadOptions::default())?;
    assert_eq!(found, events);
    let Event { time, latency, task, kind, .. } = found[4];
    assert_eq!((time, latency, kind), (Nanos(4), Some(Nanos(7)), Kind::Exec));
    assert_eq!(trace.catalog.name(task.comm), b"app");
    assert_eq!(trace.format, "native");
    assert_eq!(trace.header, header);
    assert_eq!(trace.summary, summary);
    assert_eq!(serde_json::from_value::<Header>(serde_json::to_value(&header)?)?, header);
    Ok(())
}

#[test]
fn a_file_of_each_released_version_opens() {
    for (version, count) in [("1", 30), ("1.1", 11), ("1.2", 7)] {
        let input = fixture(&format!("version-{version}.trace.zst"));
        let (events, trace) = read_all(input, &ReadOptions::default()).unwrap();
        assert_eq!((events.len(), trace.summary.truncated), (count, false), "{version}");
    }
}

#[test]
fn formats_are_listed_and_detected() {
    let released = "native strace msr spc fiu systor tencent alibaba etw blkparse arc lirs \
                    fiu-syscall disksim tracepoints biosnoop fio thesios events blktrace vscsi \
                    oracle-general parquet csv";
    let known: Vec<&'static str> = format_names();
    for name in released.split(' ') {
        assert!(known.contains(&name), "{name}");
    }
    assert_eq!(detect(fixture("msr.csv")), Some("msr"));
    assert_eq!(detect(in_memory("This is a letter.\n")), None);
}

#[test]
fn read_options() {
    let columns: ColumnMap = "time=1:ms,op=2,offset=3:sectors,size=4".parse().unwrap();
    let _: String = "size=4".parse::<ColumnMap>().unwrap_err();
    let table = "0,R,8,512\n1,W,x,512\n2,W,16,512\n";
    let mut options = ReadOptions::default();
    options.columns = Some(columns.clone());
    let error: Error = read_all(in_memory(table), &options).unwrap_err();
    assert!(error.to_string().starts_with("memory, line 2, column 3: "), "{error}");

    options.skip_bad = true;
    let (events, trace) = read_all(in_memory(table), &options.clone()).unwrap();
    assert_eq!((events.len(), trace.summary.skipped_lines), (2, 1));

    let mut options = ReadOptions::default();
    options.format = Some("disksim".to_owned());
    options.time_unit = Some(Nanos::MICROSECOND);
    let (events, _) = read_all(in_memory("0 0 8 8 1\n5 0 16 8 0\n"), &options).unwrap();
    assert_eq!(events[1].time, Nanos(5000));
}

#[test]
fn the_callback_can_stop_the_read_with_its_own_error() {
    let stop = |_: Batch| Err::<(), Box<dyn std::error::Error>>("stop".into());
    let error = read(vec![fixture("msr.csv")], &ReadOptions::default(), stop).unwrap_err();
    assert_eq!(error.to_string(), "stop");
}
