//! The list of policies, and the parsing of policy specs. The help text, the parameters and
//! `analyzer policies` are all derived from this list.

use super::{PolicySetup, evict, informed, partitioned, prefetch};
use crate::base::spec::{self, Entry, Params, Registry};
use crate::base::{Result, format_err};
use crate::policy::{BoxedEvictor, Knowledge, Policy, PrefetchPolicy};
use crate::workload::{HintQueue, NextUseOracle};
use forecache_formats::Bytes;

pub static POLICIES: Registry<PolicyFactory> = Registry::new(BUILT_IN);

const BUILT_IN: &[Entry<PolicyFactory>] = &[
    evict::recency::LRU,
    evict::recency::FIFO,
    evict::recency::MRU,
    evict::lfu::LFU,
    evict::clock::CLOCK,
    evict::two_queue::TWO_QUEUE,
    evict::arc::ARC,
    evict::lirs::LIRS,
    evict::s3fifo::S3FIFO,
    evict::sieve::SIEVE,
    evict::slru::SLRU,
    evict::clock_pro::CLOCK_PRO,
    evict::tiny_lfu::W_TINYLFU,
    evict::lecar::LECAR,
    prefetch::obl::OBL,
    prefetch::readahead::READAHEAD,
    prefetch::adaptive::ADAPTIVE,
    prefetch::probgraph::PROBGRAPH,
    prefetch::amp::AMP,
    prefetch::mithril::MITHRIL,
    prefetch::leap::LEAP,
    partitioned::sarc::SARC,
    partitioned::sarc::LRU_TOP,
    partitioned::sarc::LRU_BOTTOM,
    partitioned::apacs::APACS,
    partitioned::apacs::FPB,
    partitioned::linux::LINUX,
    informed::acfs::ACFS,
    informed::tip::TIP2,
    informed::tip::TIPTOE,
    informed::acfs::LRUSP_AGGRESSIVE,
    informed::acfs::LRUSP_FORESTALL,
    evict::belady::BELADY,
];

/// Builds a policy. The arguments of each variant determine what that kind of policy can know.
pub enum PolicyFactory {
    Evictor(fn(&Params, &PolicySetup) -> Result<BoxedEvictor>),
    Prefetcher(fn(&Params, &PolicySetup) -> Result<Box<dyn PrefetchPolicy>>),
    /// A policy that both evicts and prefetches.
    Whole(fn(&Params, &PolicySetup) -> Result<Box<dyn Policy>>),
    Hinted(fn(&Params, &PolicySetup, HintQueue) -> Result<Box<dyn Policy>>),
    Oracle(fn(NextUseOracle) -> BoxedEvictor),
    /// This variant and the next hold plugins from other crates.
    PluggedEvictor(PluginFactory<BoxedEvictor>),
    PluggedPrefetcher(PluginFactory<Box<dyn PrefetchPolicy>>),
}

pub type PluginFactory<T> = Box<dyn Fn(&Params, &PolicySetup) -> Result<T> + Send + Sync>;

impl PolicyFactory {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Evictor(_) | Self::Oracle(_) | Self::PluggedEvictor(_) => "evictor",
            Self::Prefetcher(_) | Self::PluggedPrefetcher(_) => "prefetcher",
            Self::Whole(_) | Self::Hinted(_) => "whole",
        }
    }

    pub fn knowledge(&self) -> Knowledge {
        match self {
            Self::Hinted(_) => Knowledge::Hinted,
            Self::Oracle(_) => Knowledge::Oracle,
            _ => Knowledge::Online,
        }
    }
}

