//! Names as they go into the trace: as they are, or hashed.

use anyhow::{Context, Result};
use sha2::{Digest, Sha256};
use std::borrow::Cow;
use std::io::Read;

const HASH_DIGITS: usize = 12;

/// The key is random and is never stored, so a guessed name cannot be confirmed.
#[derive(Clone, Copy, Default)]
pub struct Names {
    key: Option<[u8; 32]>,
}

pub fn random_bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    std::fs::File::open("/dev/urandom")
        .and_then(|mut source| source.read_exact(&mut bytes))
        .context("/dev/urandom cannot be read")?;
    Ok(bytes)
}

impl Names {
    pub fn new(anonymize: bool) -> Result<Self> {
        Ok(Self { key: anonymize.then(random_bytes).transpose()? })
    }

    /// Each part between slashes is hashed alone, which keeps the tree's shape.
    pub fn show<'a>(&self, name: &'a [u8]) -> Cow<'a, [u8]> {
        let Some(key) = &self.key else { return name.into() };
        let hash = |part: &[u8]| match part {
            [] => String::new(),
            _ => format!("{:x}", Sha256::new().chain_update(key).chain_update(part).finalize())
                [..HASH_DIGITS]
                .to_owned(),
        };
        name.split(|&byte| byte == b'/').map(hash).collect::<Vec<_>>().join("/").into_bytes().into()
    }

    pub fn show_text(&self, name: &str) -> String {
        String::from_utf8_lossy(&self.show(name.as_bytes())).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hashing_keeps_the_shape_and_depends_on_the_key() {
        let names = Names::new(true).unwrap();
        let (one, other) = (names.show_text("/home/ann/a"), names.show_text("/home/a"));
        let (one, other): (Vec<&str>, Vec<&str>) =
            (one.split('/').collect(), other.split('/').collect());
        assert_eq!((one.len(), one[0], one[1], one[3]), (4, "", other[1], other[2]));
        assert_ne!(one[1], "home");
        assert_ne!(Names::new(true).unwrap().show_text("home"), one[1]);
    }
}
