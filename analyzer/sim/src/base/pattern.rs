//! Glob patterns that select processes, files and volumes by name.

use crate::base::{Result, format_err};

/// Shell patterns separated by `|`. A `*` also matches slashes, and `{a,b}` matches `a` or `b`.
#[derive(Clone, Debug)]
pub struct Pattern(Vec<glob::Pattern>);

/// Expands braces into one pattern for each alternative, and translates backslash escapes.
/// Returns `None` if the brackets are unbalanced or there are too many alternatives.
fn alternatives(text: &str) -> Option<Vec<String>> {
    // For each open brace: the expansions of the text before it, and its alternatives so far.
    let mut open = Vec::<[Vec<String>; 2]>::new();
    let mut current = vec![String::new()];
    let mut letters = text.chars().peekable();
    while let Some(letter) = letters.next() {
        let piece = match (letter, open.last_mut()) {
            ('{', _) => {
                open.push([std::mem::replace(&mut current, vec![String::new()]), Vec::new()]);
                continue;
            }
            (',', Some([_, choices])) => {
                choices.append(&mut std::mem::replace(&mut current, vec![String::new()]));
                continue;
            }
            ('}', _) => {
                let [starts, choices] = open.pop()?;
                let ends = [choices, current].concat();
                (starts.len() * ends.len() <= 1 << 12).then_some(())?;
                current = starts
                    .iter()
                    .flat_map(|start| ends.iter().map(move |end| start.clone() + end))
                    .collect();
                continue;
            }
            ('\\', _) => glob::Pattern::escape(&letters.next()?.to_string()),
            ('[', _) => {
                let negation = letters.next_if(|first| "!^".contains(*first)).map_or("", |_| "!");
                let first = letters.next()?;
                let members: String =
                    std::iter::from_fn(|| letters.next_if(|next| *next != ']')).collect();
                format!("[{negation}{first}{members}{}", letters.next()?)
            }
            _ => letter.into(),
        };
        current.iter_mut().for_each(|text| text.push_str(&piece));
    }
    open.is_empty().then_some(current)
}

impl Pattern {
    pub fn parse(text: &str) -> Result<Self> {
        let mut patterns = Vec::new();
        for part in text.split('|') {
            let invalid = || format_err!(Setting, "the pattern {part:?} has unbalanced brackets");
            for mut choice in alternatives(part).ok_or_else(invalid)? {
                // The glob crate accepts `**` only as a whole path component. Elsewhere it is `*`.
                while glob::Pattern::new(&choice).is_err() && choice.contains("**") {
                    choice = choice.replace("**", "*");
                }
                patterns.push(glob::Pattern::new(&choice).map_err(|_| invalid())?);
            }
        }
        Ok(Self(patterns))
    }

    pub fn matches(&self, name: &str) -> bool {
        self.0.iter().any(|pattern| pattern.matches(name))
    }

    /// Matches either the process's name or its pid.
    pub fn matches_process(&self, comm: &str, pid: u32) -> bool {
        self.matches(comm) || self.matches(&pid.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_as_in_a_shell() {
        let cases = [
            ("*.c", "/a/b.c", "/a/b.cc"),
            ("a|b?", "bc", "ac"),
            ("*.{c,h{,pp}}", "x.hpp", "x.cpp"),
            ("[^a-c]{[,}],x}", "d,", "a,"),
            ("a**b", "a/x/b", "a/x"),
            ("**/b", "b", "ab"),
            (r"\*\{", "*{", "a{"),
        ];
        for (text, matched, other) in cases {
            let pattern = Pattern::parse(text).unwrap();
            assert!(pattern.matches(matched) && !pattern.matches(other), "{text}");
        }
        assert!(["[a", "{a", "a}", "a\\"].iter().all(|text| Pattern::parse(text).is_err()));
    }
}
