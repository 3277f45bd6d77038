//! Adds a layer to the device stack from outside the simulator, without changing any of its files.

use forecache_sim::Nanos;
use forecache_sim::unstable::{
    BlockDevice, DeviceEvent, DeviceInfo, Event, EventOwner, EventQueue, IoKind, IoRequest,
    IoStatus, Plan, RequestId, Source, Study,
};
use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

/// Holds every request for 1 ms before passing it down.
struct Delay {
    owner: EventOwner,
    lower: Box<dyn BlockDevice>,
    held: VecDeque<IoRequest>,
    /// Lets the test see which requests came down the stack.
    log: Arc<Mutex<Vec<IoKind>>>,
}

impl BlockDevice for Delay {
    fn submit(&mut self, request: IoRequest, events: &mut EventQueue) -> IoStatus {
        self.log.lock().unwrap().push(request.kind);
        self.held.push_back(request);
        let release = DeviceEvent { owner: self.owner, tag: request.id };
        events.schedule(events.now() + Nanos::MILLISECOND, Event::Device(release));
        IoStatus::InFlight
    }

    fn on_event(&mut self, event: DeviceEvent, events: &mut EventQueue) -> Option<RequestId> {
        if event.owner != self.owner {
            return self.lower.on_event(event, events);
        }
        let request = self.held.pop_front()?;
        (self.lower.submit(request, events) == IoStatus::Complete).then_some(request.id)
    }

    fn lower(&self) -> &[Box<dyn BlockDevice>] {
        std::slice::from_ref(&self.lower)
    }

    fn lower_mut(&mut self) -> &mut [Box<dyn BlockDevice>] {
        std::slice::from_mut(&mut self.lower)
    }

    /// Policies decide how far ahead to prefetch from the latency that the top device reports.
    fn info(&self) -> DeviceInfo {
        let lower = self.lower.info();
        DeviceInfo { typical_access: lower.typical_access + Nanos::MILLISECOND, ..lower }
    }
}

/// A read, a write, a flush and a discard, one second apart, as a fio log.
const TRACE: &str = "fio version 3 iolog
0 /dev/x add
0 /dev/x open
0 /dev/x read 0 4096
1000000 /dev/x write 8192 4096
2000000 /dev/x sync 0 0
3000000 /dev/x trim 0 4096
";

/// Replays the trace on drives that take 20 ms, under `delays` layers. Returns the total wait in
/// milliseconds and the requests that the layers saw.
fn replay(drives: usize, delays: usize) -> (f64, Vec<IoKind>) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), TRACE).unwrap();
    let log = Arc::<Mutex<Vec<IoKind>>>::default();

    let mut plan = Plan::on("fixed:access=20ms").unwrap();
    plan.settings.array.disks = drives;
    for log in vec![log.clone(); delays] {
        plan.settings.layers.push(Arc::new(move |lower, events| {
            let owner = events.register_device();
            Box::new(Delay { owner, lower, held: VecDeque::new(), log: log.clone() })
        }));
    }

    let source = Source { paths: vec![file.path().into()], ..Source::default() };
    let [outcome] = Study::load(&[source], &plan).unwrap().outcomes(["lru"], 100).unwrap();
    let seen = log.lock().unwrap().clone();
    (outcome.timing.unwrap().io_wait.as_millis(), seen)
}

/// Without the layer, the read waits 20 ms and the flush waits 20 ms for the dirty block. Each layer
/// adds 1 ms to the read, to that write and to the flush itself. Nothing waits for the discard.
#[test]
fn each_layer_delays_every_request_by_a_millisecond() {
    for drives in [1, 4] {
        assert_eq!([0, 1, 2].map(|delays| replay(drives, delays).0), [40.0, 43.0, 46.0]);
    }
}

#[test]
fn all_four_kinds_of_request_travel_down_the_stack() {
    assert_eq!(replay(1, 1).1, [IoKind::Read, IoKind::Write, IoKind::Flush, IoKind::Discard]);
}
