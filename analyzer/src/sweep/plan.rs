//! The plan file of a sweep, and its expansion into combinations of options.

use anyhow::{Result, bail, ensure};
use serde::Deserialize;
use std::path::PathBuf;

const MAX_CELLS: usize = 10_000_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PlanFile {
    pub traces: Vec<TraceFiles>,
    /// If empty, every policy runs.
    #[serde(default)]
    policies: Vec<String>,
    pub sizes: Vec<String>,
    disks: Option<toml::Value>,
    loads: Option<toml::Value>,
    pub output: Option<PathBuf>,
    /// Options of `compare`. Each list adds an axis to the grid.
    #[serde(default)]
    options: toml::Table,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a trace is a path, or a list of the paths of its parts")]
pub enum TraceFiles {
    One(PathBuf),
    Parts(Vec<PathBuf>),
}

impl TraceFiles {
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

    /// Returns every combination of the options, each written as flags of `compare`.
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

            let mut combined = Vec::new();
            for variant in &variants {
                let with_flag = |flag| variant.iter().chain(flag).cloned().collect::<Vec<String>>();
                combined.extend(choices.iter().map(with_flag));
            }
            variants = combined;
        }
        Ok(variants)
    }
}

/// Returns an error if a grid with axes of these lengths would be too large.
pub fn check_size<const N: usize>(axes: [usize; N]) -> Result<()> {
    ensure!(
        axes.into_iter().fold(1, usize::saturating_mul) <= MAX_CELLS,
        "the grid is over the limit of {MAX_CELLS} cells"
    );
    Ok(())
}

/// Returns the flag for each of an option's values. A switch that is off has no flag.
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

/// Expands braces as a shell does: `a={1,2}` becomes `a=1` and `a=2`.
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
