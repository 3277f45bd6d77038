//! A model of training the Sphinx-3 speech recognizer, which Lewis et al. 2010 describe only in
//! outline (section IV-B).
//!
//! The counts, sizes and think time are not from the paper. They assume a corpus of about a
//! thousand utterances.

use super::synthetic_trace::{GeneratorFn, think_param};
use forecache_sim::unstable::{Entry, param};
use rand_distr::{Distribution, Zipf};

pub const SPHINX_TRAINING: Entry<GeneratorFn> = Entry {
    name: "sphinx-training",
    summary: "Training passes that each load a model, read many small audio files, and save the model",
    source: "Modelled on Lewis et al. 2010",
    params: &[&[think_param("2ms"), param("passes", "8", "the number of training passes")]],
    build: |params, trace| {
        let passes = params.number("passes", 1..=1 << 16)?;
        trace.think_time = params.duration("think")?;

        let model = trace.add_files("model", 6, 192)?.concat();
        let corpus = trace.add_files("corpus", 950, 1700)?;
        let lexicon = trace.add_files("lexicon", 40, 120)?;
        let word_ranks = Zipf::new(lexicon.len() as f64, 1.0)?;

        for _ in 0..passes {
            trace.read_all(&model)?;
            for utterance in &corpus {
                let word = word_ranks.sample(&mut trace.rng) as usize - 1;
                trace.read_all(utterance)?;
                trace.read_all(&lexicon[word])?;
            }
            model.iter().try_for_each(|&block| trace.write(block))?;
        }
        Ok(())
    },
};
