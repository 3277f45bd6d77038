//! Draws a figure as SVG. plotters draws the axes. It cannot give a mark a class or a title, so the
//! marks and the legend are written here.

mod marks;
mod scale;
mod style;

pub use style::Palette;

use super::html::escape;
use super::{Axis, Figure, Mark, Show};
use crate::report::console::harmless;
use anyhow::Result;
use marks::Canvas;
use plotters::coord::combinators::{BindKeyPoints, WithKeyPoints};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use scale::Scale;
use style::{INK, Style};

const WIDTH: u32 = 720;
const LEGEND_WIDTH: u32 = 190;
const FONT: (&str, u32) = ("sans-serif", 15);

/// Where the chart is shown.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Medium {
    File,
    /// In the page, whose style sheet lets a box in the legend hide its series.
    Page,
}

/// The end of a name, safe to put in markup.
fn short(name: &str, most: usize) -> String {
    let letters: Vec<char> = harmless(name).chars().collect();
    escape(&match letters.len().saturating_sub(most) {
        0 => String::from_iter(letters),
        cut => ['…'].iter().chain(&letters[cut + 1..]).collect(),
    })
}

pub fn svg(figure: &Figure, palette: &Palette, medium: Medium) -> Result<String> {
    let style = |(place, (name, _)): (usize, &(String, _))| match figure.mark {
        Mark::Cells(..) => style::shade((place + 1) as f64 / figure.series.len() as f64),
        _ => palette.style(name, place),
    };
    let styles: Vec<Style> = figure.series.iter().enumerate().map(style).collect();
    let unlabelled = Axis::linear("", Show::Number);
    let (x, y) = marks::scales(figure, &unlabelled);
    let (height, left) = match &figure.mark {
        Mark::Bars(names) | Mark::Spreads(names) => (110 + 20 * names.len() as u32, 190),
        _ => (340, 76),
    };
    let mut text = String::new();
    let pixels = {
        let size = (WIDTH, height.max(50 + 20 * styles.len() as u32));
        let area = SVGBackend::with_string(&mut text, size).into_drawing_area();
        area.fill(&WHITE)?;
        area.draw_text(
            &harmless(&figure.title),
            &(FONT.0, 19).into_font().color(&RGBColor(40, 40, 40)),
            (10, 8),
        )?;
        let keyed = |scale: &Scale| Keyed(scale.range.clone().with_key_points(scale.ticks.clone()));
        let mut chart = ChartBuilder::on(&area)
            .margin(8)
            .margin_top(40)
            .margin_right(LEGEND_WIDTH + 24)
            .x_label_area_size(44)
            .y_label_area_size(left)
            .build_cartesian_2d(keyed(&x), keyed(&y))?;
        let (x_label, y_label) = (|place: &f64| x.label(*place), |place: &f64| y.label(*place));
        let mut mesh = chart.configure_mesh();
        mesh.label_style(FONT).max_light_lines(0).bold_line_style(RGBColor(228, 228, 228));
        mesh.x_desc(&x.axis.label)
            .y_desc(&y.axis.label)
            .x_label_formatter(&x_label)
            .y_label_formatter(&y_label)
            .draw()?;
        area.present()?;
        chart.plotting_area().get_pixel_range()
    };
    let marks = Canvas { figure, x, y, pixels }.draw(&styles);
    let end = text.rfind("</svg>").unwrap_or(text.len());
    let legend = legend(figure, &styles, medium);
    text.insert_str(
        end,
        &format!("<g font-family=\"sans-serif\" font-size=\"12\">\n{marks}{legend}</g>\n"),
    );
    Ok(text)
}

fn legend(figure: &Figure, styles: &[Style], medium: Medium) -> String {
    let entry = |(place, ((name, _), style)): (usize, (&(String, _), &Style))| {
        let (Style { colour, dashes, marker }, left, middle) =
            (style, WIDTH - LEGEND_WIDTH, 46 + 20 * place);
        let dot = format!(r#"<path d="M{} {middle}{marker}" fill="{colour}"/>"#, left + 16);
        let sample = match figure.mark {
            Mark::Lines => format!(
                r#"<path d="M{left} {middle}h32" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"/>{dot}"#
            ),
            Mark::Dots | Mark::Spreads(_) => dot,
            _ => format!(
                r#"<rect x="{}" y="{}" width="12" height="12" fill="{colour}"/>"#,
                left + 10,
                middle - 6
            ),
        };
        let (name, left) = (short(name, 21), left + 36);
        match medium {
            Medium::File => format!(
                "{sample}<text x=\"{left}\" y=\"{}\" fill=\"{INK}\">{name}</text>\n",
                middle + 4
            ),
            Medium::Page => format!(
                "{sample}<foreignObject x=\"{left}\" y=\"{}\" width=\"154\" height=\"20\">\
                 <label><input type=\"checkbox\" class=\"s{place}\" checked=\"\"/>{name}</label></foreignObject>\n",
                middle - 10
            ),
        }
    };
    figure.series.iter().zip(styles).enumerate().map(entry).collect()
}

/// plotters draws a mesh only for axes that can format their values, which keyed floats cannot.
struct Keyed(WithKeyPoints<RangedCoordf64>);

impl Ranged for Keyed {
    type FormatOption = plotters::coord::ranged1d::DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        self.0.map(value, limit)
    }

    fn key_points<Hint: plotters::coord::ranged1d::KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        self.0.key_points(hint)
    }

    fn range(&self) -> std::ops::Range<f64> {
        self.0.range()
    }
}
