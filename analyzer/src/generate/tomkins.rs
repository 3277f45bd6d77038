//! Models of the applications in sections 4.2 and 4.3 and Table 1 of Tomkins, Patterson and Gibson
//! 1997. Each gives its hints as `POSIX_FADV_WILLNEED` advice.
//!
//! The paper gives think times only for Davidson and XDataSlice. The other think times, and the way
//! in which the request counts of Table 1 are distributed over a run, are not from the paper.

use super::synthetic_trace::{FileBlock, GeneratorFn, SyntheticTrace, all_blocks, think_param};
use anyhow::Result;
use forecache_sim::unstable::{Entry, Params, param};
use rand::Rng;
use rand_distr::{Distribution, UnitSphere, Zipf};

const SOURCE: &str = "Modelled on Tomkins, Patterson and Gibson 1997";

pub const DAVIDSON: Entry<GeneratorFn> = Entry {
    name: "davidson",
    summary: "Reads a 16.3 MB matrix repeatedly, giving hints one pass ahead",
    source: SOURCE,
    params: &[&[
        think_param("830us"),
        param("passes", "61", "the number of times that the matrix is read"),
        param("unhinted", "each-pass", "when the unhinted reads happen: each-pass or start"),
    ]],
    build: davidson,
};

fn davidson(params: &Params, trace: &mut SyntheticTrace) -> Result<()> {
    const MATRIX_BLOCKS: u64 = 2089;
    const UNHINTED_READS_PER_PASS: u64 = 102;
    const WRITES_PER_PASS: u64 = 23;
    let passes = params.number("passes", 1..=1 << 20)?;
    let rereads_vectors = params.choice("unhinted", &[("each-pass", true), ("start", false)])?;
    trace.think_time = params.duration("think")?;

    let matrix = all_blocks(trace.add_file("matrix", MATRIX_BLOCKS)?, MATRIX_BLOCKS);
    let vectors = trace.add_file("vectors", UNHINTED_READS_PER_PASS)?;
    if !rereads_vectors {
        let blocks = UNHINTED_READS_PER_PASS * passes;
        let input = trace.add_file("input", blocks)?;
        trace.read_all(&all_blocks(input, blocks))?;
    }

    trace.hint(&matrix)?;
    for pass in 1..=passes {
        if pass < passes {
            trace.hint(&matrix)?;
        }
        trace.read_all(&matrix)?;
        if rereads_vectors {
            trace.read_all(&all_blocks(vectors, UNHINTED_READS_PER_PASS))?;
        }
        (0..WRITES_PER_PASS).try_for_each(|block| trace.write((vectors, block)))?;
    }
    Ok(())
}

pub const GNULD: Entry<GeneratorFn> = Entry {
    name: "gnuld",
    summary: "Links 562 object files, 64 MB in total, in several hinted passes",
    source: SOURCE,
    params: &[&[think_param("600us")]],
    build: gnuld,
};

fn gnuld(params: &Params, trace: &mut SyntheticTrace) -> Result<()> {
    const INPUT_BLOCKS: u64 = 8192;
    const OUTPUT_BLOCKS: u64 = 1126;
    const WRITES: u64 = 2621;
    trace.think_time = params.duration("think")?;

    let objects = trace.add_files("objects", 562, INPUT_BLOCKS)?;
    let output = trace.add_file("kernel", 0)?;
    let tails = |blocks: usize| {
        objects.iter().map(move |object| &object[object.len().saturating_sub(blocks)..])
    };

    // Read the headers, then the symbols, then eight small pieces of each file's debugging tables.
    let headers: Vec<FileBlock> = objects.iter().map(|object| object[0]).collect();
    let symbols: Vec<FileBlock> = tails(2).flatten().copied().collect();
    let debug_tables: Vec<FileBlock> =
        tails(3).flat_map(|tail| (0..8).map(|read| tail[read * tail.len() / 8])).collect();
    for blocks in [headers, symbols, debug_tables] {
        trace.hint_and_read(&blocks)?;
    }

    // Read every block, with unhinted rereads and the writes spread evenly in between.
    trace.hint(&objects.concat())?;
    let mut blocks_linked = 0;
    for object in &objects {
        for (index, &block) in object.iter().enumerate() {
            trace.read(block)?;
            if index % 2 == 0 {
                trace.read(object[index / 2])?;
            }
            if (blocks_linked + 1) * WRITES / INPUT_BLOCKS > blocks_linked * WRITES / INPUT_BLOCKS {
                trace.write((output, blocks_linked * OUTPUT_BLOCKS / INPUT_BLOCKS))?;
            }
            blocks_linked += 1;
        }
    }
    Ok(())
}

pub const POSTGRES: Entry<GeneratorFn> = Entry {
    name: "postgres",
    summary: "A database join: unhinted index lookups, then hinted reads of the inner relation",
    source: SOURCE,
    params: &[&[
        think_param("3ms"),
        param(
            "matches",
            "20%",
            "the share of outer tuples that match: 20% is the paper's Postgres1, and 80% Postgres2",
        ),
    ]],
    build: postgres,
};

