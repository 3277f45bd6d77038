//! SPEC strings, `NAME[:key=value]...`, which select a policy, a disk model, a hint source or a
//! trace generator from a registry and set its parameters.

use crate::base::{Result, format_err, quantity, require};
use forecache_formats::{Bytes, Nanos};
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::sync::Mutex;

/// The declaration of one `key=value` parameter.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct Param {
    pub name: &'static str,
    pub default: &'static str,
    pub help: &'static str,
}

pub const fn param(name: &'static str, default: &'static str, help: &'static str) -> Param {
    Param { name, default, help }
}

/// An entry of a registry. Help, parsing and listings all derive from it.
pub struct Entry<B> {
    pub name: &'static str,
    pub summary: &'static str,
    /// The paper or data sheet that it is based on, or empty.
    pub source: &'static str,
    /// Grouped, so that entries can share a group. If a name repeats, the first one applies.
    pub params: &'static [&'static [Param]],
    pub build: B,
}

/// The entries that are built in, and those that other crates have added.
pub struct Registry<B: 'static> {
    built_in: &'static [Entry<B>],
    added: Mutex<Vec<&'static Entry<B>>>,
}

impl<B> Registry<B> {
    pub const fn new(built_in: &'static [Entry<B>]) -> Self {
        Self { built_in, added: Mutex::new(Vec::new()) }
    }

    pub fn entries(&self) -> Vec<&'static Entry<B>> {
        let added = self.added.lock().expect("the lock is not poisoned");
        self.built_in.iter().chain(added.iter().copied()).collect()
    }

    pub fn add(&self, entry: &'static Entry<B>) -> Result<()> {
        let name = entry.name;
        let mut added = self.added.lock().expect("the lock is not poisoned");
        let mut known = self.built_in.iter().chain(added.iter().copied());
        let is_taken = known.any(|known| known.name.eq_ignore_ascii_case(name));
        require!(!is_taken, Setting, "the name {name} is already registered");
        added.push(entry);
        Ok(())
    }
}

impl<B> Entry<B> {
    pub fn defaults(&self) -> Params {
        let values = self.params().into_iter().map(|param| (param, None)).collect();
        Params { owner: self.name, values }
    }

    pub fn params(&self) -> Vec<Param> {
        let mut params: Vec<Param> = Vec::new();
        for param in self.params.iter().copied().flatten() {
            if params.iter().all(|known| known.name != param.name) {
                params.push(*param);
            }
        }
        params
    }
}

/// Parses a SPEC into its entry and parameters. `kind` names the entries in messages, as in "disk".
pub fn parse<B: 'static>(
    text: &str,
    kind: &str,
    registry: impl IntoIterator<Item = &'static Entry<B>> + Clone,
) -> Result<(&'static Entry<B>, Params)> {
    let mut parts = text.split(':');
    let name = parts.next().unwrap_or_default().trim();
    let found = registry.clone().into_iter().find(|entry| entry.name.eq_ignore_ascii_case(name));
    let entry = found.ok_or_else(|| {
        let names: Vec<&str> = registry.into_iter().map(|entry| entry.name).collect();
        format_err!(Setting, "unknown {kind} {name:?}; choose from {}", names.join(", "))
    })?;

    let mut params = entry.defaults();
    for part in parts {
        let setting = part.split_once('=');
        let (key, value) =
            setting.ok_or_else(|| format_err!(Setting, "{name}: {part:?} is not key=value"))?;
        params.set(key, value)?;
    }
    Ok((entry, params))
}

pub(crate) fn number_in<T: FromStr + PartialOrd + Display>(
    text: &str,
    range: RangeInclusive<T>,
) -> Result<T> {
    let number = text.parse().ok().filter(|number| range.contains(number));
    let (least, most) = range.into_inner();
    number.ok_or_else(|| format_err!(Setting, "{text:?} is not a number from {least} to {most}"))
}

/// Returns the value paired with the word `text`, ignoring case.
pub(crate) fn one_of<T: Clone>(text: &str, words: &[(&str, T)]) -> Result<T> {
    let found = words.iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
    let words = Vec::from_iter(words.iter().map(|(word, _)| *word)).join(" or ");
    let value = found.map(|(_, value)| value.clone());
    value.ok_or_else(|| format_err!(Setting, "{text:?} is not {words}"))
}

