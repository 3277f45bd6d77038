//! Evictors and prefetchers that are written in Python.

use crate::call::raise;
use forecache_sim::{Block, Bytes, Error, ErrorKind, Evictor, Fetches, Plugin, Prefetcher};
use pyo3::prelude::*;
use pyo3::types::PyInt;
use std::cell::RefCell;

/// The limit on the blocks from one call. Without it, an endless generator would exhaust memory.
const MAX_FETCHES: usize = 1 << 20;

thread_local! {
    /// The first exception that Python raised in the current run, until the run has returned.
    static PENDING: RefCell<Option<PyErr>> = const { RefCell::new(None) };
}

/// Returns Python's own exception if that is what ended the run.
pub fn cause_of(error: Error) -> PyErr {
    PENDING.take().unwrap_or_else(|| raise(error))
}

/// Calls into Python from inside a run. After an exception, this and all later calls return a default
/// value, until [`check_python`] ends the run.
fn attached<T: Default>(call: impl FnOnce(Python) -> PyResult<T>) -> T {
    if PENDING.with_borrow(Option::is_some) {
        return T::default();
    }
    Python::attach(call).map_err(put_aside).unwrap_or_default()
}

/// Fails if a policy has raised an exception or the user has pressed Ctrl-C.
pub fn check_python() -> Result<(), Error> {
    attached(|py| py.check_signals());
    PENDING.take().map_or(Ok(()), |exception| Err(put_aside(exception)))
}

fn put_aside(exception: PyErr) -> Error {
    PENDING.set(Some(exception));
    Error::new(ErrorKind::Policy, "a policy raised an exception")
}

fn policy_error(rule: String) -> PyErr {
    raise(Error::new(ErrorKind::Policy, rule))
}

pub fn plugin(name: String, is_evictor: bool, class: Py<PyAny>) -> Plugin {
    let name: &'static str = name.leak();
    if is_evictor {
        Plugin::evictor(name, move |setup| {
            Python::attach(|py| {
                PythonEvictor::new(name, &class.bind(py).call1((setup.capacity(),))?)
            })
            .map_err(put_aside)
        })
    } else {
        Plugin::prefetcher(name, move |setup| {
            Python::attach(|py| {
                PythonPrefetcher::new(name, &class.bind(py).call1((setup.capacity(),))?)
            })
            .map_err(put_aside)
        })
    }
}

/// The bound methods of a Python evictor, which are looked up once.
struct PythonEvictor {
    name: &'static str,
    admit: Py<PyAny>,
    hit: Py<PyAny>,
    victim: Py<PyAny>,
    forget: Py<PyAny>,
    admit_prefetched: Py<PyAny>,
    first_use: Py<PyAny>,
}

impl PythonEvictor {
    fn new(name: &'static str, object: &Bound<PyAny>) -> PyResult<Self> {
        let method = |name| object.getattr(name).map(Bound::unbind);
        Ok(Self {
            name,
            admit: method("admit")?,
            hit: method("hit")?,
            victim: method("victim")?,
            forget: method("forget")?,
            admit_prefetched: method("admit_prefetched")?,
            first_use: method("first_use")?,
        })
    }
}

fn call_with_block(method: &Py<PyAny>, block: Block) {
    attached(|py| method.bind(py).call1((block.to_number(),)).map(drop));
}

impl Evictor for PythonEvictor {
    fn admit(&mut self, block: Block) {
        call_with_block(&self.admit, block);
    }

    fn hit(&mut self, block: Block) {
        call_with_block(&self.hit, block);
    }

    fn victim(&mut self) -> Option<Block> {
        attached(|py| {
            let victim = self.victim.bind(py).call0()?;
            let number = victim.extract::<Option<u64>>();
            let not_a_block = |_| {
                policy_error(format!(
                    "{} named {victim:?} as its victim, which is not a block",
                    self.name
                ))
            };
            Ok(number.map_err(not_a_block)?.map(Block::from_number))
        })
    }

    fn forget(&mut self, block: Block) {
        call_with_block(&self.forget, block);
    }

    fn admit_prefetched(&mut self, block: Block) {
        call_with_block(&self.admit_prefetched, block);
    }

    fn first_use(&mut self, block: Block) {
        call_with_block(&self.first_use, block);
    }
}

/// A read or write that the cache has just handled. I/O for its misses has already been issued.
#[pyclass(frozen, get_all, module = "forecache")]
pub struct Request {
    /// Its first block.
    first: u64,
    /// Its last block.
    last: u64,
    /// How many blocks it covers.
    blocks: u64,
    /// The number of its file or volume.
    file: u32,
    /// The offset of its first block in that file, in blocks.
    index: u64,
    /// How many of its blocks were not in the cache.
    misses: u64,
    /// How many were still being fetched.
    late_hits: u64,
    /// Whether it writes.
    write: bool,
    /// The process that made it, or 0 if the trace does not say.
    pid: u32,
    /// The simulated time. It is always zero with `disk="none"`.
    time_s: f64,
}

struct PythonPrefetcher {
    name: &'static str,
    requested: Py<PyAny>,
    metadata_bytes: Py<PyAny>,
}

impl PythonPrefetcher {
    fn new(name: &'static str, object: &Bound<PyAny>) -> PyResult<Self> {
        let method = |name| object.getattr(name).map(Bound::unbind);
        Ok(Self {
            name,
            requested: method("requested")?,
            metadata_bytes: method("metadata_bytes")?,
        })
    }

    /// An integer that is out of range gives `None`. It is skipped, like a block past the end of a file.
    fn block(&self, wanted: &Bound<PyAny>) -> PyResult<Option<Block>> {
        match wanted.extract() {
            Ok(number) => Ok(Some(Block::from_number(number))),
            Err(_) if wanted.is_instance_of::<PyInt>() => Ok(None),
            Err(_) => Err(policy_error(format!(
                "{} asked for {wanted:?}, which is not a block",
                self.name
            ))),
        }
    }
}

impl Prefetcher for PythonPrefetcher {
    fn requested(&mut self, request: &forecache_sim::Request, fetches: &mut Fetches) {
        let request = Request {
            first: request.first.to_number(),
            last: request.last.to_number(),
            blocks: request.blocks,
            file: request.first.file(),
            index: request.first.index(),
            misses: request.misses,
            late_hits: request.late_hits,
            write: request.write,
            pid: request.pid,
            time_s: request.now.as_secs(),
        };
        attached(|py| {
            let name = self.name;
            let wanted = self.requested.bind(py).call1((request,))?;
            if wanted.is_none() {
                return Ok(());
            }
            let no_list = |_| {
                policy_error(format!("{name} returned {wanted:?}, and must return or yield blocks"))
            };
            for (count, wanted) in wanted.try_iter().map_err(no_list)?.enumerate() {
                if count == MAX_FETCHES {
                    return Err(policy_error(format!(
                        "{name} asked for over {MAX_FETCHES} blocks at once"
                    )));
                }
                self.block(&wanted?)?.into_iter().for_each(|block| fetches.add(block, 1));
            }
            Ok(())
        });
    }

    fn metadata(&self) -> Bytes {
        attached(|py| {
            let size = self.metadata_bytes.bind(py).call0()?;
            let no_size =
                |_| policy_error(format!("{} gave {size:?} as its metadata_bytes", self.name));
            size.extract().map(Bytes).map_err(no_size)
        })
    }
}
