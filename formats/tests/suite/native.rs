//! Every future release must read a file of each released format version completely. Never rewrite
//! these fixtures.

use crate::*;

/// One event of each kind that version 1 has.
fn version_1() -> (Vec<Event>, Catalog) {
    use FileOp::*;
    let mut catalog = Catalog::default();
    let comm = catalog.add_name(b"app");
    let device = catalog.add_device(b"sda");
    let file = catalog.add_file(
        FileIdentity { device: Some(device), inode: 12, generation: 7 },
        b"/data/caf\xe9",
    );
    let ops = [
        Read, Write, Fault, WriteFault, Open, Close, Size, Sync, Truncate, Unlink, Rename, Seek,
        Dup,
    ];
    let advice = [
        Advice::Normal,
        Advice::Random,
        Advice::Sequential,
        Advice::WillNeed,
        Advice::DontNeed,
        Advice::NoReuse,
    ];

    let calls = ops.into_iter().chain(advice.map(Advise)).zip(0..).map(|(op, index)| {
        let mut call = FileEvent::new(op, file, Bytes(4096) * index, Bytes(100 + index));
        call.handle = 3;
        call.flags = Flags::from_bits_retain(1 << (index % 11));
        Kind::File(call)
    });
    let requests = [BlockOp::Read, BlockOp::Write, BlockOp::Flush, BlockOp::Discard].map(|op| {
        let mut request = BlockEvent::new(op, device, Bytes(1 << 40), Bytes(512));
        request.queued = Nanos(25);
        Kind::Block(request)
    });

    let others = [
        Kind::Extent(Extent {
            file,
            offset: Bytes(0),
            size: Bytes(8192),
            device,
            device_offset: Bytes(1 << 30),
        }),
        Kind::Fork { pid: 11, tid: 12 },
        Kind::Exec,
        Kind::Exit,
        Kind::Wait { pid: 11 },
        Kind::Load(Load { hundredths: [150, 100, 50], users: 2 }),
        Kind::Lost { count: 9 },
    ];

    let event = |(kind, index)| {
        Event::new(Nanos(1000) * index, Task { pid: 9, tid: 10, comm }, kind)
            .lasting((index % 2 == 0).then_some(Nanos(index)))
    };
    (calls.chain(requests).chain(others).zip(0..).map(event).collect(), catalog)
}

#[test]
fn version_1_opens_whole() {
    let (events, trace) = import(&fixture("version-1.trace.zst"));
    let (expected, catalog) = version_1();
    assert_eq!(events, expected);

    let Kind::File(call) = events[0].kind else { panic!("{events:?}") };
    assert_eq!(
        (trace.catalog.path(call.file), trace.catalog.identity(call.file)),
        (catalog.path(call.file), catalog.identity(call.file))
    );

    let header = trace.header;
    let summary = trace.summary;
    assert_eq!(
        (&*header.source, header.origin, header.devices[0].read_ahead),
        ("collector", Some(Nanos(1 << 60)), Some(Bytes(131_072)))
    );
    assert_eq!((summary.truncated, summary.lost_events, summary.skipped_lines), (false, 9, 4));
}

#[test]
fn a_native_file_is_a_standard_zstd_stream() {
    assert!(
        zstd::decode_all(&fixture("version-1.trace.zst")[..]).unwrap().starts_with(b"FORECACHE\0")
    );
}

/// One event of each kind that version 1.1 added.
fn version_1_1() -> (Vec<Event>, Catalog) {
    let mut catalog = Catalog::default();
    let comm = catalog.add_name(b"app");
    let file = catalog.add_file(FileIdentity::default(), b"/data");
    let calls = [FileOp::Cached, FileOp::List].map(|op| {
        let mut call = FileEvent::new(op, file, Bytes(4096), Bytes(8192));
        call.flags = Flags::MEMORY | Flags::IN_CALL;
        Kind::File(call)
    });

    let causes = [
        Cause::Preempted,
        Cause::Thread,
        Cause::Timer,
        Cause::Interrupt,
        Cause::Kernel,
        Cause::Journal,
        Cause::Outside,
    ];

    let pauses = causes.into_iter().zip(0..).map(|(cause, index)| {
        let mut pause = Pause::new(cause);
        pause.waker = 100 + index;
        pause.queued = Nanos(index.into());
        pause.flags = PauseFlags::from_bits_retain(1 << (index % 5));
        Kind::Pause(pause)
    });

    let mut through_socket = IpcTransfer::new(5, Bytes(70));
    through_socket.capacity = Bytes(9000);
    through_socket.is_socket = true;

    let transfers = [Kind::Send(IpcTransfer::new(2, Bytes(1))), Kind::Receive(through_socket)];
    let event = |(kind, index)| {
        Event::new(Nanos(1000) * index, Task { pid: 9, tid: 10, comm }, kind)
            .lasting(Some(Nanos(index)))
    };
    (calls.into_iter().chain(pauses).chain(transfers).zip(0..).map(event).collect(), catalog)
}

#[test]
fn version_1_1_opens_whole() {
    let (events, catalog) = version_1_1();
    let (found, trace) = import(&fixture("version-1.1.trace.zst"));
    assert_eq!(found, events);
    let Kind::File(call) = found[0].kind else { panic!("{found:?}") };
    assert_eq!(trace.catalog.path(call.file), catalog.path(call.file));
}

/// One event of each kind that version 1.2 added.
fn version_1_2() -> (Vec<Event>, Catalog) {
    let mut catalog = Catalog::default();
    let file = catalog.add_file(FileIdentity::default(), b"/data");
    let device = catalog.add_device(b"sda");
    let ops =
        [FileOp::Allocate, FileOp::Punch, FileOp::WriteBack, FileOp::CloneFrom, FileOp::Clone];
    let calls = ops.map(|op| Kind::File(FileEvent::new(op, file, Bytes(4096), Bytes(1 << 40))));
    let kinds =
        calls.into_iter().chain([None, Some(device)].map(|device| Kind::SyncAll { device }));
    (
        kinds
            .zip(0..)
            .map(|(kind, index)| Event::new(Nanos(index), Task::default(), kind))
            .collect(),
        catalog,
    )
}

#[test]
fn version_1_2_opens_whole() {
    let (events, catalog) = version_1_2();
    let (found, trace) = import(&fixture("version-1.2.trace.zst"));
    assert_eq!(found, events);
    let Some(Kind::SyncAll { device: Some(device) }) = found.last().map(|event| event.kind) else {
        panic!("{found:?}")
    };
    assert_eq!(trace.catalog.device(device), catalog.device(device));
}