/// One policy of a spec, with its parameters.
pub type SpecPart = (&'static Entry<PolicyFactory>, Params);

/// A parsed `NAME[:key=value]...` or `EVICTOR+PREFETCHER`.
#[derive(Clone)]
pub struct Spec {
    /// The spec as the user wrote it.
    pub text: String,
    main: SpecPart,
    prefetcher: Option<SpecPart>,
    pub needs_clock: bool,
}

impl Spec {
    pub fn parse(text: &str) -> Result<Self> {
        Self::of_parts(text, &text.split('+').map(Self::part).collect::<Result<Vec<SpecPart>>>()?)?
            .validated()
    }

    /// Builds a trial instance, to report bad parameters before the trace is read and to find out
    /// whether the policy needs simulated time.
    pub fn validated(mut self) -> Result<Self> {
        let trial =
            PolicySetup { capacity: 1, block_size: Bytes::KIB * 4, ..PolicySetup::default() };
        self.needs_clock = self.build(&trial, None, HintQueue::default())?.needs_clock();
        Ok(self)
    }

    pub fn part(text: &str) -> Result<SpecPart> {
        spec::parse(text, "policy", POLICIES.entries())
    }

    /// Combines parts, which need not be registered. `needs_clock` is false until the spec has been
    /// [validated](Self::validated).
    pub fn of_parts(text: &str, parts: &[SpecPart]) -> Result<Self> {
        let kinds: Vec<&str> = parts.iter().map(|(entry, _)| entry.build.kind()).collect();
        let (main, prefetcher) = match kinds[..] {
            ["prefetcher"] => (Self::part("lru")?, Some(parts[0].clone())),
            [_] | ["evictor", "prefetcher"] => (parts[0].clone(), parts.get(1).cloned()),
            _ => {
                let kinds = kinds.join("+");
                return Err(format_err!(
                    Setting,
                    "{text}: only EVICTOR+PREFETCHER can be combined, not {kinds}"
                ));
            }
        };
        Ok(Self { text: text.to_owned(), main, prefetcher, needs_clock: false })
    }

    /// Returns every policy with its default parameters. Each prefetcher is combined with LRU.
    pub fn all() -> Vec<Self> {
        let text = |entry: &Entry<PolicyFactory>| match entry.build.kind() {
            "prefetcher" => format!("lru+{}", entry.name),
            _ => entry.name.to_owned(),
        };
        POLICIES.entries().into_iter().map(|entry| Self::known(&text(entry))).collect()
    }

    /// Parses a spec that is a constant in the source code, and panics if it is invalid.
    pub fn known(text: &str) -> Self {
        Self::parse(text).expect("a spec in the source is valid")
    }

    pub fn knowledge(&self) -> Knowledge {
        self.main.0.build.knowledge()
    }

    pub fn is_plain_lru(&self) -> bool {
        self.main.0.name == "lru"
            && matches!(self.main.0.build, PolicyFactory::Evictor(_))
            && self.prefetcher.is_none()
    }

    pub fn prefetches(&self) -> bool {
        self.prefetcher.is_some() || self.main.0.build.kind() == "whole"
    }

    pub fn uses(&self, name: &str) -> bool {
        self.parts().any(|(entry, _)| entry.name == name)
    }

    fn parts(&self) -> impl Iterator<Item = &SpecPart> {
        std::iter::once(&self.main).chain(&self.prefetcher)
    }

    /// Returns the spec with every parameter written out, defaults included.
    pub fn full_spec(&self) -> String {
        self.parts().map(|(_, params)| params.full_spec()).collect::<Vec<_>>().join("+")
    }

    /// Describes any assumption behind the policy's results that the trace does not support.
    pub fn assumption(&self) -> Option<&'static str> {
        let (entry, params) = self.prefetcher.as_ref()?;
        let strategic = matches!(entry.build, PolicyFactory::Prefetcher(_))
            && entry.name == "adaptive"
            && params.text("layout") != "recorded";
        strategic.then_some(
            "strategic layout: each chain of heaviest children lies in a row on the disk",
        )
    }

    pub fn build(
        &self,
        setup: &PolicySetup,
        future: Option<NextUseOracle>,
        inbox: HintQueue,
    ) -> Result<Box<dyn Policy>> {
        let factory = self.prefetcher.as_ref().map(|(entry, params)| (&entry.build, params));
        let prefetcher = match factory {
            Some((PolicyFactory::Prefetcher(make), params)) => Some(make(params, setup)?),
            Some((PolicyFactory::PluggedPrefetcher(make), params)) => Some(make(params, setup)?),
            _ => None,
        };

        let (entry, params) = &self.main;
        match &entry.build {
            PolicyFactory::PluggedEvictor(make) => Ok(make(params, setup)?.with(prefetcher)),
            PolicyFactory::Evictor(make) => Ok(make(params, setup)?.with(prefetcher)),
            PolicyFactory::Oracle(make) => Ok(make(future.unwrap_or_default()).with(prefetcher)),
            PolicyFactory::Whole(make) => make(params, setup),
            PolicyFactory::Hinted(make) => make(params, setup, inbox),
            PolicyFactory::Prefetcher(_) | PolicyFactory::PluggedPrefetcher(_) => {
                unreachable!("parsing puts a lone prefetcher over LRU")
            }
        }
    }
}
