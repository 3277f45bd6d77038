//! Corrupts every fixture with seeded random edits. Reading must not panic, and any events must
//! stay within the limits that later stages rely on.

use crate::*;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const SPLICES: [&[u8]; 9] = [
    b"18446744073709551615",
    b"9223372036854775807",
    b"-1",
    b"\n",
    b",",
    b"\"",
    b"(",
    b"\xff\xff\xff\xff\xff\xff\xff\xff",
    b"\0",
];

fn check(bytes: &[u8], options: &ReadOptions) {
    let Ok(read) = read_inputs(&[bytes], options) else { return };
    assert!(
        transfers(&read)
            .iter()
            .all(|&(.., offset, size)| size <= 1 << 32 && offset <= i64::MAX as u64)
    );
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<PathBuf> = std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_file())
        .collect();
    paths.sort();
    paths
}

proptest! {
    #![proptest_config(Config { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn corruption_never_panics(edits in prop::collection::vec((any::<prop::sample::Index>(), 0..12usize, 0..SPLICES.len() + 4, any::<u8>()), 1..5), skip_bad: bool) {
        for path in files(&fixtures_dir()) {
            let mut bytes = std::fs::read(&path).unwrap();
            let mut options = options_for(path.file_name().unwrap().to_str().unwrap());
            for (position, removed, splice, byte) in &edits {
                let start = position.index(bytes.len());
                bytes.splice(start..bytes.len().min(start + removed), SPLICES.get(*splice).map_or(vec![*byte], |splice| splice.to_vec()));
            }
            options.skip_bad = skip_bad;
            check(&bytes, &options);
        }
    }
}
