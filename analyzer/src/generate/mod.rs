//! Synthetic workloads. The same parameters and seed always produce the same trace.

mod cao;
mod lewis;
mod patterns;
mod spc1;
mod synthetic_trace;
mod tomkins;

use anyhow::Result;
use forecache_formats::{Event, Header, Summary};
use forecache_sim::unstable::{Entry, Plan, SYNTHETIC, Study, WorkloadBuilder, parse_spec};
use synthetic_trace::{EventSink, GeneratorFn, SyntheticTrace};

pub const GENERATORS: &[Entry<GeneratorFn>] = &[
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
    lewis::SPHINX_TRAINING,
    cao::RESCAN,
    cao::CSCOPE,
    cao::GLIMPSE,
    cao::PSEL,
];

/// Runs the generator that `spec` names, such as `zipf:alpha=0.9`, and passes its events to `sink`.
pub fn generate(spec: &str, seed: u64, sink: EventSink) -> Result<Header> {
    let (entry, params) = parse_spec(spec, "generator", GENERATORS)?;
    let mut header = Header::new(SYNTHETIC);
    header.options.insert("generator".into(), params.full_spec());
    header.options.insert("seed".into(), seed.to_string());

    let mut trace = SyntheticTrace::new(header, entry.name, seed, sink);
    (entry.build)(&params, &mut trace)?;
    trace.finish()
}

/// Loads a study in which the generators' workloads run concurrently. If `unhinted` is given, the
/// hints of the workload at that index are removed.
pub fn study(specs: &[&str], unhinted: Option<usize>, plan: &Plan) -> Result<Study> {
    edited_study(specs, plan, |index, event| unhinted != Some(index) || event.kind.name() != "hint")
}

/// Like [`study`], but each event is first passed to `edit`, with the index of its generator.
/// `edit` may modify the event, and returns whether to keep it.
pub fn edited_study(
    specs: &[&str],
    plan: &Plan,
    edit: impl Fn(usize, &mut Event) -> bool,
) -> Result<Study> {
    let mut builder = WorkloadBuilder::new(plan.options.clone(), specs.len() > 1);
    for (index, spec) in specs.iter().enumerate() {
        let header = generate(spec, plan.options.seed, &mut |events, catalog, header| {
            let mut events = events.to_vec();
            events.retain_mut(|event| edit(index, event));
            Ok(builder.push(&events, catalog, header)?)
        })?;
        builder.end_trace(spec.to_string(), header, Summary::default())?;
    }
    Ok(Study::new(builder.finish()?, plan, None)?)
}
