//! Building blocks for layers that have several devices beneath them, or that split requests.

use super::{BlockDevice, IoStatus, RequestId};
use crate::base::Result;
use crate::engine::{DeviceEvent, EventQueue};
use slab::Slab;

/// The devices beneath one layer. It knows which of them each event is for.
pub struct Members {
    pub devices: Vec<Box<dyn BlockDevice>>,
    /// The number of the first event owner that was registered beneath this layer.
    first_owner: usize,
    /// The member above each event owner, from `first_owner` on.
    member_of_owner: Vec<usize>,
}

impl Members {
    /// Builds `count` devices.
    pub fn new(
        count: usize,
        events: &mut EventQueue,
        build: impl Fn(&mut EventQueue) -> Result<Box<dyn BlockDevice>>,
    ) -> Result<Self> {
        let first_owner = events.registered_devices();
        let mut members = Self { devices: Vec::new(), first_owner, member_of_owner: Vec::new() };
        for member in 0..count {
            members.devices.push(build(events)?);
            members.member_of_owner.resize(events.registered_devices() - first_owner, member);
        }
        Ok(members)
    }

    /// Passes an event to the member that it is for.
    pub fn on_event(&mut self, event: DeviceEvent, events: &mut EventQueue) -> Option<RequestId> {
        let member = self.member_of_owner[event.owner.0 as usize - self.first_owner];
        self.devices[member].on_event(event, events)
    }
}

/// Requests that were split into parts and complete with their last part. `T` is what the layer
/// needs to remember about each.
pub struct SplitRequests<T>(Slab<(T, usize)>);

impl<T> SplitRequests<T> {
    pub fn new() -> Self {
        Self(Slab::new())
    }

    /// Submits the parts of one request. `submit_parts` is given the id that they must all carry,
    /// and returns the status of each. Returns `state` back if no part is left in flight.
    pub fn submit<I: Iterator<Item = IoStatus>>(
        &mut self,
        state: T,
        submit_parts: impl FnOnce(RequestId) -> I,
    ) -> Option<T> {
        let entry = self.0.vacant_entry();
        let statuses = submit_parts(entry.key() as RequestId);
        let in_flight = statuses.filter(|&status| status == IoStatus::InFlight).count();
        if in_flight == 0 {
            return Some(state);
        }
        entry.insert((state, in_flight));
        None
    }

    /// Notes that one part has completed. Returns the state of its request if it was the last.
    pub fn complete_part(&mut self, id: RequestId) -> Option<T> {
        let (_, in_flight) = &mut self.0[id as usize];
        *in_flight -= 1;
        (*in_flight == 0).then(|| self.0.remove(id as usize).0)
    }
}
