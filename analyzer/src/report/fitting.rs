//! Fits text and tables to a terminal's width, without breaking words.

/// Between columns.
const GAP: usize = 2;
/// A longer word is a path or a spec, and may be broken after its separators.
const LONGEST_WORD: usize = 28;

/// `None` if standard output is no terminal, and `COLUMNS` does not say otherwise.
pub fn terminal_width() -> Option<usize> {
    use std::io::IsTerminal;
    let given = std::env::var("COLUMNS").ok().and_then(|columns| columns.parse().ok());
    let measured =
        || terminal_size::terminal_size_of(std::io::stdout()).map(|(width, _)| width.0.into());
    given
        .or_else(measured)
        .or(std::io::stdout().is_terminal().then_some(80))
        .map(|width| width.max(40))
}

fn length(text: &str) -> usize {
    text.chars().count()
}

/// The parts between which a line may end. Each has the space that follows it.
fn pieces(text: &str) -> impl Iterator<Item = &str> {
    text.split_inclusive(' ').flat_map(|word| {
        let is_long = length(word.trim_end()) > LONGEST_WORD;
        word.split_inclusive(move |letter| is_long && "/:,+|".contains(letter))
    })
}

pub fn wrap(text: &str, width: usize) -> String {
    let mut lines = vec![String::new()];
    for piece in pieces(text) {
        match lines.last_mut() {
            Some(line) if line.is_empty() || length(line) + length(piece.trim_end()) <= width => {
                *line += piece
            }
            _ => lines.push(piece.into()),
        }
    }
    lines.iter().map(|line| line.trim_end()).collect::<Vec<_>>().join("\n")
}

/// The widths that a column can take.
#[derive(Clone, Copy)]
pub struct Span {
    least: usize,
    /// With only its heading wrapped.
    usual: usize,
    most: usize,
}

impl Span {
    pub fn of<'a>(
        heading: &str,
        cells: impl Iterator<Item = &'a str> + Clone,
        wraps: bool,
    ) -> Self {
        let longest =
            |text: &str| pieces(text).map(|piece| length(piece.trim_end())).max().unwrap_or(0);
        let usual = cells.clone().map(length).fold(longest(heading), usize::max);
        // Prose in a narrower column is hard to read.
        let least = if wraps { cells.map(longest).fold(usual.min(20), usize::max) } else { usual };
        Self { least: least.max(longest(heading)), usual, most: usual.max(length(heading)) }
    }
}

/// The width of each column, or `None` if they cannot fit.
pub fn share_out(spans: &[Span], width: usize) -> Option<Vec<usize>> {
    let total = |widths: &[usize]| {
        widths.iter().map(|width| width + GAP).sum::<usize>().saturating_sub(GAP)
    };
    let mut widths: Vec<usize> = spans.iter().map(|span| span.most).collect();
    if total(&widths) > width {
        widths = spans.iter().map(|span| span.usual).collect();
    }
    while total(&widths) > width {
        let shrinkable = widths.iter_mut().zip(spans).filter(|(width, span)| **width > span.least);
        *shrinkable.max_by_key(|(width, _)| **width)?.0 -= 1;
    }
    Some(widths)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_end_between_words_or_inside_a_long_path() {
        assert_eq!(wrap("read-ahead of 128 KiB", 10), "read-ahead\nof 128 KiB");
        assert_eq!(wrap("a/short/path", 5), "a/short/path");
        assert_eq!(
            wrap("/usr/include/linux/netfilter/ipset.h", 20),
            "/usr/include/linux/\nnetfilter/ipset.h"
        );
    }
}
