//! Parses and formats sizes, durations and fractions.

use crate::base::{Result, format_err, require};
use forecache_formats::{Bytes, Nanos};

pub fn bytes(text: &str) -> Result<Bytes> {
    let size = text.parse::<bytesize::ByteSize>().ok();
    size.map(|size| Bytes(size.0))
        .ok_or_else(|| format_err!(Setting, "{text:?} is not a size such as 64MiB"))
}

/// Returns a note for a size such as `1G`, which is decimal but is often mistaken for `1GiB`.
pub fn decimal_unit_note(word: &str) -> Option<String> {
    let number = word.trim_end_matches(|letter: char| letter.is_ascii_alphabetic());
    let prefix = word[number.len()..].to_uppercase();
    let is_ambiguous = matches!(&*prefix, "K" | "M" | "G" | "T") && number.parse::<f64>().is_ok();

    let binary = format!("{number}{prefix}iB");
    let size = bytes(word).ok()?.0;
    let binary_size = bytes(&binary).ok()?.0;
    is_ambiguous.then(|| format!("{word} is {size} bytes; {binary} would be {binary_size}"))
}

pub fn duration(text: &str) -> Result<Nanos> {
    let parsed = humantime::parse_duration(text).ok();
    let nanos = parsed.and_then(|duration| duration.as_nanos().try_into().ok());
    nanos
        .map(Nanos)
        .ok_or_else(|| format_err!(Setting, "{text:?} is not a duration such as 100us or 8.9ms"))
}

/// Parses a fraction from 0 to 1, written as `25%` or `0.25`.
pub fn share(text: &str) -> Result<f64> {
    let (number, whole) = text.strip_suffix('%').map_or((text, 1.0), |percent| (percent, 100.0));
    let share = number.parse::<f64>().ok().map(|number| number / whole);
    let share = share.filter(|share| (0.0..=1.0).contains(share));
    share.ok_or_else(|| format_err!(Setting, "{text:?} is not a fraction from 0% to 100%"))
}

/// A size in bytes, in blocks, or as a percentage of a total such as the trace's footprint.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Size {
    Bytes(Bytes),
    Blocks(u64),
    Percent(f64),
}

impl Size {
    pub fn parse(text: &str) -> Result<Self> {
        let invalid =
            || format_err!(Setting, "{text:?} is not a size such as 64MiB, 1000blocks or 10%");
        let size = if let Some(percent) = text.strip_suffix('%') {
            let percent = percent.parse().ok().filter(|percent| (0.0..1e9).contains(percent));
            Self::Percent(percent.ok_or_else(invalid)?)
        } else if let Some(blocks) = text.strip_suffix("blocks").or(text.strip_suffix("block")) {
            Self::Blocks(blocks.trim().parse().ok().ok_or_else(invalid)?)
        } else {
            Self::Bytes(bytes(text).ok().ok_or_else(invalid)?)
        };
        let is_zero = matches!(size, Self::Bytes(Bytes(0)) | Self::Blocks(0) | Self::Percent(0.0));
        require!(!is_zero, Setting, "the size is zero; give at least one block");
        Ok(size)
    }

    /// Converts the size to blocks. 100% is `whole` blocks.
    pub fn blocks(self, block_size: Bytes, whole: u64) -> Result<u64> {
        Ok(match self {
            Self::Bytes(Bytes(size)) => {
                let block = block_size.0;
                require!(
                    size >= block,
                    Setting,
                    "a size of {size} bytes is less than one block of {block}; for a count of blocks, write {size}blocks"
                );
                size / block
            }
            Self::Blocks(blocks) => blocks,
            Self::Percent(percent) => ((whole as f64 * percent / 100.0).round() as u64).max(1),
        })
    }
}

pub fn show_bytes(size: Bytes) -> String {
    bytesize::ByteSize(size.0).to_string()
}

/// Formats a time to three significant digits, in microseconds, milliseconds or seconds.
pub fn show_seconds(seconds: f64) -> String {
    let (value, unit) = match seconds.abs() {
        0.0 => return "0 s".into(),
        ..1e-3 => (seconds * 1e6, "us"),
        ..1.0 => (seconds * 1e3, "ms"),
        _ => (seconds, "s"),
    };
    let places = [100.0, 10.0].iter().filter(|&&limit| value.abs() < limit).count();
    format!("{value:.places$} {unit}")
}

/// Returns `part / whole`, or `None` if `whole` is zero.
pub fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_come_in_three_forms() {
        let blocks = |text| Size::parse(text).and_then(|size| size.blocks(Bytes(4096), 250)).ok();
        assert_eq!(blocks("64MiB"), Some(16384));
        assert_eq!(blocks("2MB"), Some(488));
        assert_eq!(blocks("1000blocks"), Some(1000));
        assert_eq!(blocks("10%"), Some(25));
        assert_eq!(blocks("0.01%"), Some(1));
        for bad in ["0", "0%", "0blocks", "100", "-1%", "nan%", "lots", ""] {
            assert_eq!(blocks(bad), None, "{bad}");
        }
    }

    #[test]
    fn durations_may_have_fractions() {
        assert_eq!(duration("8.9ms").unwrap(), Nanos(8_900_000));
        assert_eq!(duration("0").unwrap(), Nanos(0));
        assert!(duration("5").is_err());
    }
}
