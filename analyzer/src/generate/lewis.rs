//! A model of the training of Sphinx-3, which Lewis et al. 2010 describe only in outline (IV-B). The
//! counts, sizes and think time are the project's own, after a corpus of about a thousand utterances.

use super::Build;
use super::tomkins::think;
use forecache_sim::base::spec::{Entry, param};

pub const TRAINING: Entry<Build> = Entry {
    name: "sphinx-training",
    summary: "Passes over a corpus of small audio files, each after loading a model and before storing it",
    source: "After Lewis et al. 2010",
    params: &[&[think("2ms"), param("passes", "8", "how many")]],
    build: |params, script| {
        let passes = params.number("passes", 1..=1 << 16)?;
        script.think = params.duration("think")?;
        let (model, corpus) =
            (script.files("model", 6, 192)?.concat(), script.files("corpus", 950, 1700)?);
        let lexicon = script.files("lexicon", 40, 120)?;
        let words = rand_distr::Zipf::new(lexicon.len() as f64, 1.0)?;
        for _ in 0..passes {
            model.iter().try_for_each(|&place| script.read(place))?;
            for utterance in &corpus {
                let word = rand::Rng::sample(&mut script.random, words) as usize - 1;
                utterance.iter().chain(&lexicon[word]).try_for_each(|&place| script.read(place))?;
            }
            model.iter().try_for_each(|&place| script.write(place))?;
        }
        Ok(())
    },
};
