//! Fits text and table columns to the terminal's width without breaking words.

/// The number of spaces between columns.
const COLUMN_GAP: usize = 2;
/// A longer word is assumed to be a path or a policy spec, and may be broken after a separator.
const MAX_WORD_LENGTH: usize = 28;
/// Text is hard to read if it is wrapped to a narrower column.
const MIN_TEXT_WIDTH: usize = 20;

/// Returns `None` if standard output is not a terminal and `COLUMNS` is not set.
pub fn terminal_width() -> Option<usize> {
    use std::io::IsTerminal;
    let from_environment = std::env::var("COLUMNS").ok().and_then(|columns| columns.parse().ok());
    let from_terminal =
        || terminal_size::terminal_size_of(std::io::stdout()).map(|(width, _)| width.0.into());
    from_environment
        .or_else(from_terminal)
        .or(std::io::stdout().is_terminal().then_some(80))
        .map(|width| width.max(40))
}

fn char_count(text: &str) -> usize {
    text.chars().count()
}

/// Splits text wherever a line may end. Each piece keeps its trailing space.
fn unbreakable_pieces(text: &str) -> impl Iterator<Item = &str> {
    text.split_inclusive(' ').flat_map(|word| {
        let is_long = char_count(word.trim_end()) > MAX_WORD_LENGTH;
        word.split_inclusive(move |character| is_long && "/:,+|".contains(character))
    })
}

fn longest_piece(text: &str) -> usize {
    unbreakable_pieces(text).map(|piece| char_count(piece.trim_end())).max().unwrap_or(0)
}

pub fn wrap(text: &str, width: usize) -> String {
    let mut lines = vec![String::new()];
    for piece in unbreakable_pieces(text) {
        let fits = |line: &str| char_count(line) + char_count(piece.trim_end()) <= width;
        match lines.last_mut() {
            Some(line) if line.is_empty() || fits(line) => *line += piece,
            _ => lines.push(piece.into()),
        }
    }
    lines.iter().map(|line| line.trim_end()).collect::<Vec<_>>().join("\n")
}

/// How wide a table column is with each degree of wrapping.
#[derive(Clone, Copy)]
pub struct ColumnWidths {
    fully_wrapped: usize,
    heading_wrapped: usize,
    unwrapped: usize,
}

impl ColumnWidths {
    pub fn measure<'a>(
        heading: &str,
        cells: impl Iterator<Item = &'a str> + Clone,
        cells_can_wrap: bool,
    ) -> Self {
        let heading_wrapped =
            cells.clone().map(char_count).fold(longest_piece(heading), usize::max);
        let cells_wrapped = if cells_can_wrap {
            cells.map(longest_piece).fold(heading_wrapped.min(MIN_TEXT_WIDTH), usize::max)
        } else {
            heading_wrapped
        };
        Self {
            fully_wrapped: cells_wrapped.max(longest_piece(heading)),
            heading_wrapped,
            unwrapped: heading_wrapped.max(char_count(heading)),
        }
    }
}

/// Chooses a width for each column, or returns `None` if they cannot fit in `table_width`.
///
/// Headings are wrapped first, and then the cells of the widest columns.
pub fn fit_columns(columns: &[ColumnWidths], table_width: usize) -> Option<Vec<usize>> {
    let total = |widths: &[usize]| {
        widths.iter().map(|width| width + COLUMN_GAP).sum::<usize>().saturating_sub(COLUMN_GAP)
    };

    let mut widths: Vec<usize> = columns.iter().map(|column| column.unwrapped).collect();
    if total(&widths) > table_width {
        widths = columns.iter().map(|column| column.heading_wrapped).collect();
    }
    while total(&widths) > table_width {
        let shrinkable =
            widths.iter_mut().zip(columns).filter(|(width, column)| **width > column.fully_wrapped);
        let (widest, _) = shrinkable.max_by_key(|(width, _)| **width)?;
        *widest -= 1;
    }
    Some(widths)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_break_between_words_or_inside_a_long_path() {
        assert_eq!(wrap("read-ahead of 128 KiB", 10), "read-ahead\nof 128 KiB");
        assert_eq!(wrap("a/short/path", 5), "a/short/path");
        assert_eq!(
            wrap("/usr/include/linux/netfilter/ipset.h", 20),
            "/usr/include/linux/\nnetfilter/ipset.h"
        );
    }
}