fn postgres(params: &Params, trace: &mut SyntheticTrace) -> Result<()> {
    const OUTER_TUPLES: f64 = 20_000.0;
    const OUTER_BLOCKS: u64 = 410;
    const INNER_BLOCKS: u64 = 4096;
    const INDEX_BLOCKS: u64 = 640;
    const RESULTS_PER_BLOCK: u64 = 30;
    let matches = (OUTER_TUPLES * params.share("matches")?) as u64;
    trace.think_time = params.duration("think")?;

    let outer = trace.add_file("outer", OUTER_BLOCKS)?;
    let inner = trace.add_file("inner", INNER_BLOCKS)?;
    let index = trace.add_file("index", INDEX_BLOCKS)?;
    let output = trace.add_file("result", 0)?;
    let matches_in =
        |block: u64| block * matches / OUTER_BLOCKS..(block + 1) * matches / OUTER_BLOCKS;

    // The first pass looks up each match in the index.
    trace.hint(&all_blocks(outer, OUTER_BLOCKS))?;
    for block in 0..OUTER_BLOCKS {
        trace.read((outer, block))?;
        for _ in matches_in(block) {
            let leaf = trace.rng.random_range(0..INDEX_BLOCKS);
            trace.read((index, leaf))?;
        }
    }

    // The second pass reads the matching inner tuples, whose locations are now known.
    let tuples: Vec<FileBlock> =
        (0..matches).map(|_| (inner, trace.rng.random_range(0..INNER_BLOCKS))).collect();
    trace.hint(&tuples)?;
    for block in 0..OUTER_BLOCKS {
        trace.read((outer, block))?;
        for tuple in matches_in(block) {
            trace.read(tuples[tuple as usize])?;
            if tuple % RESULTS_PER_BLOCK == 0 {
                trace.write((output, tuple / RESULTS_PER_BLOCK))?;
            }
        }
    }
    Ok(())
}

pub const SPHINX: Entry<GeneratorFn> = Entry {
    name: "sphinx",
    summary: "Speech recognition: loads a dictionary in large hinted batches, then reads a model in \
              small ones",
    source: SOURCE,
    params: &[&[think_param("2ms")]],
    build: sphinx,
};

fn sphinx(params: &Params, trace: &mut SyntheticTrace) -> Result<()> {
    const DICTIONARY_BATCH: usize = 449;
    const DICTIONARY_BLOCKS: u64 = 113 * DICTIONARY_BATCH as u64;
    const MODEL_BLOCKS: u64 = 25_600;
    const BATCHES: u64 = 163;
    const LARGE_BATCHES: u64 = 50;
    const SPEECH_BLOCKS_PER_BATCH: u64 = 17;
    trace.think_time = params.duration("think")?;

    let dictionary = trace.add_file("dictionary", DICTIONARY_BLOCKS)?;
    let model = trace.add_file("model", MODEL_BLOCKS)?;
    let speech = trace.add_file("speech", BATCHES * SPEECH_BLOCKS_PER_BATCH)?;
    for batch in all_blocks(dictionary, DICTIONARY_BLOCKS).chunks(DICTIONARY_BATCH) {
        trace.hint_and_read(batch)?;
    }

    let word_ranks = Zipf::new(MODEL_BLOCKS as f64, 1.0)?;
    for batch in 0..BATCHES {
        for block in 0..SPEECH_BLOCKS_PER_BATCH {
            trace.read((speech, batch * SPEECH_BLOCKS_PER_BATCH + block))?;
        }

        let is_large = batch * LARGE_BATCHES / BATCHES < (batch + 1) * LARGE_BATCHES / BATCHES;
        let size = trace.rng.random_range(if is_large { 65..=750 } else { 1..=64 });
        // Multiplying by a prime scatters the popular words across the file.
        let blocks: Vec<FileBlock> = (0..size)
            .map(|_| (model, word_ranks.sample(&mut trace.rng) as u64 * 7919 % MODEL_BLOCKS))
            .collect();
        trace.hint_and_read(&blocks)?;
    }
    Ok(())
}

pub const AGREP: Entry<GeneratorFn> = Entry {
    name: "agrep",
    summary: "Searches 1,349 small files, all of which are hinted at the start",
    source: SOURCE,
    params: &[&[think_param("700us")]],
    build: |params, trace| {
        trace.think_time = params.duration("think")?;
        // The paper's text says 1,922 blocks, but its Table 1 has 2,921 hinted reads, plus one more
        // read for each file.
        let files = trace.add_files("source", 1349, 2921)?;
        trace.hint_and_read(&files.concat())
    },
};

pub const XDS: Entry<GeneratorFn> = Entry {
    name: "xds",
    summary: "XDataSlice: reads random planar slices of a 512 MB cube, hinting each slice as it begins",
    source: SOURCE,
    params: &[&[think_param("700us"), param("slices", "25", "the number of slices")]],
    build: xds,
};

/// The cube has 512 x 512 x 512 values, and each block holds a box of 16 x 16 x 8 of them.
fn xds(params: &Params, trace: &mut SyntheticTrace) -> Result<()> {
    const BLOCK_SIDES: [f64; 3] = [16.0, 16.0, 8.0];
    const CUBE_BLOCKS: u64 = 1 << 16;
    let slices = params.number("slices", 1..=1 << 16)?;
    trace.think_time = params.duration("think")?;

    let cube = trace.add_file("cube", CUBE_BLOCKS)?;
    for _ in 0..slices {
        let normal: [f64; 3] = UnitSphere.sample(&mut trace.rng);
        let point_on_plane = [(); 3].map(|()| trace.rng.random_range(128.0..384.0));

        // The plane intersects a block if it passes within this distance of the block's centre.
        let max_distance: f64 =
            (0..3).map(|axis| normal[axis].abs() * BLOCK_SIDES[axis] / 2.0).sum();
        let intersects = |&(_, block): &FileBlock| {
            let coordinates = [block % 32, block / 32 % 32, block / 1024];
            let centre = |axis: usize| (coordinates[axis] as f64 + 0.5) * BLOCK_SIDES[axis];
            let distance: f64 =
                (0..3).map(|axis| normal[axis] * (centre(axis) - point_on_plane[axis])).sum();
            distance.abs() <= max_distance
        };

        let mut blocks = all_blocks(cube, CUBE_BLOCKS);
        blocks.retain(intersects);
        trace.hint_and_read(&blocks)?;
    }
    Ok(())
}
