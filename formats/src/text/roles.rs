//! Guesses a column's meaning and unit from its name.

/// Each field of `--columns`, with the words that suggest it. The first match wins.
const ROLES: &[(&str, &[&str])] = &[
    ("latency", &["latency", "lat", "response", "responsetime", "duration", "elapsed"]),
    ("time", &["time", "timestamp", "ts", "when", "arrival", "date"]),
    ("pid", &["pid", "tid"]),
    ("process", &["process", "comm", "command"]),
    (
        "op",
        &[
            "op",
            "opcode",
            "operation",
            "type",
            "iotype",
            "rw",
            "rwbs",
            "direction",
            "write",
            "read",
        ],
    ),
    ("size", &["size", "length", "len", "count", "nbytes", "iosize", "nr"]),
    ("offset", &["offset", "off", "lba", "lbn", "sector", "address", "addr", "block", "pos"]),
    ("volume", &["volume", "volumeid", "vol", "disk", "disknumber", "device", "dev", "lun", "asu"]),
    ("size", &["bytes", "sectors", "blocks"]),
];

/// Each unit of `--columns`, with the words that suggest it.
const UNITS: &[(&str, &[&str])] = &[
    ("ns", &["ns", "nsec", "nanos", "nanoseconds"]),
    ("us", &["us", "usec", "micros", "microseconds"]),
    ("ms", &["ms", "msec", "millis", "milliseconds"]),
    ("s", &["s", "sec", "secs", "seconds"]),
    ("bytes", &["bytes", "byte", "nbytes"]),
    ("sectors", &["sectors", "sector", "lba", "lbn"]),
    ("KiB", &["kb", "kib"]),
];

fn look_up(table: &[(&'static str, &[&str])], name: &[u8]) -> Option<&'static str> {
    let name = String::from_utf8_lossy(name).to_lowercase();
    let has =
        |word: &&str| name.split(|letter: char| !letter.is_alphabetic()).any(|own| own == *word);
    table.iter().find(|(_, words)| words.iter().any(has)).map(|(found, _)| *found)
}

pub fn role(name: &[u8]) -> Option<&'static str> {
    look_up(ROLES, name)
}

pub fn unit(name: &[u8]) -> Option<&'static str> {
    look_up(UNITS, name)
}
