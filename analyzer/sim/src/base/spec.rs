//! `NAME[:key=value]...`, the form in which policies, disks, hints and generators are chosen.

use crate::base::{Result, format_err, quantity, require};
use forecache_formats::{Bytes, Nanos};
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::sync::Mutex;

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
    pub source: &'static str,
    /// In groups, so that entries can share some. The first of a name counts.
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
        self.built_in
            .iter()
            .chain(self.added.lock().expect("no holder panics").iter().copied())
            .collect()
    }

    pub fn add(&self, entry: &'static Entry<B>) -> Result<()> {
        let (mut added, name) = (self.added.lock().expect("no holder panics"), entry.name);
        let mut known = self.built_in.iter().chain(added.iter().copied());
        require!(
            known.all(|known| !known.name.eq_ignore_ascii_case(name)),
            Setting,
            "the name {name} is taken"
        );
        added.push(entry);
        Ok(())
    }
}

impl<B> Entry<B> {
    pub fn defaults(&self) -> Params {
        Params {
            owner: self.name,
            values: self.params().into_iter().map(|param| (param, None)).collect(),
        }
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

/// Finds the entry that `text` names. `kind` is what users call the entries.
pub fn parse<B: 'static>(
    text: &str,
    kind: &str,
    registry: impl IntoIterator<Item = &'static Entry<B>> + Clone,
) -> Result<(&'static Entry<B>, Params)> {
    let mut parts = text.split(':');
    let name = parts.next().unwrap_or_default().trim();
    let entry = registry
        .clone()
        .into_iter()
        .find(|entry| entry.name.eq_ignore_ascii_case(name))
        .ok_or_else(|| {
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

/// The parameters of one entry, as given or by default.
#[derive(Clone, Debug)]
pub struct Params {
    /// The entry's name.
    pub owner: &'static str,
    values: Vec<(Param, Option<String>)>,
}

impl Params {
    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let (owner, key) = (self.owner, key.trim().replace('_', "-"));
        let names: Vec<&str> = self.values.iter().map(|(param, _)| param.name).collect();
        match self.values.iter_mut().find(|(param, _)| param.name == key) {
            Some((_, Some(_))) => {
                return Err(format_err!(Setting, "{owner}: {key} is given twice"));
            }
            Some((_, slot)) => *slot = Some(value.trim().to_owned()),
            None if names.is_empty() => {
                return Err(format_err!(
                    Setting,
                    "{owner} has no parameter {key:?}, nor any other"
                ));
            }
            None => {
                return Err(format_err!(
                    Setting,
                    "{owner} has no parameter {key:?}; it takes {}",
                    names.join(", ")
                ));
            }
        }
        Ok(())
    }

    /// The spec with every default written out.
    pub fn full_spec(&self) -> String {
        let settings = self.pairs().map(|(key, value)| format!(":{key}={value}"));
        std::iter::once(self.owner.to_owned()).chain(settings).collect()
    }

    pub fn pairs(&self) -> impl Iterator<Item = (&'static str, &str)> {
        self.values
            .iter()
            .map(|(param, given)| (param.name, given.as_deref().unwrap_or(param.default)))
    }

    pub fn set_default(&mut self, name: &str, value: String) {
        if let Some((_, slot)) = self.values.iter_mut().find(|(param, _)| param.name == name) {
            slot.get_or_insert(value);
        }
    }

    pub fn text(&self, name: &str) -> &str {
        let found = self.values.iter().find(|(param, _)| param.name == name);
        let (param, given) = found.expect("an entry reads only the parameters that it declares");
        given.as_deref().unwrap_or(param.default)
    }

    pub fn with<T>(&self, name: &str, parse: impl FnOnce(&str) -> Result<T>) -> Result<T> {
        parse(self.text(name)).map_err(|error| error.context(format!("{}:{name}", self.owner)))
    }

    /// `None` if the value is the word `absent`.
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
        self.with(name, |text| {
            let number = text.parse().ok().filter(|number| range.contains(number));
            number.ok_or_else(|| {
                format_err!(
                    Setting,
                    "{text:?} is not a number from {} to {}",
                    range.start(),
                    range.end()
                )
            })
        })
    }

    pub fn duration(&self, name: &str) -> Result<Nanos> {
        const HOUR: Nanos = Nanos(3600 * Nanos::SECOND.0);
        self.with(name, |text| {
            Some(quantity::duration(text)?)
                .filter(|&time| time <= HOUR)
                .ok_or_else(|| format_err!(Setting, "it is over an hour"))
        })
    }

    /// At least one byte.
    pub fn bytes(&self, name: &str) -> Result<Bytes> {
        self.with(name, |text| {
            let size = quantity::bytes(text.strip_suffix("/s").unwrap_or(text))?;
            Some(size)
                .filter(|size| (1..1 << 60).contains(&size.0))
                .ok_or_else(|| format_err!(Setting, "it is zero or too large"))
        })
    }

    pub fn share(&self, name: &str) -> Result<f64> {
        self.with(name, quantity::share)
    }

    pub fn choice<T: Copy>(&self, name: &str, words: &[(&str, T)]) -> Result<T> {
        self.with(name, |text| {
            let found = words.iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
            let words: Vec<&str> = words.iter().map(|(word, _)| *word).collect();
            found
                .map(|(_, value)| *value)
                .ok_or_else(|| format_err!(Setting, "{text:?} is not {}", words.join(" or ")))
        })
    }

    pub fn switch(&self, name: &str) -> Result<bool> {
        match self.text(name) {
            "true" | "yes" | "1" => Ok(true),
            "false" | "no" | "0" => Ok(false),
            _ => self.choice(name, &[("on", true), ("off", false)]),
        }
    }
}
