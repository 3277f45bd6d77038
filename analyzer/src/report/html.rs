//! One page that needs no network and runs no script.

use super::chart::{self, Medium, Palette};
use super::runs::BEST;
use super::{Column, Document, Figure, Show, Table, document};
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
"#;

enum Part {
    Html(String),
    Figures(Vec<Figure>),
}

#[derive(Default)]
pub struct Page {
    parts: Vec<Part>,
    /// The headings of its sections.
    contents: Vec<String>,
    pub palette: Palette,
}

pub(super) fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn table(table: &Table) -> String {
    let row = |tag: &str, cells: &mut dyn Iterator<Item = String>| {
        let cell = |(text, column): (String, &Column)| {
            let class = if column.show == Show::Text { " class=text" } else { "" };
            format!("<{tag}{class}>{}</{tag}>", escape(&harmless(&text)))
        };
        let cells: Vec<String> = cells.collect();
        let class = if cells.last().is_some_and(|note| note == BEST) { " class=best" } else { "" };
        format!(
            "<tr{class}>{}</tr>\n",
            cells.into_iter().zip(&table.columns).map(cell).collect::<String>()
        )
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

    /// Starts a section, which the list of contents names.
    pub fn section(&mut self, heading: &str) {
        self.contents.push(heading.into());
        self.text(&format!("h2 id=part-{}", self.contents.len()), heading);
    }

    /// What `fill` adds shows only on request.
    pub fn folded(&mut self, summary: &str, fill: impl FnOnce(&mut Self)) {
        self.parts.push(Part::Html("<details>".into()));
        self.text("summary", summary);
        fill(self);
        self.parts.push(Part::Html("</details>".into()));
    }

    pub fn document(&mut self, shown: &Document) {
        for part in &shown.parts {
            match part {
                document::Part::Text(text) => self.text("p", text),
                document::Part::Command(command) => self.text("pre class=command", command),
                document::Part::Table(table) => self.table(table),
            }
        }
    }

    /// Figures with no data are left out.
    pub fn figures(&mut self, mut figures: Vec<Figure>) {
        figures.retain(|figure| !figure.is_empty());
        self.parts.push(Part::Figures(figures));
    }

    pub fn write(&self, title: &str, out: &mut dyn Write) -> Result<()> {
        let series = self.all_figures().map(|figure| figure.series.len()).max().unwrap_or(0);
        let hiding = |place| {
            format!("figure:has(input.s{place}:not(:checked)) g.s{place} {{ display: none }}\n")
        };
        let (style, title) = (
            String::from(include_str!("page.css")) + &String::from_iter((0..series).map(hiding)),
            escape(&harmless(title)),
        );
        writeln!(
            out,
            "{HEAD}<style>\n{style}</style><title>{title}</title></head><body><h1>{title}</h1><nav><ol>"
        )?;
        for (number, heading) in (1..).zip(&self.contents) {
            writeln!(
                out,
                "<li><a href=\"#part-{number}\">{}</a></li>",
                escape(&harmless(heading))
            )?;
        }
        writeln!(out, "</ol></nav>")?;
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

    fn all_figures(&self) -> impl Iterator<Item = &Figure> {
        self.parts
            .iter()
            .flat_map(|part| if let Part::Figures(figures) = part { &figures[..] } else { &[] })
    }

    fn write_figure(&self, figure: &Figure, out: &mut dyn Write) -> Result<()> {
        let (svg, note, data) = (
            chart::svg(figure, &self.palette, Medium::Page)?,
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
        for figure in self.all_figures() {
            for (extension, text) in [
                ("svg", chart::svg(figure, &self.palette, Medium::File)?),
                ("csv", figure.frame()?.to_csv()?),
            ] {
                let path = directory.join(&figure.id).with_extension(extension);
                check(&path)?;
                write_whole(&path, |out| Ok(out.write_all(text.as_bytes())?))?;
            }
        }
        Ok(())
    }
}
