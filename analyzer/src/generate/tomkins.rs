//! Models of the applications of Tomkins, Patterson and Gibson 1997, from sections 4.2 and 4.3 and
//! Table 1. Each gives its hints as WILLNEED advice. The paper has think times only for Davidson
//! and XDataSlice; the others, and how the counts of Table 1 are spread, are the project's own.

use super::script::{Place, whole};
use super::{Build, Script};
use anyhow::Result;
use forecache_sim::base::spec::{Entry, Param, Params, param};
use rand::Rng;
use rand_distr::{Distribution, UnitSphere, Zipf};

const SOURCE: &str = "After Tomkins, Patterson and Gibson 1997";

pub const fn think(default: &'static str) -> Param {
    param("think", default, "processor time before each read or write")
}

pub const DAVIDSON: Entry<Build> = Entry {
    name: "davidson",
    summary: "Reads a matrix of 16.3 MB over and over, hinting one pass ahead",
    source: SOURCE,
    params: &[&[
        think("830us"),
        param("passes", "61", "how often"),
        param("unhinted", "each-pass", "where its unhinted reads fall: each-pass, or start"),
    ]],
    build: |params, script| {
        let passes = params.number("passes", 1..=1 << 20)?;
        script.think = params.duration("think")?;
        let (matrix, vectors) =
            (whole(script.file("matrix", 2089)?, 2089), script.file("vectors", 102)?);
        let rereads = params.choice("unhinted", &[("each-pass", true), ("start", false)])?;
        if !rereads {
            whole(script.file("input", 102 * passes)?, 102 * passes)
                .into_iter()
                .try_for_each(|place| script.read(place))?;
        }
        script.hint(&matrix)?;
        for pass in 1..=passes {
            script.hint(if pass < passes { &matrix } else { &[] })?;
            matrix
                .iter()
                .chain(&whole(vectors, if rereads { 102 } else { 0 }))
                .try_for_each(|&place| script.read(place))?;
            (0..23).try_for_each(|block| script.write((vectors, block)))?;
        }
        Ok(())
    },
};

pub const GNULD: Entry<Build> = Entry {
    name: "gnuld",
    summary: "Links 562 object files of 64 MB in several hinted passes",
    source: SOURCE,
    params: &[&[think("600us")]],
    build: |params, script| {
        script.think = params.duration("think")?;
        let (objects, output) = (script.files("objects", 562, 8192)?, script.file("kernel", 0)?);
        let tails = |blocks: usize| {
            objects.iter().map(move |object| &object[object.len().saturating_sub(blocks)..])
        };
        // The headers, the symbols, then eight small reads of each file's debugging tables.
        script.hint_and_read(&objects.iter().map(|object| object[0]).collect::<Vec<_>>())?;
        script.hint_and_read(&tails(2).collect::<Vec<_>>().concat())?;
        script.hint_and_read(
            &tails(3)
                .flat_map(|tail| (0..8).map(|read| tail[read * tail.len() / 8]))
                .collect::<Vec<_>>(),
        )?;
        script.hint(&objects.concat())?;
        let mut linked = 0;
        for object in &objects {
            for (index, &place) in object.iter().enumerate() {
                script.read(place)?;
                linked += 1;
                if index % 2 == 0 {
                    script.read(object[index / 2])?;
                }
                if linked * 2621 / 8192 > (linked - 1) * 2621 / 8192 {
                    script.write((output, (linked - 1) * 1126 / 8192))?;
                }
            }
        }
        Ok(())
    },
};

