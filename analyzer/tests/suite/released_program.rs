//! A program that was written against the libraries of release a958d80. It must never be edited.

use forecache_formats::*;

const FILE_OPS: [FileOp; 14] = {
    use FileOp::*;
    let hint = Advise(Advice::WillNeed);
    [
        Read, Write, Fault, WriteFault, Open, Close, Size, Sync, Truncate, Unlink, Rename, Seek,
        Dup, hint,
    ]
};

fn events(catalog: &mut Catalog) -> Vec<Event> {
    let (comm, device): (NameId, DeviceId) = (catalog.add_name(b"cat"), catalog.add_device(b"sda"));
    let file: FileId =
        catalog.add_file(FileIdentity { device: Some(device), inode: 2, generation: 1 }, b"/a");
    let (offset, size) = (Bytes::MIB + Bytes::KIB * 2 - Bytes::SECTOR, Bytes(4096));
    let calls = FILE_OPS.map(|op| {
        let mut call = FileEvent::new(op, file, offset, size);
        (call.handle, call.flags) = (3, Flags::DIRECT | Flags::APPEND | Flags::SYNC | Flags::ASYNC);
        call.flags |= Flags::COPY | Flags::GUESSED_OFFSET | Flags::EXECUTE;
        Kind::File(call)
    });
    let requests = [BlockOp::Read, BlockOp::Write, BlockOp::Flush, BlockOp::Discard].map(|op| {
        let mut request = BlockEvent::new(op, device, offset, size);
        request.flags =
            Flags::READAHEAD | Flags::METADATA | Flags::FUA | Flags::FAILED | Flags::KERNEL;
        request.queued = Nanos::MICROSECOND;
        Kind::Block(request)
    });
    let others = [
        Kind::Extent(Extent { file, offset, size, device, device_offset: Bytes::ZERO }),
        Kind::Fork { pid: 2, tid: 2 },
        Kind::Exec,
        Kind::Exit,
        Kind::Wait { pid: 2 },
        Kind::Load(Load { hundredths: [1, 2, 3], users: 4 }),
        Kind::Lost { count: 5 },
    ];
    let kinds = calls.into_iter().chain(requests).chain(others);
    let task = Task { pid: 1, tid: 1, comm };
    kinds
        .map(|kind| Event::new(Nanos::SECOND, task, kind).lasting(Some(Nanos::MILLISECOND)))
        .collect()
}

#[test]
fn it_writes_and_reads_a_trace() -> Result<(), Box<dyn std::error::Error>> {
    let (mut catalog, mut header, mut disk) =
        (Catalog::default(), Header::new("old"), DeviceInfo::default());
    (disk.name, disk.kind, disk.scheduler) =
        ("sda".into(), Some("hdd".into()), Some("none".into()));
    (disk.size, disk.read_ahead, disk.max_transfer) = (Some(Bytes::MIB), Some(Bytes::KIB), None);
    (header.units, header.host, header.kernel) = (None, Some("host".into()), Some("6.1".into()));
    (header.untimed, header.nominal_block, header.origin) = (false, None, Some(Nanos::ZERO));
    (header.recording, header.part, header.devices) = (None, 0, vec![disk]);
    header.options.insert("key".into(), "value".into());
    header.unavailable.insert("feature".into(), "reason".into());
    let (written, mut writer) = (events(&mut catalog), Writer::new(Vec::new(), &header)?);
    written.iter().try_for_each(|event| writer.write(event, &catalog))?;
    writer.flush()?;
    assert!(writer.bytes_written() > Bytes::ZERO);
    let input = Input::stream("old", std::io::Cursor::new(writer.finish(&Summary::default())?));

    let mut found = Vec::new();
    let trace: Trace = read(vec![input], &ReadOptions::default(), |batch: Batch| {
        let Batch { events, catalog, header, progress, .. } = batch;
        assert!(header.source == "old" && progress > Bytes::ZERO);
        assert!(events.iter().all(|event| catalog.name(event.task.comm) == b"cat"));
        found.extend_from_slice(events);
        Ok::<(), Error>(())
    })?;
    assert_eq!((trace.format, &trace.header, &found), ("native", &header, &written));
    let Summary { truncated, lost_events, out_of_order, skipped_lines, warnings, .. } =
        trace.summary;
    assert_eq!(
        (truncated, lost_events, out_of_order, skipped_lines, warnings.len()),
        (false, 5, 0, 0, 0)
    );

    let Event { time, latency, kind: kind @ Kind::File(call), .. } = found[0] else { panic!() };
    assert_eq!((time.as_secs(), latency.map(Nanos::as_millis)), (1.0, Some(1.0)));
    let layer = match kind.layer() {
        Some(layer @ Layer::Syscall) => layer.name(),
        Some(Layer::Block) | None => "other",
    };
    assert_eq!((layer, kind.name(), call.op.transfers()), ("syscall", "read", true));
    let device = trace.catalog.identity(call.file).device.ok_or("no device")?;
    assert_eq!([trace.catalog.path(call.file), trace.catalog.device(device)], [&b"/a"[..], b"sda"]);
    assert_eq!(trace.catalog.canonical(call.file).index(), 0);
    assert_eq!(Advice::ALL[3].name(), "willneed");
    Ok(())
}

#[test]
fn it_imports_a_table_and_could_run_the_analyzer() -> Result<(), Box<dyn std::error::Error>> {
    let mut options = ReadOptions::default();
    let columns: ColumnMap = "time=1:s,op=2,offset=3,size=4".parse()?;
    (options.format, options.skip_bad, options.columns) =
        (Some("csv".into()), false, Some(columns));
    let (input, mut count) = (Input::stream("table", &b"1,read,0,512\n2,write,0,512\n"[..]), 0);
    read(vec![input], &options, |batch: Batch| {
        count += batch.events.len();
        Ok::<(), Error>(())
    })?;
    assert_eq!(count, 2);
    assert!(format_names().contains(&"msr"));
    assert!(read(vec![Input::path("/no/such/file")], &options, |_| Ok::<(), Error>(())).is_err());
    let _: fn() -> std::process::ExitCode = forecache_analyzer::main;
    Ok(())
}
