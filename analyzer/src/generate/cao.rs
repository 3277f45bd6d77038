//! Models of the applications in section 5.1 of Cao, Felten, Karlin and Li 1996. Each gives hints for
//! one query at a time.
//!
//! The think times, the numbers of files and the size of CScope's database are not from the paper.

use super::synthetic_trace::{BLOCK_SIZE, FileBlock, GeneratorFn, all_blocks, think_param};
use anyhow::Result;
use forecache_sim::unstable::{Entry, Params, param};
use rand::Rng;

const SOURCE: &str = "Modelled on Cao, Felten, Karlin and Li 1996";

fn size_in_blocks(params: &Params) -> Result<u64> {
    Ok(params.bytes("size")?.0.div_ceil(BLOCK_SIZE.0).min(1 << 24))
}

pub const RESCAN: Entry<GeneratorFn> = Entry {
    name: "rescan",
    summary: "Reads one file repeatedly. The defaults model the paper's cs1, and \
              size=8MiB:passes=9:think=10ms models Dinero",
    source: SOURCE,
    params: &[&[
        think_param("2ms"),
        param("size", "9MiB", "the size of the file"),
        param("passes", "8", "the number of times that the file is read"),
        param("hints", "on", "whether to give hints before each pass"),
    ]],
    build: |params, trace| {
        let blocks = size_in_blocks(params)?;
        let passes = params.number("passes", 1..=1 << 20)?;
        let gives_hints = params.switch("hints")?;
        trace.think_time = params.duration("think")?;

        let file = all_blocks(trace.add_file("data", blocks)?, blocks);
        for _ in 0..passes {
            if gives_hints {
                trace.hint(&file)?;
            }
            trace.read_all(&file)?;
        }
        Ok(())
    },
};

pub const CSCOPE: Entry<GeneratorFn> = Entry {
    name: "cscope",
    summary: "Four text searches of a source tree. The defaults model the paper's cs2, and \
              size=10MiB models cs3",
    source: SOURCE,
    params: &[&[think_param("4ms"), param("size", "18MiB", "the total size of the source files")]],
    build: |params, trace| {
        let blocks = size_in_blocks(params)?;
        trace.think_time = params.duration("think")?;

        let tree = trace.add_files("source", blocks.div_ceil(2) as usize, blocks)?.concat();
        (0..4).try_for_each(|_| trace.hint_and_read(&tree))
    },
};

pub const GLIMPSE: Entry<GeneratorFn> = Entry {
    name: "glimpse",
    summary: "Five text queries. Each reads 2 MB of indexes, then some partitions of 40 MB of articles",
    source: SOURCE,
    params: &[&[
        think_param("3ms"),
        param("matches", "30%", "the share of partitions that a query searches"),
    ]],
    build: |params, trace| {
        const FILES_PER_PARTITION: usize = 16;
        let match_probability = params.share("matches")?;
        trace.think_time = params.duration("think")?;

        let indexes = trace.add_files("index", 4, 256)?.concat();
        let articles = trace.add_files("news", 4096, 5120)?;
        for _ in 0..5 {
            trace.read_all(&indexes)?;
            let partitions = articles.chunks(FILES_PER_PARTITION);
            let matching = partitions.filter(|_| trace.rng.random_bool(match_probability));
            let searched: Vec<FileBlock> = matching.flatten().flatten().copied().collect();
            trace.hint_and_read(&searched)?;
        }
        Ok(())
    },
};

pub const PSEL: Entry<GeneratorFn> = Entry {
    name: "psel",
    summary: "A Postgres index selection from 200,000 tuples. The defaults model the paper's psel1, \
              and tuples=4000 models psel2",
    source: SOURCE,
    params: &[&[think_param("3ms"), param("tuples", "2000", "the number of tuples selected")]],
    build: |params, trace| {
        const RELATION_BLOCKS: u64 = 5200;
        const TUPLES_PER_LEAF: usize = 313;
        let count = params.number("tuples", 1..=200_000)?;
        trace.think_time = params.duration("think")?;

        let relation = trace.add_file("relation", RELATION_BLOCKS)?;
        let index = trace.add_file("index", 640)?;
        let tuples: Vec<FileBlock> =
            (0..count).map(|_| (relation, trace.rng.random_range(0..RELATION_BLOCKS))).collect();

        trace.hint(&tuples)?;
        for (leaf, leaf_tuples) in (0..).zip(tuples.chunks(TUPLES_PER_LEAF)) {
            trace.read((index, leaf))?;
            trace.read_all(leaf_tuples)?;
        }
        Ok(())
    },
};
