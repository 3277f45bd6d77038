//! What is resident, dirty and in flight, how it is written back, and the traits that a policy
//! implements. The cache owns the buffers and the I/O; a policy only proposes fetches and victims.

mod alone;
mod batch;
mod buffers;
mod composed;
mod cuts;
mod facets;
mod flusher;
mod hinting;
mod holes;
mod ids;
mod io;
mod machine;
mod monitor;
mod notices;
mod plain;
mod requests;
mod residency;
mod throttle;
mod traits;
mod transfers;
mod write_back;
mod write_policy;

pub use batch::Order;
pub use composed::{Compose, fetch};
pub use facets::Lookup;
pub use io::Traffic;
pub use machine::{Call, Config, Machine, Steering};
pub use monitor::{Monitor, Probe};
pub use notices::{Advised, Arrival, Proposal, Reference, Request};
pub use requests::Serve;
pub use residency::{Cache, Counts, Fetch, Overheads};
pub use traits::{Distribution, Evictor, Gauges, Hinted, Holder, Inspect, Policy, Prefetcher};
pub use write_policy::{WRITE_POLICIES, WritePolicy};