pub const POSTGRES: Entry<Build> = Entry {
    name: "postgres",
    summary: "A join: unhinted index lookups, then hinted reads of the inner relation",
    source: SOURCE,
    params: &[&[
        think("3ms"),
        param("matches", "20%", "outer tuples that match: 20% is Postgres1, 80% Postgres2"),
    ]],
    build: |params, script| {
        let matches = (20_000.0 * params.share("matches")?) as u64;
        script.think = params.duration("think")?;
        let (outer, inner, index) =
            (script.file("outer", 410)?, script.file("inner", 4096)?, script.file("index", 640)?);
        let (output, of_block) = (script.file("result", 0)?, |block: u64| {
            block * matches / 410..(block + 1) * matches / 410
        });
        script.hint(&whole(outer, 410))?;
        for block in 0..410 {
            script.read((outer, block))?;
            for _ in of_block(block) {
                let leaf = script.random.random_range(0..640);
                script.read((index, leaf))?;
            }
        }
        let tuples: Vec<Place> =
            (0..matches).map(|_| (inner, script.random.random_range(0..4096))).collect();
        script.hint(&tuples)?;
        for block in 0..410 {
            script.read((outer, block))?;
            for tuple in of_block(block) {
                script.read(tuples[tuple as usize])?;
                if tuple % 30 == 0 {
                    script.write((output, tuple / 30))?;
                }
            }
        }
        Ok(())
    },
};

pub const SPHINX: Entry<Build> = Entry {
    name: "sphinx",
    summary: "Loads a dictionary in large batches of hints, then reads a model in small ones",
    source: SOURCE,
    params: &[&[think("2ms")]],
    build: sphinx,
};

fn sphinx(params: &Params, script: &mut Script) -> Result<()> {
    const MODEL: u64 = 25_600;
    script.think = params.duration("think")?;
    let (dictionary, model) =
        (whole(script.file("dictionary", 113 * 449)?, 113 * 449), script.file("model", MODEL)?);
    let (speech, words) = (script.file("speech", 163 * 17)?, Zipf::new(MODEL as f64, 1.0)?);
    dictionary.chunks(449).try_for_each(|batch| script.hint_and_read(batch))?;
    for batch in 0..163 {
        (0..17).try_for_each(|block| script.read((speech, batch * 17 + block)))?;
        let large = batch * 50 / 163 < (batch + 1) * 50 / 163;
        let size = script.random.random_range(if large { 65..=750 } else { 1..=64 });
        // The odd factor scatters the popular words over the file.
        let blocks: Vec<Place> = (0..size)
            .map(|_| (model, words.sample(&mut script.random) as u64 * 7919 % MODEL))
            .collect();
        script.hint_and_read(&blocks)?;
    }
    Ok(())
}

pub const AGREP: Entry<Build> = Entry {
    name: "agrep",
    summary: "Searches 1,349 small files, all hinted at the start",
    source: SOURCE,
    params: &[&[think("700us")]],
    build: |params, script| {
        script.think = params.duration("think")?;
        // The text says 1,922 blocks, but Table 1 has 2,921 hinted reads and one more for each file.
        let files = script.files("source", 1349, 2921)?;
        script.hint_and_read(&files.concat())
    },
};

pub const XDS: Entry<Build> = Entry {
    name: "xds",
    summary: "XDataSlice: random planes through a cube of 512 MB, each hinted as it begins",
    source: SOURCE,
    params: &[&[think("700us"), param("slices", "25", "how many")]],
    build: xds,
};

/// A block holds 16 by 16 by 8 of the cube's 512 by 512 by 512 values.
fn xds(params: &Params, script: &mut Script) -> Result<()> {
    const SIDES: [f64; 3] = [16.0, 16.0, 8.0];
    let slices = params.number("slices", 1..=1 << 16)?;
    script.think = params.duration("think")?;
    let cube = script.file("cube", 1 << 16)?;
    for _ in 0..slices {
        let normal: [f64; 3] = UnitSphere.sample(&mut script.random);
        let through = [(); 3].map(|()| script.random.random_range(128.0..384.0));
        let reach: f64 = (0..3).map(|axis| normal[axis].abs() * SIDES[axis] / 2.0).sum();
        let is_cut = |&(_, block): &Place| {
            let cell = [block % 32, block / 32 % 32, block / 1024];
            (0..3)
                .map(|axis| {
                    normal[axis] * ((cell[axis] as f64 + 0.5) * SIDES[axis] - through[axis])
                })
                .sum::<f64>()
                .abs()
                <= reach
        };
        script
            .hint_and_read(&whole(cube, 1 << 16).into_iter().filter(is_cut).collect::<Vec<_>>())?;
    }
    Ok(())
}
