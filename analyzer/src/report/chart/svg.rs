//! Renders a figure as SVG.
//!
//! The `plotters` crate draws the title, axes and grid. It cannot give a shape a CSS class or a
//! tooltip, so the data and the legend are drawn by this crate and inserted into its output.

use super::figure::{Axis, ChartKind, Figure};
use super::legend::{SvgTarget, render_legend};
use super::plot_area::PlotArea;
use super::scale::Scale;
use super::style::{Palette, SeriesStyle};
use crate::report::escape::escape_controls;
use crate::report::unit::Unit;
use anyhow::Result;
use plotters::coord::combinators::{BindKeyPoints, WithKeyPoints};
use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use std::ops::Range;

const WIDTH: u32 = 720;
const LEGEND_WIDTH: u32 = 190;
const FONT: (&str, u32) = ("sans-serif", 15);

pub fn render_svg(figure: &Figure, palette: &Palette, target: SvgTarget) -> Result<String> {
    let unlabelled = Axis::linear("", Unit::Number);
    let (x, y) = fit_scales(figure, &unlabelled);
    let mut svg = String::new();
    let (x_pixels, y_pixels) = draw_axes(figure, &x, &y, &mut svg)?;

    let styles = series_styles(figure, palette);
    let data = PlotArea { figure, x, y, x_pixels, y_pixels }.render(&styles);
    let legend = render_legend(figure, &styles, WIDTH - LEGEND_WIDTH, target);

    let end = svg.rfind("</svg>").unwrap_or(svg.len());
    let group = format!("<g font-family=\"sans-serif\" font-size=\"12\">\n{data}{legend}</g>\n");
    svg.insert_str(end, &group);
    Ok(svg)
}

fn series_styles(figure: &Figure, palette: &Palette) -> Vec<SeriesStyle> {
    let style = |(index, (name, _)): (usize, &(String, _))| match figure.kind {
        ChartKind::HeatMap { .. } => {
            SeriesStyle::heat_map((index + 1) as f64 / figure.series.len() as f64)
        }
        _ => palette.style(name, index),
    };
    figure.series.iter().enumerate().map(style).collect()
}

/// Returns the horizontal and vertical scales. In a chart of rows, the figure's y values run
/// horizontally, and the vertical axis is `unlabelled`.
fn fit_scales<'a>(figure: &'a Figure, unlabelled: &'a Axis) -> (Scale<'a>, Scale<'a>) {
    let points = figure.series.iter().flat_map(|(_, points)| points.iter().copied());
    let xs = points.clone().map(|(x, _)| x);
    let ys = points.clone().map(|(_, y)| y);
    match &figure.kind {
        ChartKind::Lines | ChartKind::Scatter => {
            (Scale::new(&figure.x, xs), Scale::new(&figure.y, ys))
        }
        ChartKind::Histogram => {
            let mut x = Scale::new(&figure.x, xs);
            let margin = x.bin_width() / 2.0;
            x.range = x.range.start - margin..x.range.end + margin;
            (x, Scale::new(&figure.y, ys))
        }
        ChartKind::StackedBars(names) => {
            let mut totals = vec![0.0; names.len()];
            points.for_each(|(bar, value)| totals[bar as usize] += value);
            (Scale::new(&figure.y, totals.into_iter()), Scale::rows(unlabelled, names.len()))
        }
        // Box plots show ratios, so the axis always includes 1.
        ChartKind::BoxPlot(names) => {
            (Scale::new(&figure.y, ys.chain([1.0])), Scale::rows(unlabelled, names.len()))
        }
        ChartKind::HeatMap { cell_width, cell_height } => (
            Scale::new(&figure.x, xs.map(|x| x + cell_width)),
            Scale::new(&figure.y, ys.map(|y| y + cell_height)),
        ),
    }
}

/// Writes a complete SVG document with the title, axes and grid. Returns the horizontal and
/// vertical pixel ranges of the plot area.
fn draw_axes(
    figure: &Figure,
    x: &Scale,
    y: &Scale,
    svg: &mut String,
) -> Result<(Range<i32>, Range<i32>)> {
    let (chart_height, y_label_width) = match figure.kind.row_names() {
        Some(names) => (110 + 20 * names.len() as u32, 190),
        None => (340, 76),
    };
    let legend_height = 50 + 20 * figure.series.len() as u32;
    let size = (WIDTH, chart_height.max(legend_height));

    let area = SVGBackend::with_string(svg, size).into_drawing_area();
    area.fill(&WHITE)?;
    let title_font = (FONT.0, 19).into_font().color(&RGBColor(40, 40, 40));
    area.draw_text(&escape_controls(&figure.title), &title_font, (10, 8))?;

    let mut chart = ChartBuilder::on(&area)
        .margin(8)
        .margin_top(40)
        .margin_right(LEGEND_WIDTH + 24)
        .x_label_area_size(44)
        .y_label_area_size(y_label_width)
        .build_cartesian_2d(RangeWithTicks::new(x), RangeWithTicks::new(y))?;
    chart
        .configure_mesh()
        .label_style(FONT)
        .max_light_lines(0)
        .bold_line_style(RGBColor(228, 228, 228))
        .x_desc(&x.axis.label)
        .y_desc(&y.axis.label)
        .x_label_formatter(&|position| x.tick_label(*position))
        .y_label_formatter(&|position| y.tick_label(*position))
        .draw()?;
    area.present()?;
    Ok(chart.plotting_area().get_pixel_range())
}

/// A `plotters` axis with fixed ticks. The wrapper is needed because `plotters` draws a grid only
/// for axes that can format their values, and its own `WithKeyPoints` cannot format floats.
struct RangeWithTicks(WithKeyPoints<RangedCoordf64>);

impl RangeWithTicks {
    fn new(scale: &Scale) -> Self {
        Self(scale.range.clone().with_key_points(scale.ticks.clone()))
    }
}

impl Ranged for RangeWithTicks {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        self.0.map(value, limit)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        self.0.key_points(hint)
    }

    fn range(&self) -> Range<f64> {
        self.0.range()
    }
}
