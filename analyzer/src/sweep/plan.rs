//! The plan file, and the grid that it spans.

use anyhow::{Result, bail, ensure};
use serde::Deserialize;
use std::path::PathBuf;

const MOST_CELLS: usize = 10_000_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PlanFile {
    pub traces: Vec<Files>,
    /// Absent for every policy.
    #[serde(default)]
    policies: Vec<String>,
    pub sizes: Vec<String>,
    disks: Option<toml::Value>,
    loads: Option<toml::Value>,
    pub output: Option<PathBuf>,
    /// Options of `compare`. Each list is one more axis.
    #[serde(default)]
    options: toml::Table,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a trace is a path, or a list of the paths of its parts")]
pub enum Files {
    One(PathBuf),
    Parts(Vec<PathBuf>),
}

impl Files {
    pub fn paths(&self) -> Vec<PathBuf> {
        match self {
            Self::One(path) => vec![path.clone()],
            Self::Parts(paths) => paths.clone(),
        }
    }
}

impl PlanFile {
    pub fn policies(&self) -> Result<Vec<String>> {
        Ok(self.policies.iter().map(|text| expand(text)).collect::<Result<Vec<_>>>()?.concat())
    }

    /// Every combination of the options, each as the arguments of `compare` that would give it.
    pub fn variants(&self) -> Result<Vec<Vec<String>>> {
        let named = [("disk", &self.disks), ("load", &self.loads)];
        let named = named.into_iter().filter_map(|(name, value)| Some((name, value.as_ref()?)));
        let mut variants = vec![Vec::new()];
        for (name, value) in
            named.chain(self.options.iter().map(|(name, value)| (name.as_str(), value)))
        {
            let choices = arguments(&name.replace('_', "-"), value)?;
            ensure!(!choices.is_empty(), "the list for {name} is empty");
            check_size([variants.len(), choices.len()])?;
            let with = |variant: &Vec<String>| {
                choices
                    .iter()
                    .map(|choice| variant.iter().chain(choice).cloned().collect())
                    .collect::<Vec<_>>()
            };
            variants = variants.iter().flat_map(with).collect();
        }
        Ok(variants)
    }
}

pub fn check_size<const N: usize>(axes: [usize; N]) -> Result<()> {
    ensure!(
        axes.into_iter().fold(1, usize::saturating_mul) <= MOST_CELLS,
        "the grid is over the limit of {MOST_CELLS} cells"
    );
    Ok(())
}

/// `None` for a switch that is off.
fn arguments(name: &str, value: &toml::Value) -> Result<Vec<Option<String>>> {
    use toml::Value;
    let given = |text: String| Some(format!("--{name}={text}"));
    Ok(match value {
        Value::Array(items) => {
            items.iter().map(|item| arguments(name, item)).collect::<Result<Vec<_>>>()?.concat()
        }
        Value::String(text) if matches!(name, "disk" | "hints") => {
            expand(text)?.into_iter().map(given).collect()
        }
        Value::String(text) => vec![given(text.clone())],
        Value::Integer(_) | Value::Float(_) => vec![given(value.to_string())],
        Value::Boolean(on) => vec![on.then(|| format!("--{name}"))],
        other => bail!(
            "{name} is a {}; give text, a number, true or false, or a list of them",
            other.type_str()
        ),
    })
}

/// `a={1,2}` is `a=1` and `a=2`.
fn expand(text: &str) -> Result<Vec<String>> {
    let Some((before, rest)) = text.split_once('{') else { return Ok(vec![text.to_owned()]) };
    let Some((choices, after)) = rest.split_once('}') else {
        bail!("{text:?} has a {{ with no }}")
    };
    let endings = expand(after)?;
    check_size([choices.split(',').count(), endings.len()])?;
    let each = choices.split(',').flat_map(|choice| {
        endings.iter().map(move |ending| format!("{before}{}{ending}", choice.trim()))
    });
    Ok(each.collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn braces_and_lists_multiply() {
        let text = r#"traces = ["t"]
            sizes = ["1%"]
            policies = ["lru", "a:x={1,2}:y={3, 4}"]
            disks = "d:z={5,6}"
            options.charge_metadata = [false, true]"#;
        let plan: PlanFile = toml::from_str(text).unwrap();
        assert_eq!(
            plan.policies().unwrap(),
            ["lru", "a:x=1:y=3", "a:x=1:y=4", "a:x=2:y=3", "a:x=2:y=4"]
        );
        let variants: Vec<String> =
            plan.variants().unwrap().iter().map(|variant| variant.join(" ")).collect();
        assert_eq!(
            variants,
            [
                "--disk=d:z=5",
                "--disk=d:z=5 --charge-metadata",
                "--disk=d:z=6",
                "--disk=d:z=6 --charge-metadata"
            ]
        );
    }
}
