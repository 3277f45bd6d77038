//! Parses one line of a log into a thread id, a timestamp, and a system call or part of one.

use crate::Nanos;
use crate::text::number;
use memchr::memmem;
use std::borrow::Cow;

/// Linux's `PID_MAX_LIMIT`. A larger number at the start of a line is a time in whole seconds.
const LARGEST_PID: u64 = 1 << 22;

/// The kind of timestamp in a log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Clock {
    #[default]
    None,
    /// `-r`
    Relative,
    /// `-t` and `-tt`
    TimeOfDay,
    /// `-ttt`
    Epoch,
}

impl Clock {
    pub fn describe(self) -> &'static str {
        match self {
            Self::None => "no times",
            Self::Relative => "times in seconds since the line before",
            Self::TimeOfDay => "times of day",
            Self::Epoch => "times in Unix seconds",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Timestamp {
    TimeOfDay(Nanos),
    /// `padded` is true if the number is right-aligned with spaces, as `-r` prints it.
    Seconds {
        value: Nanos,
        padded: bool,
    },
}

#[derive(Debug, PartialEq)]
pub struct LogLine<'a> {
    pub thread: Option<u32>,
    /// The thread id is written as `[pid N]`, as it is on standard error.
    pub bracketed: bool,
    pub timestamp: Option<Timestamp>,
    pub body: LineBody<'a>,
}

#[derive(Debug, PartialEq)]
pub enum LineBody<'a> {
    /// The start of a call. `rest` is the text after the opening parenthesis.
    Call {
        name: &'a [u8],
        rest: &'a [u8],
    },
    Resumed {
        name: &'a [u8],
        rest: &'a [u8],
    },
    /// The thread exited or was killed.
    Ended,
    /// Another thread called `execve`, and takes over this thread's id.
    Superseded {
        by: u32,
    },
    Signal,
    /// A message from strace itself.
    Message,
    Other,
}

/// How the text of a call ends.
#[derive(Debug, PartialEq)]
pub enum CallEnding<'a> {
    Unfinished { args: &'a [u8] },
    Returned { args: &'a [u8], result: &'a [u8], duration: Option<Nanos> },
}

fn take_while(text: &[u8], wanted: impl Fn(u8) -> bool) -> (&[u8], &[u8]) {
    text.split_at(text.iter().position(|&byte| !wanted(byte)).unwrap_or(text.len()))
}

fn after(text: &[u8], byte: u8) -> Option<&[u8]> {
    memchr::memchr(byte, text).map(|at| &text[at + 1..])
}

fn is_name(byte: u8) -> bool {
    byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_' || byte == b'?'
}

/// Parses the number at the start of `text`, and returns it with the remaining text.
pub fn leading_number(text: &[u8]) -> Option<(u64, &[u8])> {
    let length = match text.strip_prefix(b"0x") {
        Some(hex) => 2 + take_while(hex, |byte| byte.is_ascii_hexdigit()).0.len(),
        None => take_while(text, |byte| byte.is_ascii_digit()).0.len(),
    };
    Some((number::integer(&text[..length])?, &text[length..]))
}

/// Removes ANSI colour sequences. Strings are not affected, because strace escapes control
/// characters in them.
pub fn strip_colours(text: &[u8]) -> Cow<'_, [u8]> {
    if memchr::memchr(0x1b, text).is_none() {
        return text.into();
    }
    let mut pieces = text.split(|&byte| byte == 0x1b);
    let mut plain = pieces.next().unwrap_or_default().to_vec();
    for piece in pieces {
        let end =
            piece.iter().position(u8::is_ascii_alphabetic).filter(|_| piece.starts_with(b"["));
        plain.extend(&piece[end.map_or(0, |end| end + 1)..]);
    }
    plain.into()
}

/// Whether the line is the header of the summary table that `-c` and `-C` print.
pub fn starts_summary(text: &[u8]) -> bool {
    const COLUMNS: [&[u8]; 10] = [
        b"",
        b"%",
        b"time",
        b"seconds",
        b"usecs/call",
        b"calls",
        b"errors",
        b"syscall",
        b"shortest",
        b"longest",
    ];

    let mut words = text.split(|&byte| byte == b' ');
    text.starts_with(b"System call usage")
        || (text.len() > 6 && words.all(|word| COLUMNS.contains(&word)))
}

