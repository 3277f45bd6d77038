//! The HTML report: a single self-contained page, with no scripts and no network requests.

use super::atomic_write::write_atomically;
use super::chart::{Figure, Palette, SvgTarget, render_svg};
use super::document::{Document, DocumentPart};
use super::escape::{escape_html, escape_markup};
use super::table::{BEST_ROW_NOTE, Column, Table};
use super::unit::Unit;
use anyhow::{Context, Result};
use std::io::Write;
use std::path::Path;

const HEAD: &str = r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,">
"#;

enum PagePart {
    Html(String),
    /// Figures are rendered only when the page is written, once the palette is complete.
    Figures(Vec<Figure>),
}

#[derive(Default)]
pub struct HtmlPage {
    parts: Vec<PagePart>,
    section_headings: Vec<String>,
    pub palette: Palette,
}

impl HtmlPage {
    /// Adds an element that contains `text`. `element` is a tag name with optional attributes, such
    /// as `p class=caution`.
    pub fn text(&mut self, element: &str, text: &str) {
        let tag = element.split(' ').next().unwrap_or(element);
        self.parts.push(PagePart::Html(format!("<{element}>{}</{tag}>", escape_html(text))));
    }

    /// Adds a table, unless it has no rows.
    pub fn table(&mut self, table: &Table) {
        if !table.is_empty() {
            self.parts.push(PagePart::Html(render_table(table)));
        }
    }

    /// Starts a section, and lists it in the table of contents.
    pub fn section(&mut self, heading: &str) {
        self.section_headings.push(heading.into());
        self.text(&format!("h2 id=part-{}", self.section_headings.len()), heading);
    }

    /// Adds content that stays hidden until the reader clicks on `summary`.
    pub fn collapsed(&mut self, summary: &str, add_content: impl FnOnce(&mut Self)) {
        self.parts.push(PagePart::Html("<details>".into()));
        self.text("summary", summary);
        add_content(self);
        self.parts.push(PagePart::Html("</details>".into()));
    }

    pub fn document(&mut self, document: &Document) {
        for part in document.parts() {
            match part {
                DocumentPart::Paragraph(text) => self.text("p", text),
                DocumentPart::Command(command) => self.text("pre class=command", command),
                DocumentPart::Table(table) => self.table(table),
            }
        }
    }

    /// Adds a grid of figures, omitting those that have no data.
    pub fn figures(&mut self, mut figures: Vec<Figure>) {
        figures.retain(|figure| !figure.is_empty());
        self.parts.push(PagePart::Figures(figures));
    }

    pub fn write(&self, title: &str, out: &mut dyn Write) -> Result<()> {
        let style = self.style_sheet();
        let title = escape_html(title);
        writeln!(
            out,
            "{HEAD}<style>\n{style}</style><title>{title}</title></head><body><h1>{title}</h1><nav><ol>"
        )?;
        for (number, heading) in (1..).zip(&self.section_headings) {
            writeln!(out, "<li><a href=\"#part-{number}\">{}</a></li>", escape_html(heading))?;
        }
        writeln!(out, "</ol></nav>")?;

        for part in &self.parts {
            match part {
                PagePart::Html(html) => writeln!(out, "{html}")?,
                PagePart::Figures(figures) => {
                    writeln!(out, "<div class=figures>")?;
                    figures.iter().try_for_each(|figure| self.write_figure(figure, out))?;
                    writeln!(out, "</div>")?;
                }
            }
        }
        Ok(writeln!(out, "</body></html>")?)
    }

    /// Writes each figure to `directory` as an SVG file, with its data in a CSV file. Each path is
    /// first passed to `check_path`, which may refuse it.
    pub fn write_figures(
        &self,
        directory: &Path,
        check_path: impl Fn(&Path) -> Result<()>,
    ) -> Result<()> {
        std::fs::create_dir_all(directory)
            .with_context(|| format!("{} cannot be created", directory.display()))?;

        for figure in self.all_figures() {
            let svg = render_svg(figure, &self.palette, SvgTarget::File)?;
            for (extension, text) in [("svg", svg), ("csv", figure.to_csv()?)] {
                let path = directory.join(&figure.id).with_extension(extension);
                check_path(&path)?;
                write_atomically(&path, |out| Ok(out.write_all(text.as_bytes())?))?;
            }
        }
        Ok(())
    }

    /// Returns the fixed styles, plus rules that hide a series when its legend checkbox is cleared.
    fn style_sheet(&self) -> String {
        let mut style = String::from(include_str!("page.css"));
        let max_series = self.all_figures().map(|figure| figure.series.len()).max().unwrap_or(0);
        for index in 0..max_series {
            style += &format!(
                "figure:has(input.s{index}:not(:checked)) g.s{index} {{ display: none }}\n"
            );
        }
        style
    }

    fn all_figures(&self) -> impl Iterator<Item = &Figure> {
        self.parts.iter().flat_map(|part| match part {
            PagePart::Figures(figures) => &figures[..],
            PagePart::Html(_) => &[],
        })
    }

    fn write_figure(&self, figure: &Figure, out: &mut dyn Write) -> Result<()> {
        let svg = render_svg(figure, &self.palette, SvgTarget::HtmlPage)?;
        let caption = escape_html(&figure.caption);
        let data = escape_markup(&figure.to_csv()?);
        Ok(writeln!(
            out,
            "<figure id={}>{svg}<figcaption>{caption}\
             <details><summary>Data</summary><pre>{data}</pre></details></figcaption></figure>",
            figure.id
        )?)
    }
}

fn render_table(table: &Table) -> String {
    let headings = table.columns().iter().map(|column| column.heading.into()).collect();
    let header = render_row("th", headings, table.columns());
    let body: String =
        table.rows().map(|cells| render_row("td", cells.collect(), table.columns())).collect();
    format!("<table>{header}{body}</table>")
}

fn render_row(tag: &str, cells: Vec<String>, columns: &[Column]) -> String {
    let render_cell = |(text, column): (&String, &Column)| {
        let class = if column.unit == Unit::Text { " class=text" } else { "" };
        format!("<{tag}{class}>{}</{tag}>", escape_html(text))
    };
    let is_best = cells.last().is_some_and(|note| note == BEST_ROW_NOTE);
    let class = if is_best { " class=best" } else { "" };
    format!("<tr{class}>{}</tr>\n", cells.iter().zip(columns).map(render_cell).collect::<String>())
}
