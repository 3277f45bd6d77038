//! Models of the applications of Cao, Felten, Karlin and Li 1996, from section 5.1. Each hints one
//! query at a time. Think times, file counts and the size of CScope's database are the project's own.

use super::Build;
use super::script::{BLOCK, Place, whole};
use super::tomkins::think;
use anyhow::Result;
use forecache_sim::base::spec::{Entry, Params, param};
use rand::Rng;

const SOURCE: &str = "After Cao, Felten, Karlin and Li 1996";

fn blocks(params: &Params) -> Result<u64> {
    Ok(params.bytes("size")?.0.div_ceil(BLOCK.0).min(1 << 24))
}

pub const RESCAN: Entry<Build> = Entry {
    name: "rescan",
    summary: "Reads one file over and over: cs1 as it stands, Dinero as size=8MiB:passes=9:think=10ms",
    source: SOURCE,
    params: &[&[
        think("2ms"),
        param("size", "9MiB", "of the file"),
        param("passes", "8", "how often"),
        param("hints", "on", "hint each pass"),
    ]],
    build: |params, script| {
        let (blocks, passes, hints) =
            (blocks(params)?, params.number("passes", 1..=1 << 20)?, params.switch("hints")?);
        script.think = params.duration("think")?;
        let file = whole(script.file("data", blocks)?, blocks);
        (0..passes).try_for_each(|_| {
            if hints {
                script.hint_and_read(&file)
            } else {
                file.iter().try_for_each(|&place| script.read(place))
            }
        })
    },
};

pub const CSCOPE: Entry<Build> = Entry {
    name: "cscope",
    summary: "Four text searches of a source tree: cs2 as it stands, cs3 as size=10MiB",
    source: SOURCE,
    params: &[&[think("4ms"), param("size", "18MiB", "of the tree")]],
    build: |params, script| {
        let blocks = blocks(params)?;
        script.think = params.duration("think")?;
        let tree = script.files("source", blocks.div_ceil(2) as usize, blocks)?.concat();
        (0..4).try_for_each(|_| script.hint_and_read(&tree))
    },
};

pub const GLIMPSE: Entry<Build> = Entry {
    name: "glimpse",
    summary: "Five queries, each of 2 MB of indices and then of some partitions of 40 MB of articles",
    source: SOURCE,
    params: &[&[
        think("3ms"),
        param("matches", "30%", "the share of partitions that a query searches"),
    ]],
    build: |params, script| {
        let matches = params.share("matches")?;
        script.think = params.duration("think")?;
        let (indices, articles) =
            (script.files("index", 4, 256)?.concat(), script.files("news", 4096, 5120)?);
        for _ in 0..5 {
            indices.iter().try_for_each(|&place| script.read(place))?;
            let partitions = articles.chunks(16).filter(|_| script.random.random_bool(matches));
            let searched: Vec<Place> = partitions.flatten().flatten().copied().collect();
            script.hint_and_read(&searched)?;
        }
        Ok(())
    },
};

pub const PSEL: Entry<Build> = Entry {
    name: "psel",
    summary: "An indexed selection from 200,000 tuples: psel1 as it stands, psel2 as tuples=4000",
    source: SOURCE,
    params: &[&[think("3ms"), param("tuples", "2000", "how many are selected")]],
    build: |params, script| {
        let count = params.number("tuples", 1..=200_000)?;
        script.think = params.duration("think")?;
        let (relation, index) = (script.file("relation", 5200)?, script.file("index", 640)?);
        let tuples: Vec<Place> =
            (0..count).map(|_| (relation, script.random.random_range(0..5200))).collect();
        script.hint(&tuples)?;
        for (leaf, entries) in (0..).zip(tuples.chunks(313)) {
            std::iter::once(&(index, leaf))
                .chain(entries)
                .try_for_each(|&place| script.read(place))?;
        }
        Ok(())
    },
};
