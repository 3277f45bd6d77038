//! The cache's I/O in flight: which blocks each one is for, what it depends on, and who waits for it.

use crate::device::{BlockDevice, IoRequest, IoStatus, RequestId};
use crate::engine::{DeviceEvent, EventQueue};
use crate::workload::{Span, ThreadId};
use std::collections::VecDeque;

/// The replay's number for a call that is waiting.
pub type CallId = usize;

/// What the completion of an I/O means for its blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum IoEffect {
    /// Nothing: it bypasses the cache.
    #[default]
    None,
    /// Their buffers now hold their data.
    Filled,
    /// Their writeback has ended.
    Written,
}

/// One device request, or a join that completes when several of them have.
#[derive(Default)]
pub struct CacheIo {
    pub id: RequestId,
    pub effect: IoEffect,
    pub spans: Vec<Span>,
    pub waiters: Vec<CallId>,
    /// How many drive requests it counts for in the flusher's queue depth.
    pub flusher_requests: usize,
    /// The thread whose next call must wait for it.
    pub delays_thread: Option<ThreadId>,
    /// The request, until it is submitted. A join has none.
    request: Option<IoRequest>,
    /// How many earlier I/Os must still complete before it starts, and the later ones that wait for it.
    dependencies: usize,
    dependents: Vec<RequestId>,
    is_complete: bool,
}

/// The top block device, and all the I/O that the cache has for it.
pub struct InFlightIo {
    device: Box<dyn BlockDevice>,
    /// Finished entries keep their vectors for reuse, so that starting an I/O allocates nothing.
    ios: Vec<CacheIo>,
    free: Vec<RequestId>,
    completed: VecDeque<RequestId>,
}

impl InFlightIo {
    pub fn new(device: Box<dyn BlockDevice>) -> Self {
        Self { device, ios: Vec::new(), free: Vec::new(), completed: VecDeque::new() }
    }

    pub fn device(&self) -> &dyn BlockDevice {
        &*self.device
    }

    pub fn device_mut(&mut self) -> &mut dyn BlockDevice {
        &mut *self.device
    }

    /// Creates an I/O that submits `request`, if there is one, once all of `after` have completed.
    #[inline]
    pub fn start(
        &mut self,
        request: Option<IoRequest>,
        effect: IoEffect,
        spans: &[Span],
        after: &[RequestId],
        events: &mut EventQueue,
    ) -> &mut CacheIo {
        let id = self.free.pop().unwrap_or_else(|| {
            self.ios.push(CacheIo::default());
            self.ios.len() as RequestId - 1
        });
        let mut dependencies = 0;
        for &earlier in after {
            if let Some(earlier) = self.pending(earlier) {
                earlier.dependents.push(id);
                dependencies += 1;
            }
        }

        let io = &mut self.ios[id as usize];
        io.id = id;
        io.effect = effect;
        io.spans.extend_from_slice(spans);
        io.flusher_requests = 0;
        io.delays_thread = None;
        io.request = request;
        io.dependencies = dependencies;
        io.is_complete = false;
        self.submit_if_ready(id, events);
        &mut self.ios[id as usize]
    }

    /// Returns an I/O unless it has already completed.
    pub fn pending(&mut self, id: RequestId) -> Option<&mut CacheIo> {
        Some(&mut self.ios[id as usize]).filter(|io| !io.is_complete)
    }

    #[inline]
    fn submit_if_ready(&mut self, id: RequestId, events: &mut EventQueue) {
        let io = &mut self.ios[id as usize];
        if io.dependencies > 0 {
            return;
        }
        let submit = |request| self.device.submit(IoRequest { id, ..request }, events);
        if io.request.take().map(submit) != Some(IoStatus::InFlight) {
            self.mark_complete(id);
        }
    }

    fn mark_complete(&mut self, id: RequestId) {
        self.ios[id as usize].is_complete = true;
        self.completed.push_back(id);
    }

    pub fn on_event(&mut self, event: DeviceEvent, events: &mut EventQueue) {
        if let Some(id) = self.device.on_event(event, events) {
            self.mark_complete(id);
        }
    }

    pub fn has_completed(&self) -> bool {
        !self.completed.is_empty()
    }

    /// Moves the oldest completed I/O into `into` and starts those that were waiting for it. Returns
    /// false if there is none.
    #[inline]
    pub fn take_completed(&mut self, into: &mut CacheIo, events: &mut EventQueue) -> bool {
        let Some(id) = self.completed.pop_front() else { return false };
        into.spans.clear();
        std::mem::swap(into, &mut self.ios[id as usize]);
        for dependent in into.dependents.drain(..) {
            self.ios[dependent as usize].dependencies -= 1;
            self.submit_if_ready(dependent, events);
        }
        self.free.push(id);
        true
    }
}