/// Parses a leading thread id. Returns it, whether it was written as `[pid N]`, and the remaining
/// text.
fn thread(text: &[u8]) -> Option<(u32, bool, &[u8])> {
    let bracketed = text.strip_prefix(b"[pid");
    let (number, rest) = leading_number(bracketed.unwrap_or(text).trim_ascii_start())?;
    // A pid is at the very start of the line, whereas a relative time in whole seconds is padded.
    if number > LARGEST_PID || text.starts_with(b"   ") {
        return None;
    }

    let rest = match (bracketed, rest.first()?) {
        (Some(_), b'<') => after(after(rest, b'>')?, b']')?,
        (Some(_), _) => after(rest, b']')?,
        // `-Y` adds the command name.
        (None, b'<') => after(rest, b'>')?,
        (None, b' ' | b'\t') => rest,
        _ => return None,
    };
    Some((number.try_into().ok()?, bracketed.is_some(), rest))
}

fn timestamp(text: &[u8]) -> Option<(Timestamp, &[u8])> {
    let (padding, text) = take_while(text, |byte| byte == b' ' || byte == b'\t');
    let (token, rest) = take_while(text, |byte| byte.is_ascii_digit() || b":.".contains(&byte));
    rest.first().filter(|byte| byte.is_ascii_whitespace())?;
    let seconds = || {
        Some(Timestamp::Seconds {
            value: number::duration(token, Nanos::SECOND)?,
            padded: padding.len() >= 5,
        })
    };
    let timestamp = number::time_of_day(token).map(Timestamp::TimeOfDay).or_else(seconds)?;
    Some((timestamp, rest))
}

fn body(text: &[u8]) -> Option<LineBody<'_>> {
    const MESSAGES: [&[u8]; 6] = [b"strace: ", b"Process ", b"[ Process ", b"> ", b"| ", b"* "];
    if let Some(rest) = text.strip_prefix(b"<... ") {
        let (name, rest) = take_while(rest, is_name);
        return Some(LineBody::Resumed { name, rest: rest.strip_prefix(b" resumed>")? });
    }
    if let Some(rest) = text.strip_prefix(b"+++ superseded by execve in pid ") {
        return Some(LineBody::Superseded { by: leading_number(rest)?.0.try_into().ok()? });
    }
    if text.starts_with(b"+++ exited") || text.starts_with(b"+++ killed") {
        return Some(LineBody::Ended);
    }
    if text.starts_with(b"--- ") {
        return Some(LineBody::Signal);
    }
    if MESSAGES.iter().any(|start| text.starts_with(start)) {
        return Some(LineBody::Message);
    }

    let (name, rest) = take_while(text, is_name);
    name.first().filter(|byte| !byte.is_ascii_digit())?;
    Some(LineBody::Call { name, rest: rest.strip_prefix(b"(")? })
}

pub fn parse(text: &[u8]) -> LogLine<'_> {
    let (thread, bracketed, text) =
        thread(text).map_or((None, false, text), |(t, b, r)| (Some(t), b, r));
    // `--secontext` prints the security context before the timestamp.
    let context = text.trim_ascii_start().starts_with(b"[").then(|| after(text, b']')).flatten();
    let parsed_timestamp = timestamp(text).or_else(|| timestamp(context?));
    let (timestamp, text) =
        parsed_timestamp.map_or((None, text), |(timestamp, rest)| (Some(timestamp), rest));
    let mut text = text.trim_ascii_start();

    // Skip the relative time of `-r` combined with `-t`, then the bracketed fields of options such
    // as `-n` and `-i`.
    for (start, end) in [(&b"(+"[..], b')'), (b"[", b']'), (b"[", b']'), (b"[", b']')] {
        if text.starts_with(start) && !text.starts_with(b"[ Process ") {
            text = after(text, end).unwrap_or(text).trim_ascii_start();
        }
    }
    LogLine { thread, bracketed, timestamp, body: body(text).unwrap_or(LineBody::Other) }
}

