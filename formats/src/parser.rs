//! The interface through which every format's events are read.

use crate::sink::Sink;
use crate::{Error, Header};

/// A parser returns after this many lines even if they held no event, so that progress can be
/// reported.
pub const LINES_PER_FILL: usize = 1 << 16;

pub trait Parser {
    /// Adds events until the sink is full. Returns false at the end of the input.
    fn fill(&mut self, sink: &mut Sink) -> Result<bool, Error>;
}

/// A file whose format is known and whose events are ready to be read.
pub struct OpenedTrace {
    pub format: &'static str,
    pub header: Header,
    pub parser: Box<dyn Parser>,
    /// The events are already in time order, so the file needs no sorting if it is the only input.
    pub is_sorted: bool,
}
