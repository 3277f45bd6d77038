//! Checks that each folder of this crate uses only those before it in `LAYERS`. Tests may use any.

use std::path::{Path, PathBuf};

const LAYERS: [&str; 10] =
    ["base", "engine", "workload", "device", "cache", "policy", "replay", "stats", "study", "api"];

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let paths = paths.filter(|path| path.file_stem().unwrap() != "tests");
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

/// Returns the index of each layer that `code` names through the crate's root. `depth` is how many
/// modules below the root the code is.
fn layers_used(code: &str, depth: usize) -> Vec<usize> {
    let code = code.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let roots = ["crate::".to_owned(), "super::".repeat(depth)];
    let paths = roots.iter().flat_map(|root| code.split(root).skip(1));
    let heads = paths.map(|path| match path.strip_prefix('{') {
        Some(group) => group.split(';').next().unwrap(),
        None => path.split(|letter: char| !letter.is_alphanumeric()).next().unwrap(),
    });
    let words = heads.flat_map(|head| head.split(|letter: char| !letter.is_alphanumeric()));
    words.filter_map(|word| LAYERS.iter().position(|layer| *layer == word)).collect()
}

#[test]
fn every_form_of_import_is_detected() {
    let code =
        "use crate::{device::A, study}; use super::super::stats::B; let c = crate::policy::c();";
    assert_eq!(layers_used(code, 2), [3, 8, 5, 7]);
}

#[test]
fn no_folder_uses_a_later_one() {
    let top = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for path in sources(&top) {
        let relative = path.strip_prefix(&top).unwrap();
        if relative == "lib.rs" || relative.starts_with("testing") {
            continue;
        }
        let own = LAYERS.iter().position(|layer| relative.starts_with(layer));
        let own = own.unwrap_or_else(|| panic!("{} is in no layer", relative.display()));
        let depth = relative.iter().count() - usize::from(relative.ends_with("mod.rs"));
        for used in layers_used(&std::fs::read_to_string(&path).unwrap(), depth) {
            assert!(used <= own, "{} uses {}", relative.display(), LAYERS[used]);
        }
    }
}
