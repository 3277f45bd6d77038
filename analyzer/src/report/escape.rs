//! Escapes text for each output format. File and process names come from traces, so they may
//! contain anything.

use std::borrow::Cow;

/// Replaces control characters and Unicode text-direction overrides with escape sequences, so that
/// a terminal displays them instead of acting on them.
pub fn escape_controls(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        let changes_direction =
            matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || changes_direction {
            escaped.extend(character.escape_default())
        } else {
            escaped.push(character)
        }
    }
    escaped
}

/// Escapes control characters and HTML or SVG markup.
pub fn escape_html(text: &str) -> String {
    escape_markup(&escape_controls(text))
}

/// Escapes HTML or SVG markup only, and so keeps line breaks.
pub fn escape_markup(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// Escapes control characters and Markdown syntax.
pub fn escape_markdown(text: &str) -> String {
    let text = escape_controls(text);
    text.replace('|', "\\|").replace('<', "&lt;").replace('[', "\\[").replace('*', "\\*")
}

/// Escapes control characters, and prefixes a quote to text that a spreadsheet would otherwise
/// evaluate as a formula.
pub fn escape_csv_cell(text: &str) -> Cow<'_, str> {
    let is_formula =
        text.trim_start().starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err();
    if is_formula {
        format!("'{}", escape_controls(text)).into()
    } else if text.bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic()) {
        text.into()
    } else {
        escape_controls(text).into()
    }
}
