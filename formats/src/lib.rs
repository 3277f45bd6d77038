//! Forecache's event model, its trace file, and importers for other people's traces.
//!
//! ```
//! use forecache_formats::*;
//!
//! let mut catalog = Catalog::default();
//! let device = catalog.add_device(b"sda");
//! let request = BlockEvent::new(BlockOp::Read, device, Bytes(0), Bytes(4096));
//! let event = Event::new(Nanos(0), Task::default(), Kind::Block(request));
//!
//! let mut writer = Writer::new(Vec::new(), &Header::new("example"))?;
//! writer.write(&event, &catalog)?;
//! let file = std::io::Cursor::new(writer.finish(&Summary::default())?);
//!
//! let mut events = Vec::new();
//! let input = Input::stream("example", file);
//! read(vec![input], &ReadOptions::default(), |batch: Batch| {
//!     events.extend_from_slice(batch.events);
//!     Ok::<(), Error>(())
//! })?;
//! assert_eq!(events, [event]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod catalog;
mod error;
mod event;
mod guard;
mod header;
mod import;
mod input;
mod limits;
mod native;
mod parser;
#[doc(hidden)]
pub mod preload;
mod read;
mod siblings;
mod sink;
mod sort;
mod text;
mod units;
mod waits;

pub use catalog::{Catalog, DeviceId, FileId, FileIdentity, NameId};
pub use error::Error;
pub use event::{
    Advice, BlockEvent, BlockOp, Event, Extent, FileEvent, FileOp, Flags, Kind, Layer, Load, Task,
};
#[doc(hidden)]
pub use guard::unless_it_panics;
pub use header::{DeviceInfo, Header, Summary};
pub use import::csv::ColumnMap;
pub use import::format_names;
pub use input::Input;
pub use native::Writer;
pub use read::{Batch, ReadOptions, Trace, detect, read};
pub use text::read_named_rows;
pub use units::{Bytes, Nanos};
pub use waits::{Cause, IpcTransfer, Passage, Pause, PauseFlags};
