//! One page that needs no network and runs no script.

use super::chart::{self, Palette};
use super::{Column, Figure, Show, Table};
use crate::report::console::harmless;
use crate::report::write_whole;
use anyhow::{Context, Result};
use std::io::Write;
use std::path::Path;

const HEAD: &str = r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #282828; background: #fff; max-width: 1500px; margin: 2em auto; padding: 0 1.5em; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccc; margin-top: 2em }
p { max-width: 60em }
.finding { font-size: 1.25em }
.caution { border-left: 4px solid #d55e00; padding-left: .8em }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 600px), 1fr)); gap: 2em 1em }
figure { margin: 0 }
figcaption { color: #555; font-size: .9em; padding: 0 .7em }
svg { width: 100%; height: auto }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { padding: .15em .8em; border-bottom: 1px solid #e4e4e4; text-align: right }
.text { text-align: left }
summary { cursor: pointer; color: #0072b2 }
pre { max-height: 20em; overflow: auto }
</style>
"#;

enum Part {
    Html(String),
    Figures(Vec<Figure>),
}

#[derive(Default)]
pub struct Page {
    parts: Vec<Part>,
    pub palette: Palette,
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn table(table: &Table) -> String {
    let row = |tag: &str, cells: &mut dyn Iterator<Item = String>| {
        let cell = |(text, column): (String, &Column)| {
            let class = if column.show == Show::Text { " class=text" } else { "" };
            format!("<{tag}{class}>{}</{tag}>", escape(&harmless(&text)))
        };
        format!("<tr>{}</tr>\n", cells.zip(&table.columns).map(cell).collect::<String>())
    };
    let body: String = table.rows().map(|mut cells| row("td", &mut cells)).collect();
    format!(
        "<table>{}{body}</table>",
        row("th", &mut table.columns.iter().map(|column| column.heading.into()))
    )
}

impl Page {
    /// `element` is a tag, perhaps with attributes.
    pub fn text(&mut self, element: &str, text: &str) {
        let tag = element.split(' ').next().unwrap_or(element);
        self.parts.push(Part::Html(format!("<{element}>{}</{tag}>", escape(&harmless(text)))));
    }

    pub fn table(&mut self, shown: &Table) {
        self.parts.extend((!shown.is_empty()).then(|| Part::Html(table(shown))));
    }

    pub fn folded_table(&mut self, summary: &str, shown: &Table) {
        self.parts.push(Part::Html(format!(
            "<details><summary>{}</summary>{}</details>",
            escape(summary),
            table(shown)
        )));
    }

    /// Figures with no data are left out.
    pub fn figures(&mut self, mut figures: Vec<Figure>) {
        figures.retain(|figure| !figure.is_empty());
        self.parts.push(Part::Figures(figures));
    }

    pub fn write(&self, title: &str, out: &mut dyn Write) -> Result<()> {
        writeln!(out, "{HEAD}<title>{}</title></head><body>", escape(&harmless(title)))?;
        for part in &self.parts {
            match part {
                Part::Html(html) => writeln!(out, "{html}")?,
                Part::Figures(figures) => {
                    writeln!(out, "<div class=figures>")?;
                    figures.iter().try_for_each(|figure| self.write_figure(figure, out))?;
                    writeln!(out, "</div>")?;
                }
            }
        }
        Ok(writeln!(out, "</body></html>")?)
    }

    fn write_figure(&self, figure: &Figure, out: &mut dyn Write) -> Result<()> {
        let (svg, note, data) = (
            chart::svg(figure, &self.palette)?,
            escape(&harmless(&figure.note)),
            escape(&figure.frame()?.to_csv()?),
        );
        let caption = format!(
            "<figcaption>{note}<details><summary>Data</summary><pre>{data}</pre></details></figcaption>"
        );
        Ok(writeln!(out, "<figure id={}>{svg}{caption}</figure>", figure.id)?)
    }

    /// Writes each figure as SVG, with its data as CSV.
    pub fn write_figures(
        &self,
        directory: &Path,
        check: impl Fn(&Path) -> Result<()>,
    ) -> Result<()> {
        std::fs::create_dir_all(directory)
            .with_context(|| format!("{} cannot be made", directory.display()))?;
        for figure in self
            .parts
            .iter()
            .flat_map(|part| if let Part::Figures(figures) = part { &figures[..] } else { &[] })
        {
            for (extension, text) in
                [("svg", chart::svg(figure, &self.palette)?), ("csv", figure.frame()?.to_csv()?)]
            {
                let path = directory.join(figure.id).with_extension(extension);
                check(&path)?;
                write_whole(&path, |out| Ok(out.write_all(text.as_bytes())?))?;
            }
        }
        Ok(())
    }
}
