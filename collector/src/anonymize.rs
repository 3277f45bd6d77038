//! Replaces paths and names with keyed hashes under `--anonymize`.

use anyhow::{Context, Result};
use sha2::{Digest, Sha256};
use std::borrow::Cow;
use std::io::Read;

const HASH_DIGITS: usize = 12;

/// Leaves names unchanged if it has no key. The key is random and is never stored, so nobody can
/// confirm a guessed name.
#[derive(Clone, Copy, Default)]
pub struct Anonymizer {
    key: Option<[u8; 32]>,
}

pub fn random_bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    std::fs::File::open("/dev/urandom")
        .and_then(|mut source| source.read_exact(&mut bytes))
        .context("/dev/urandom cannot be read")?;
    Ok(bytes)
}

impl Anonymizer {
    pub fn new(anonymize: bool) -> Result<Self> {
        Ok(Self { key: anonymize.then(random_bytes).transpose()? })
    }

    /// Each path component is hashed separately, which preserves the directory structure.
    pub fn apply<'a>(&self, name: &'a [u8]) -> Cow<'a, [u8]> {
        let Some(key) = &self.key else { return name.into() };
        let hash = |part: &[u8]| match part {
            [] => String::new(),
            _ => format!("{:x}", Sha256::new().chain_update(key).chain_update(part).finalize())
                [..HASH_DIGITS]
                .to_owned(),
        };
        name.split(|&byte| byte == b'/').map(hash).collect::<Vec<_>>().join("/").into_bytes().into()
    }

    pub fn apply_to_text(&self, name: &str) -> String {
        String::from_utf8_lossy(&self.apply(name.as_bytes())).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hashing_preserves_the_directory_structure_and_depends_on_the_key() {
        let anonymizer = Anonymizer::new(true).unwrap();
        let one = anonymizer.apply_to_text("/home/ann/a");
        let other = anonymizer.apply_to_text("/home/a");
        let one: Vec<&str> = one.split('/').collect();
        let other: Vec<&str> = other.split('/').collect();
        assert_eq!((one.len(), one[0], one[1], one[3]), (4, "", other[1], other[2]));
        assert_ne!(one[1], "home");
        assert_ne!(Anonymizer::new(true).unwrap().apply_to_text("home"), one[1]);
    }
}
