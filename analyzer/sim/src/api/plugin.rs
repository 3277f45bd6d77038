//! Registers an evictor, a prefetcher or a disk model from another crate, with its parameters.

use super::adapters::{CheckedEvictor, CheckedPrefetcher, PluggedDrive};
use super::{Disk, Evictor, Prefetcher};
use crate::base::spec::{Entry, Param, Params, param};
use crate::base::{Result, format_err, require};
use crate::device::{DISKS, DriveModel, IoRequest, SCHEDULER_PARAMS, ServiceTime};
use crate::policy::{self, BoxedEvictor, POLICIES, PolicyFactory, Spec, SpecPart};
use forecache_formats::{Bytes, Nanos};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

/// The settings that a plugin's factory receives. It is called once for each run, or for each drive.
pub struct Setup<'a> {
    params: &'a Params,
    cache: Option<&'a policy::PolicySetup>,
}

impl Setup<'_> {
    /// Returns the size of the cache in blocks, or 0 for a disk plugin.
    pub fn capacity(&self) -> usize {
        self.cache.map_or(0, |cache| cache.capacity)
    }

    /// Returns the size of a block, or 0 for a disk plugin.
    pub fn block_size(&self) -> Bytes {
        self.cache.map_or(Bytes::ZERO, |cache| cache.block_size)
    }

    /// Parses a parameter's value: the one that the user gave, or else its default.
    pub fn parameter<T: std::str::FromStr<Err: std::fmt::Display>>(&self, name: &str) -> Result<T> {
        let owner = self.params.owner;
        let Some((_, text)) = self.params.pairs().find(|(key, _)| *key == name) else {
            return Err(format_err!(Policy, "{owner} reads the undeclared parameter {name}"));
        };
        text.parse()
            .map_err(|cause| format_err!(Setting, "{owner}:{name}: {text:?} is invalid: {cause}"))
    }
}

type DriveMaker = Arc<dyn Fn(&Params) -> Result<Box<dyn ServiceTime>> + Send + Sync>;

/// A disk's registry entry can hold only a function pointer, which looks its factory up here by name.
static DRIVE_MAKERS: Mutex<BTreeMap<&str, DriveMaker>> = Mutex::new(BTreeMap::new());
const CHANNELS: &[Param] =
    &[param("channels", "1", "operations that the drive serves in parallel")];

enum Maker {
    Policy(PolicyFactory),
    Drive(DriveMaker),
}

/// An evictor, a prefetcher or a disk model, with the summary and parameters that
/// `analyzer policies` or `analyzer disks` lists for it.
///
/// A policy's factory is also called with a cache of one block, so that an invalid parameter is
/// reported before the trace is read.
#[must_use = "it does nothing until it is registered"]
pub struct Plugin {
    name: &'static str,
    summary: &'static str,
    params: Vec<Param>,
    maker: Maker,
}

impl Plugin {
    fn new(name: &'static str, maker: Maker) -> Self {
        Self { name, summary: "", params: Vec::new(), maker }
    }

    /// Describes an evictor. `NAME+PREFETCHER` then combines it with any prefetcher.
    pub fn evictor<E: Evictor + 'static>(
        name: &'static str,
        make: impl Fn(&Setup) -> Result<E> + Send + Sync + 'static,
    ) -> Self {
        let factory = PolicyFactory::PluggedEvictor(Box::new(move |params, cache| {
            let evictor = make(&Setup { params, cache: Some(cache) })?;
            Ok(BoxedEvictor::new(CheckedEvictor::new(name, evictor)))
        }));
        Self::new(name, Maker::Policy(factory))
    }

    /// Describes a prefetcher. Its name alone runs it over LRU, and `EVICTOR+NAME` over another evictor.
    pub fn prefetcher<P: Prefetcher + 'static>(
        name: &'static str,
        make: impl Fn(&Setup) -> Result<P> + Send + Sync + 'static,
    ) -> Self {
        let factory = PolicyFactory::PluggedPrefetcher(Box::new(move |params, cache| {
            Ok(Box::new(CheckedPrefetcher::new(make(&Setup { params, cache: Some(cache) })?)))
        }));
        Self::new(name, Maker::Policy(factory))
    }

    /// Describes a disk model. It also gets the `channels` parameter and the queue's parameters.
    pub fn disk<D: Disk + 'static>(
        name: &'static str,
        make: impl Fn(&Setup) -> Result<D> + Send + Sync + 'static,
    ) -> Self {
        let maker: DriveMaker = Arc::new(move |params| {
            Ok(Box::new(PluggedDrive(make(&Setup { params, cache: None })?)))
        });
        Self::new(name, Maker::Drive(maker))
    }

    /// Sets the one-line description that listings show.
    pub fn summary(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    /// Declares a parameter, which users set as `NAME:key=value`.
    pub fn parameter(
        mut self,
        name: &'static str,
        default: &'static str,
        help: &'static str,
    ) -> Self {
        self.params.push(param(name, default, help));
        self
    }

    /// Makes the plugin available to [`Trace`](super::Trace) and to every command of
    /// `forecache_analyzer::main`, for the rest of the process. Its name must not be registered
    /// already, and all names may contain only lower-case letters, digits and hyphens.
    pub fn register(self) -> Result<()> {
        for name in self.params.iter().map(|param| param.name).chain([self.name]) {
            let is_plain =
                name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
            require!(
                is_plain && !name.is_empty(),
                Setting,
                "{name:?} is not a name of lower-case letters, digits and hyphens"
            );
        }
        let Maker::Drive(maker) = &self.maker else {
            let part = self.into_part()?;
            Spec::of_parts(part.0.name, std::slice::from_ref(&part))?.validated()?;
            return POLICIES.add(part.0);
        };
        let mut makers = DRIVE_MAKERS.lock().expect("the lock is not poisoned");
        let params = vec![&*self.params.leak(), CHANNELS, SCHEDULER_PARAMS];
        DISKS.add(entry(self.name, self.summary, params, plugged_device))?;
        makers.insert(self.name, maker.clone());
        Ok(())
    }

    /// Converts a policy so that it can run without being registered. Not part of the stable API.
    #[doc(hidden)]
    pub fn into_part(self) -> Result<SpecPart> {
        let Maker::Policy(build) = self.maker else {
            return Err(format_err!(Setting, "{} is a disk", self.name));
        };
        let entry = entry(self.name, self.summary, vec![self.params.leak()], build);
        Ok((entry, entry.defaults()))
    }
}

fn entry<B>(
    name: &'static str,
    summary: &'static str,
    params: Vec<&'static [Param]>,
    build: B,
) -> &'static Entry<B> {
    Box::leak(Box::new(Entry { name, summary, source: "", params: params.leak(), build }))
}

fn plugged_device(params: &Params) -> Result<Option<DriveModel>> {
    let make = DRIVE_MAKERS.lock().expect("the lock is not poisoned")[params.owner].clone();
    let small_random_read =
        IoRequest { offset: Bytes::MIB * 1024, size: Bytes::KIB * 4, ..IoRequest::default() };
    let typical = make(params)?.service_time(Nanos::ZERO, &small_random_read);
    let channels = params.number("channels", 1..=1 << 20)?;
    let params = params.clone();
    Ok(Some(DriveModel::from_factory(move || make(&params), channels, typical)))
}
