//! Recognises flags and commands, either by name or by the number that `-X raw` and `-e raw` print
//! instead.

use super::syntax::leading_number;

const ALL: u64 = u64::MAX;

/// Each constant's name, the mask of the bits that matter, and the value of those bits. The values
/// are those of x86; ARM swaps `O_DIRECT` and `O_DIRECTORY`.
#[rustfmt::skip]
const CONSTANTS: &[(&str, u64, u64)] = &[
    flag("O_CREAT", 0o100), flag("O_EXCL", 0o200), flag("O_TRUNC", 0o1000), flag("O_APPEND", 0o2000),
    flag("O_DSYNC", 0o10_000), flag("O_DIRECT", 0o40_000), flag("O_DIRECTORY", 0o200_000),
    flag("O_CLOEXEC", 0o2_000_000), flag("O_PATH", 0o10_000_000), flag("O_TMPFILE", 0o20_000_000),
    flag("CLONE_FS", 0x200), flag("CLONE_FILES", 0x400), flag("CLONE_THREAD", 0x1_0000),
    flag("CLOSE_RANGE_UNSHARE", 2), flag("CLOSE_RANGE_CLOEXEC", 4),
    flag("RWF_DSYNC", 2), flag("RWF_SYNC", 4), flag("RWF_APPEND", 0x10),
    flag("FD_CLOEXEC", 1), flag("RENAME_EXCHANGE", 2), flag("MSG_PEEK", 2),
    flag("FALLOC_FL_KEEP_SIZE", 1), flag("FALLOC_FL_PUNCH_HOLE", 2), flag("FALLOC_FL_COLLAPSE_RANGE", 8),
    flag("FALLOC_FL_ZERO_RANGE", 0x10), flag("FALLOC_FL_INSERT_RANGE", 0x20),
    flag("SYNC_FILE_RANGE_WRITE", 2), flag("SYNC_FILE_RANGE_WAIT_AFTER", 4),
    ("F_DUPFD", ALL, 0), ("F_SETFD", ALL, 2), ("F_SETFL", ALL, 4), ("F_DUPFD_CLOEXEC", ALL, 1030),
    ("FIONCLEX", ALL, 0x5450), ("FIOCLEX", ALL, 0x5451), ("TCGETS", ALL, 0x5401), ("FICLONE", ALL, 0x4004_9409),
    ("SEEK_SET", ALL, 0), ("SEEK_CUR", ALL, 1), ("SEEK_END", ALL, 2), ("SOCK_STREAM", 0xf, 1),
    ("POSIX_FADV_NORMAL", ALL, 0), ("POSIX_FADV_RANDOM", ALL, 1), ("POSIX_FADV_SEQUENTIAL", ALL, 2),
    ("POSIX_FADV_WILLNEED", ALL, 3), ("POSIX_FADV_DONTNEED", ALL, 4), ("POSIX_FADV_NOREUSE", ALL, 5),
    ("S_IFIFO", 0o170_000, 0o10_000), ("S_IFCHR", 0o170_000, 0o20_000), ("S_IFDIR", 0o170_000, 0o40_000),
    ("S_IFBLK", 0o170_000, 0o60_000), ("S_IFREG", 0o170_000, 0o100_000), ("S_IFLNK", 0o170_000, 0o120_000),
    ("S_IFSOCK", 0o170_000, 0o140_000),
    ("FUTEX_WAIT", ALL, 0), ("FUTEX_WAIT_PRIVATE", ALL, 0x80), ("FUTEX_WAIT_BITSET", !0x100, 9),
    ("FUTEX_WAIT_BITSET_PRIVATE", !0x100, 0x89), ("FUTEX_WAKE", 0x7f, 1),
];

const fn flag(name: &str, bit: u64) -> (&str, u64, u64) {
    (name, bit, bit)
}

/// Whether `text` contains `name` as a whole word. For example, `O_DIRECTORY` does not contain
/// `O_DIRECT`.
pub fn contains_word(text: &[u8], name: &str) -> bool {
    text.split(|&byte| !byte.is_ascii_alphanumeric() && byte != b'_')
        .any(|word| word == name.as_bytes())
}

/// Whether the value at the start of `text` includes the flag `name`, or equals the command `name`.
pub fn has(text: &[u8], name: &str) -> bool {
    let by_number = || {
        let (value, rest) = leading_number(text)?;
        let digits = std::str::from_utf8(&text[..text.len() - rest.len()]).ok()?;
        let is_octal = digits.starts_with('0') && !digits.starts_with("0x");
        let value = if is_octal { u64::from_str_radix(digits, 8).ok()? } else { value };
        CONSTANTS
            .iter()
            .find(|(known, ..)| *known == name)
            .map(|(_, mask, bits)| value & mask == *bits)
    };
    contains_word(text, name) || by_number() == Some(true)
}