/// Parses the end of a call. Returns `None` if the text ends prematurely, as it does when other
/// output interrupts the line.
pub fn ending(text: &[u8]) -> Option<CallEnding<'_>> {
    if text.ends_with(b" ...>") {
        return Some(CallEnding::Unfinished { args: &text[..memchr::memrchr(b'<', text)?] });
    }

    let timed = text.strip_suffix(b">").and_then(|text| {
        let open = memchr::memrchr(b'<', text)?;
        Some((
            text[..open].strip_suffix(b" ")?,
            number::duration(&text[open + 1..], Nanos::SECOND)?,
        ))
    });

    let (text, duration) = timed.map_or((text, None), |(text, duration)| (text, Some(duration)));
    // Search from the right, because a string argument may contain ") = ". So may the path that
    // `-y` adds to a result, so each candidate is checked.
    memmem::rfind_iter(text, b"= ").find_map(|at| {
        let args = text[..at].trim_ascii_end().strip_suffix(b")")?;
        let result = &text[at + 2..];
        let unsigned = result.strip_prefix(b"-").unwrap_or(result);
        let suffix =
            unsigned.strip_prefix(b"?").or(leading_number(unsigned).map(|(_, rest)| rest))?;
        let whole = match suffix {
            [] => true,
            [b'<', ..] => {
                [&b">"[..], b">(deleted)", b"]", b"*/"].iter().any(|end| suffix.ends_with(end))
            }
            [b' ', ..] => !suffix.contains(&b'"') && !suffix.ends_with(b","),
            _ => false,
        };
        whole.then_some(CallEnding::Returned { args, result, duration })
    })
}

/// If strace wrote "Process N attached" into the middle of a line, returns the text before it.
pub fn before_attach_message(text: &[u8]) -> Option<&[u8]> {
    let start = memmem::rfind(text, b"Process ")?;
    let (_, rest) = leading_number(&text[start + 8..])?;
    let known = [&b" attached"[..], b" detached", b" suspended", b" resumed"];
    known.iter().any(|word| rest.starts_with(word) && !rest.contains(&b'"')).then(|| {
        let before = &text[..start];
        before.strip_suffix(b"strace: ").unwrap_or(before)
    })
}

/// Parses "Process N attached". Returns N and the number of other threads that were attached with
/// it.
pub fn attached(text: &[u8]) -> Option<(u32, u64)> {
    let (thread, rest) = leading_number(&text[memmem::rfind(text, b"Process ")? + 8..])?;
    let threads = rest.strip_prefix(b" attached")?.strip_prefix(b" with ").and_then(leading_number);
    Some((thread.try_into().ok()?, threads.map_or(0, |(count, _)| count.saturating_sub(1))))
}

/// Finds a call in a line that starts with program output that had no final newline.
pub fn after_output(text: &[u8]) -> Option<LineBody<'_>> {
    const NAMES: [&[u8]; 13] = [
        b"preadv2",
        b"pwritev2",
        b"preadv",
        b"pwritev",
        b"pread64",
        b"pwrite64",
        b"readv",
        b"writev",
        b"read",
        b"write",
        b"openat",
        b"close",
        b"lseek",
    ];
    memchr::memchr_iter(b'(', text).take(8).find_map(|open| {
        let before = &text[..open];
        let rest = &text[open + 1..];
        let name =
            NAMES.into_iter().find(|name| before.ends_with(name) && before.len() > name.len())?;
        let starts_with_fd = rest.first()?.is_ascii_digit() || rest.starts_with(b"AT_FDCWD");
        let is_another = before[..open - name.len()].ends_with(b"process_vm_");
        (starts_with_fd && !is_another && ending(rest).is_some())
            .then_some(LineBody::Call { name, rest })
    })
}

/// Parses a pid in strace's own namespace. `--decode-pids=pidns` adds that in a comment if the
/// program sees a different pid.
pub fn outer_pid(text: &[u8]) -> Option<u64> {
    let (pid, rest) = leading_number(text)?;
    let rest = if rest.starts_with(b"<") { after(rest, b'>')? } else { rest };
    let outer = rest.strip_prefix(b" /* ").and_then(leading_number);
    Some(
        outer
            .filter(|(_, rest)| memmem::find(rest, b" in strace's PID NS").is_some())
            .map_or(pid, |(pid, _)| pid),
    )
}
