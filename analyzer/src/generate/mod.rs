//! Seeded synthetic workloads.

mod cao;
mod lewis;
mod patterns;
mod script;
mod spc1;
mod tomkins;

pub use script::Script;

use anyhow::Result;
use forecache_formats::{Catalog, Event, Header, Summary};
use forecache_sim::base::spec::{self, Entry, Params};
use forecache_sim::study::{Plan, Study};
use forecache_sim::workload::{SYNTHETIC, WorkloadBuilder};

/// Reads all of its parameters before its first event.
type Build = fn(&Params, &mut Script) -> Result<()>;

pub const GENERATORS: &[Entry<Build>] = &[
    patterns::SEQUENTIAL,
    patterns::LOOP,
    patterns::ZIPF,
    patterns::CHAINS,
    spc1::SPC1,
    tomkins::DAVIDSON,
    tomkins::GNULD,
    tomkins::POSTGRES,
    tomkins::SPHINX,
    tomkins::AGREP,
    tomkins::XDS,
    lewis::TRAINING,
    cao::RESCAN,
    cao::CSCOPE,
    cao::GLIMPSE,
    cao::PSEL,
];

pub type Sink<'a> = &'a mut dyn FnMut(&[Event], &Catalog, &Header) -> Result<()>;

pub fn generate(text: &str, seed: u64, sink: Sink) -> Result<Header> {
    let (entry, params) = spec::parse(text, "generator", GENERATORS)?;
    let mut header = Header::new(SYNTHETIC);
    header
        .options
        .extend([("generator".into(), params.full_spec()), ("seed".into(), seed.to_string())]);
    let mut script = Script::new(header, entry.name, seed, sink);
    (entry.build)(&params, &mut script)?;
    script.finish()
}

/// Several run together. The one at `silent` gives no hints.
pub fn study(texts: &[&str], silent: Option<usize>, plan: &Plan) -> Result<Study> {
    edited_study(texts, plan, |index, event| silent != Some(index) || event.kind.name() != "hint")
}

/// `edit` is given each event with its generator's place, and says whether to keep it.
pub fn edited_study(
    texts: &[&str],
    plan: &Plan,
    edit: impl Fn(usize, &mut Event) -> bool,
) -> Result<Study> {
    let mut builder = WorkloadBuilder::new(plan.options.clone(), texts.len() > 1);
    for (index, text) in texts.iter().enumerate() {
        let header = generate(text, plan.options.seed, &mut |events, catalog, header| {
            let mut events = events.to_vec();
            events.retain_mut(|event| edit(index, event));
            Ok(builder.push(&events, catalog, header)?)
        })?;
        builder.end_trace(text.to_string(), header, Summary::default())?;
    }
    Ok(Study::new(builder.finish()?, plan, None)?)
}
