//! The kinds of value that an option can be declared with.

use super::OptionSyntax;
use crate::base::quantity::{self, Size};
use crate::base::spec::{number_in, one_of};
use crate::base::{Result, format_err, require};
use forecache_formats::{Bytes, Nanos};
use std::ffi::OsStr;

type ParseFn<T> = Box<dyn Fn(&OsStr) -> Result<T>>;

/// How an option's value is written, and how it is parsed.
pub struct ValueParser<T> {
    pub syntax: OptionSyntax,
    pub parse: ParseFn<T>,
}

fn from_text<T>(parse: impl Fn(&str) -> Result<T> + 'static) -> ParseFn<T> {
    Box::new(move |raw| parse(raw.to_str().ok_or_else(|| format_err!(Setting, "it is not UTF-8"))?))
}

pub fn value<T: 'static>(
    placeholder: &'static str,
    parse: fn(&str) -> Result<T>,
) -> ValueParser<T> {
    ValueParser { syntax: OptionSyntax::Value(placeholder), parse: from_text(parse) }
}

pub fn text(placeholder: &'static str) -> ValueParser<String> {
    value(placeholder, |text| Ok(text.into()))
}

/// A path, which need not be UTF-8.
pub fn file() -> ValueParser<std::path::PathBuf> {
    ValueParser { syntax: OptionSyntax::Value("FILE"), parse: Box::new(|path| Ok(path.into())) }
}

pub fn bytes() -> ValueParser<Bytes> {
    value("SIZE", quantity::bytes)
}

pub fn duration() -> ValueParser<Nanos> {
    value("TIME", quantity::duration)
}

/// A number of CPUs or threads.
pub fn count() -> ValueParser<usize> {
    value("N", |text| number_in(text, 1..=4096))
}

/// One of several words, each of which stands for a value.
pub fn choice<T: Clone + 'static>(choices: &[(&'static str, T)]) -> ValueParser<T> {
    let syntax = OptionSyntax::Choice(choices.iter().map(|(word, _)| *word).collect());
    let choices = choices.to_vec();
    ValueParser { syntax, parse: from_text(move |text| one_of(text, &choices)) }
}

pub fn switch() -> ValueParser<bool> {
    ValueParser { syntax: OptionSyntax::Switch, ..choice(&[("true", true), ("false", false)]) }
}

/// One of several words, kept as text.
pub fn word(words: &[&'static str]) -> ValueParser<String> {
    choice(&Vec::from_iter(words.iter().map(|&word| (word, word.to_owned()))))
}

pub fn word_list(words: &[&'static str]) -> ValueParser<Vec<String>> {
    let parse_word = word(words).parse;
    let parse =
        from_text(move |text| text.split(',').map(|word| parse_word(word.as_ref())).collect());
    ValueParser { syntax: OptionSyntax::ChoiceList(words.to_vec()), parse }
}

pub fn number<T: std::str::FromStr<Err: std::fmt::Display>>(text: &str) -> Result<T> {
    text.parse().map_err(|cause| format_err!(Setting, "{text:?} is not a valid number: {cause}"))
}

pub fn size_or_zero(text: &str) -> Result<Option<Size>> {
    (!matches!(text, "0" | "0%" | "0blocks")).then(|| Size::parse(text)).transpose()
}

pub fn block_size(text: &str) -> Result<Bytes> {
    let size = quantity::bytes(text)?;
    let is_valid = size.0.is_multiple_of(Bytes::SECTOR.0) && (1..=1 << 30).contains(&size.0);
    require!(is_valid, Setting, "a block is a multiple of 512 bytes, such as 4KiB, up to 1GiB");
    Ok(size)
}