/// The parameter values of one entry: those that the user gave, and the defaults of the others.
#[derive(Clone, Debug)]
pub struct Params {
    /// The entry's name.
    pub owner: &'static str,
    values: Vec<(Param, Option<String>)>,
}

impl Params {
    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let owner = self.owner;
        let key = key.trim().replace('_', "-");
        let names = Vec::from_iter(self.pairs().map(|(name, _)| name)).join(", ");
        let names = if names.is_empty() { "none" } else { &names };

        let Some((_, slot)) = self.values.iter_mut().find(|(param, _)| param.name == key) else {
            return Err(format_err!(Setting, "{owner} has no parameter {key:?}; it takes {names}"));
        };
        require!(slot.is_none(), Setting, "{owner}: {key} is given twice");
        *slot = Some(value.trim().to_owned());
        Ok(())
    }

    /// Returns the SPEC with every default written out.
    pub fn full_spec(&self) -> String {
        let settings = self.pairs().map(|(key, value)| format!(":{key}={value}"));
        std::iter::once(self.owner.to_owned()).chain(settings).collect()
    }

    pub fn pairs(&self) -> impl Iterator<Item = (&'static str, &str)> {
        self.values
            .iter()
            .map(|(param, given)| (param.name, given.as_deref().unwrap_or(param.default)))
    }

    /// Sets a parameter unless the user has given it.
    pub fn set_default(&mut self, name: &str, value: String) {
        if let Some((_, slot)) = self.values.iter_mut().find(|(param, _)| param.name == name) {
            slot.get_or_insert(value);
        }
    }

    pub fn text(&self, name: &str) -> &str {
        let found = self.pairs().find(|(key, _)| *key == name);
        found.expect("an entry reads only the parameters that it declares").1
    }

    /// Parses a parameter with `parse`, and adds the parameter's name to any error.
    pub fn with<T>(&self, name: &str, parse: impl FnOnce(&str) -> Result<T>) -> Result<T> {
        parse(self.text(name)).map_err(|error| error.context(format!("{}:{name}", self.owner)))
    }

    /// Reads an optional parameter: `None` if its value is the word `absent`, such as "off".
    pub fn unless<T>(
        &self,
        name: &str,
        absent: &str,
        read: impl FnOnce(&Self, &str) -> Result<T>,
    ) -> Result<Option<T>> {
        (self.text(name) != absent).then(|| read(self, name)).transpose()
    }

    pub fn number<T: FromStr + PartialOrd + Display>(
        &self,
        name: &str,
        range: RangeInclusive<T>,
    ) -> Result<T> {
        self.with(name, |text| number_in(text, range))
    }

    pub fn duration(&self, name: &str) -> Result<Nanos> {
        const HOUR: Nanos = Nanos(3600 * Nanos::SECOND.0);
        self.with(name, |text| {
            let time = quantity::duration(text)?;
            require!(time <= HOUR, Setting, "the limit is one hour");
            Ok(time)
        })
    }

    /// Reads a size, or a throughput with the suffix `/s`, of at least one byte.
    pub fn bytes(&self, name: &str) -> Result<Bytes> {
        self.with(name, |text| {
            let size = quantity::bytes(text.strip_suffix("/s").unwrap_or(text))?;
            require!((1..1 << 60).contains(&size.0), Setting, "the size is zero or too large");
            Ok(size)
        })
    }

    pub fn share(&self, name: &str) -> Result<f64> {
        self.with(name, quantity::share)
    }

    pub fn choice<T: Copy>(&self, name: &str, words: &[(&str, T)]) -> Result<T> {
        self.with(name, |text| one_of(text, words))
    }

    pub fn switch(&self, name: &str) -> Result<bool> {
        match self.text(name) {
            "true" | "yes" | "1" => Ok(true),
            "false" | "no" | "0" => Ok(false),
            _ => self.choice(name, &[("on", true), ("off", false)]),
        }
    }
}
