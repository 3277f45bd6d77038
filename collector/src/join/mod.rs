//! Turns the kernel's records into events.

mod aio;
mod cached;
mod faults;
mod files;
mod paths;
mod requests;
mod tasks;
mod waits;

use crate::kernel::RequestBits;
use crate::names::Names;
use crate::order::Queue;
use crate::sys;
use anyhow::Result;
use bytemuck::Pod;
use forecache_collector_ebpf::record::{Head, tag};
use forecache_formats::{Bytes, Catalog, Event, Kind, Nanos, Task};

pub struct Joiner {
    /// The trace's time zero, on the kernel's clock.
    zero: Nanos,
    /// Of the latest record.
    latest: Nanos,
    /// When the recording ended. Records go on coming for requests that were in flight.
    stopped: Option<Nanos>,
    names: Names,
    catalog: Catalog,
    queue: Queue,
    pub lost: u64,
    tasks: tasks::Tasks,
    files: files::Files,
    paths: paths::Paths,
    faults: faults::Faults,
    aio: aio::Pending,
    requests: requests::Requests,
    channels: waits::Channels,
    /// `None` if the kernel does not show pages being added.
    seen: Option<cached::Seen>,
    page_size: Bytes,
}

/// A record, and the text after it.
fn split<T: Pod>(bytes: &[u8]) -> (T, &[u8]) {
    let (record, rest) = bytes.split_at(size_of::<T>());
    (bytemuck::pod_read_unaligned(record), rest)
}

fn parse<T: Pod>(bytes: &[u8]) -> T {
    split(bytes).0
}

impl Joiner {
    pub fn new(zero: Nanos, names: Names, bits: RequestBits, sees_pages: bool) -> Self {
        Self {
            zero,
            latest: Nanos::ZERO,
            stopped: None,
            names,
            catalog: Catalog::default(),
            queue: Queue::default(),
            lost: 0,
            tasks: tasks::Tasks::default(),
            files: files::Files::new(),
            paths: paths::Paths::default(),
            faults: faults::Faults::default(),
            aio: aio::Pending::default(),
            requests: requests::Requests::new(bits),
            channels: waits::Channels::default(),
            seen: sees_pages.then(cached::Seen::default),
            page_size: sys::page_size(),
        }
    }

    fn time(&self, head: &Head) -> Nanos {
        Nanos(head.time) - self.zero
    }

    fn now(&self) -> Nanos {
        sys::monotonic() - self.zero
    }

    fn emit(&mut self, head: &Head, latency: Option<Nanos>, kind: Kind) {
        let task = self.tasks.of(head);
        self.queue.push(Event::new(self.time(head), task, kind).lasting(latency));
    }

    #[inline]
    pub fn push(&mut self, bytes: &[u8]) {
        let head: Head = parse(bytes);
        self.latest = self.latest.max(self.time(&head));
        if self.stopped.is_some_and(|stopped| self.time(&head) > stopped)
            && !matches!(head.tag, tag::COMPLETED | tag::REAPED)
        {
            return;
        }
        if !matches!(
            head.tag,
            tag::FAULT | tag::FAULT_AROUND | tag::FILE | tag::QUEUED..=tag::ADDED
        ) {
            self.end_faults_of(head.tid);
        }
        match head.tag {
            tag::FAULT | tag::FAULT_AROUND => self.on_fault(&parse(bytes)),
            tag::SYNC_ALL => self.on_sync_all(&parse(bytes)),
            ..tag::FILE => self.on_call(&parse(bytes)),
            tag::FILE => self.on_file(split(bytes)),
            tag::SOURCE..=tag::TRUNCATE_PATH => self.on_path(split(bytes)),
            tag::NAME => self.on_name(&parse(bytes)),
            tag::FORK => self.on_fork(&parse(bytes)),
            tag::EXEC => self.on_exec(&head),
            tag::EXIT => self.on_exit(&head),
            tag::WAIT => self.on_wait(&parse(bytes)),
            tag::SUBMITTED => self.on_submitted(parse(bytes)),
            tag::REAPED => self.on_reaped(&parse(bytes)),
            tag::QUEUED => self.on_queued(&parse(bytes)),
            tag::ISSUED => self.on_issued(&parse(bytes)),
            tag::COMPLETED => self.on_completed(&parse(bytes)),
            tag::PAUSE => self.on_pause(&parse(bytes)),
            tag::ADDED => self.on_added(&parse(bytes)),
            tag::SENT | tag::RECEIVED => self.on_passed(&parse(bytes)),
            other => {
                unreachable!("the programs and the collector share their tags, and {other} is none")
            }
        }
    }

    /// Adds an event that is nobody's.
    pub fn note(&mut self, kind: Kind) {
        self.queue.push(Event::new(
            self.stopped.unwrap_or_else(|| self.now()),
            Task::default(),
            kind,
        ));
    }

    /// Marks a loss at the latest record, which is where the ring was full.
    pub fn lose(&mut self, count: u64) {
        if count > 0 {
            self.lost += count;
            self.queue.push(Event::new(self.latest, Task::default(), Kind::Lost { count }));
        }
    }

    pub fn is_full(&self) -> bool {
        self.queue.is_full()
    }

    pub fn release(
        &mut self,
        all: bool,
        mut each: impl FnMut(&Event, &Catalog) -> Result<()>,
    ) -> Result<()> {
        // Behind a backlog, records that are older than the present are still to come.
        let now = if self.queue.is_full() { self.latest } else { self.now() };
        self.queue.release((!all).then_some(now)).try_for_each(|event| each(&event, &self.catalog))
    }

    /// Gives up on whatever has waited too long for its other half.
    pub fn tidy(&mut self) {
        let now = Some(self.now());
        self.expire_faults(now);
        self.expire_aio(now);
        self.expire_requests(now);
        self.map_files(now);
    }

    pub fn stop(&mut self) {
        self.stopped = Some(self.now());
    }

    pub fn finish(&mut self) {
        self.expire_faults(None);
        self.expire_aio(None);
        self.expire_requests(None);
        self.map_files(None);
    }
}

/// With no `now`, everything is.
fn is_older(time: Nanos, age: Nanos, now: Option<Nanos>) -> bool {
    now.is_none_or(|now| now - time >= age)
}
