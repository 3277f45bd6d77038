//! Parses numbers exactly. Nothing here uses floating point, which would lose the low digits of a
//! timestamp.

use crate::Nanos;

/// Parses text that consists only of decimal digits.
#[inline]
pub fn digits(text: &[u8]) -> Option<u64> {
    let digit = |byte: u8| byte.is_ascii_digit().then(|| u64::from(byte - b'0'));
    if !(1..20).contains(&text.len()) {
        let value = text
            .iter()
            .try_fold(0u64, |value, &byte| value.checked_mul(10)?.checked_add(digit(byte)?));
        return value.filter(|_| !text.is_empty());
    }
    let (eights, rest) = text.as_chunks();
    let value = eights
        .iter()
        .try_fold(0, |value, eight| Some(value * 100_000_000 + eight_digits(*eight)?))?;
    rest.iter().try_fold(value, |value, &byte| Some(value * 10 + digit(byte)?))
}

/// Parses eight digits in parallel. It combines adjacent digits, then pairs, then groups of four,
/// with one multiplication for each step.
#[inline]
fn eight_digits(text: [u8; 8]) -> Option<u64> {
    const EACH_BYTE: u64 = u64::from_le_bytes([1; 8]);
    let ones = u64::from_le_bytes(text) ^ (EACH_BYTE * b'0' as u64);
    if (ones | ones.wrapping_add(EACH_BYTE * 0x76)) & (EACH_BYTE * 0x80) != 0 {
        return None;
    }
    let pairs = (ones * 10 + (ones >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((fours & 0xffff_ffff) * 10_000 + (fours >> 32))
}

/// Parses a decimal integer, or a hexadecimal one that starts with `0x`.
#[inline]
pub fn integer(text: &[u8]) -> Option<u64> {
    digits(text).or_else(|| {
        let hex = text.strip_prefix(b"0x").or(text.strip_prefix(b"0X"))?;
        u64::from_str_radix(std::str::from_utf8(hex).ok()?, 16).ok()
    })
}

/// Parses a number of `unit`s with an optional fraction, rounded down to whole nanoseconds.
#[inline]
pub fn duration(text: &[u8], unit: Nanos) -> Option<Nanos> {
    const MAX_DECIMALS: usize = 9;
    if let Some(whole) = digits(text) {
        return whole.checked_mul(unit.0).map(Nanos);
    }
    if let [mantissa @ .., b'e' | b'E', b'-', tens, ones] = text {
        // Python and R write small numbers with a negative exponent and keep every digit. A
        // positive exponent is rejected, because such a number has lost digits.
        let exponent = digits(&[*tens, *ones])? as u32;
        let scale = 10u64.checked_pow(exponent).unwrap_or(u64::MAX);
        let is_plain = !mantissa.contains(&b'-');
        return is_plain.then(|| duration(mantissa, unit))?.map(|time| Nanos(time.0 / scale));
    }

    let point = text.iter().position(|byte| matches!(byte, b'.' | b','))?;
    let whole = &text[..point];
    let fraction = &text[point + 1..];
    let (kept, dropped) = fraction.split_at(fraction.len().min(MAX_DECIMALS));
    if !dropped.iter().all(u8::is_ascii_digit) {
        return None;
    }

    let part = digits(kept)?.checked_mul(unit.0)? / 10u64.pow(kept.len() as u32);
    let whole = if whole.is_empty() { 0 } else { digits(whole)? };
    whole.checked_mul(unit.0)?.checked_add(part).map(Nanos)
}

/// Parses a time such as `23:59:59`, with an optional fraction.
pub fn time_of_day(text: &[u8]) -> Option<Nanos> {
    let [h1, h2, b':', m1, m2, b':', seconds @ ..] = text else { return None };
    let minutes = digits(&[*h1, *h2])? * 60 + digits(&[*m1, *m2])?;
    Some(Nanos::SECOND * (60 * minutes) + duration(seconds, Nanos::SECOND)?)
}

/// Parses an integer that a data frame saved as a float, such as `4096.0`. It rejects `4.000`,
/// which may mean four thousand, and values above 2^53, which have lost digits.
pub fn whole_float(text: &[u8]) -> Option<u64> {
    let point = text.iter().position(|byte| matches!(byte, b'.' | b','))?;
    let zeros = &text[point + 1..];
    let exact = zeros.iter().all(|&byte| byte == b'0') && zeros.len() != 3;
    digits(&text[..point]).filter(|&value| exact && value <= 1 << 53)
}

/// Appends `value` in decimal. This is used to build volume names.
#[inline]
pub fn append(text: &mut Vec<u8>, value: u64) {
    if value >= 10 {
        append(text, value / 10);
    }
    text.push(b'0' + (value % 10) as u8);
}

/// Explains why text that looks like a number was rejected, if the reason is recognisable.
pub fn diagnose(text: &[u8]) -> Option<&'static str> {
    let made_of = |allowed: &[u8]| {
        text.first().is_some_and(u8::is_ascii_digit)
            && text.iter().all(|byte| byte.is_ascii_digit() || allowed.contains(byte))
    };
    if made_of(b"") {
        Some("it is too large")
    } else if made_of(b".,' \xc2\xa0\xe2\x80\xaf") {
        Some("it has a fraction or thousands separators; save whole numbers as plain digits")
    } else if made_of(b".,eE+") {
        Some(
            "scientific notation means that a spreadsheet has rounded it, and the digits are \
             lost; use the original file",
        )
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_agree_with_the_standard_library_for_any_byte_at_any_index() {
        for (length, index, byte) in (1..=20).flat_map(|length| {
            (0..length).flat_map(move |index| (0..=255).map(move |byte| (length, index, byte)))
        }) {
            let mut text = b"18446744073709551609"[..length].to_vec();
            text[index] = byte;
            let expected = std::str::from_utf8(&text)
                .ok()
                .filter(|_| byte != b'+')
                .and_then(|text| text.parse().ok());
            assert_eq!(digits(&text), expected, "{text:?}");
        }
    }

    #[test]
    fn durations_are_exact() {
        let seconds = |text: &str| duration(text.as_bytes(), Nanos::SECOND).map(|time| time.0);
        assert_eq!(seconds("1455606000.012345678999"), Some(1_455_606_000_012_345_678));
        assert_eq!(seconds("0,5"), Some(500_000_000));
        assert_eq!([seconds("6.4e-05"), seconds("1E-06")], [Some(64_000), Some(1_000)]);
        assert_eq!(seconds("1.5e+09"), None);
        assert_eq!(seconds("18446744074"), None);
        assert_eq!(seconds("1.2.3"), None);
        assert_eq!(seconds("."), None);
    }

    #[test]
    fn only_unambiguous_floats_are_integers() {
        assert_eq!(whole_float(b"4096.0"), Some(4096));
        assert_eq!(whole_float(b"4.000"), None);
        assert_eq!(whole_float(b"4096.5"), None);
        assert_eq!(whole_float(b"128166385295514660.0"), None);
        assert_eq!(digits(b"18446744073709551616"), None);
    }
}
