//! Draws the lines, bars and markers of a chart as SVG. Each has a tooltip that gives its value.

use super::figure::{ChartKind, Figure, Points, five_number_summary};
use super::scale::Scale;
use super::style::{SeriesStyle, TEXT_COLOUR, truncated_label};
use std::ops::Range;

/// A line with more points than this has visible markers on only some of them.
const MAX_MARKERS_PER_LINE: usize = 12;
/// Likewise for tooltips.
const MAX_TOOLTIPS_PER_LINE: usize = 60;
const MAX_TOOLTIP_CHARS: usize = 200;

/// The rectangle inside a chart's axes.
pub struct PlotArea<'a> {
    pub figure: &'a Figure,
    pub x: Scale<'a>,
    pub y: Scale<'a>,
    pub x_pixels: Range<i32>,
    /// From top to bottom.
    pub y_pixels: Range<i32>,
}

fn with_tooltip(tag: &str, attributes: &str, tooltip: &str) -> String {
    let tooltip = truncated_label(tooltip, MAX_TOOLTIP_CHARS);
    format!("<{tag} {attributes}><title>{tooltip}</title></{tag}>\n")
}

impl PlotArea<'_> {
    /// Draws each series as an SVG group with the class `s0`, `s1` and so on.
    pub fn render(&self, styles: &[SeriesStyle]) -> String {
        let row_names = self.figure.kind.row_names().unwrap_or_default();
        let mut bar_ends = vec![0.0; row_names.len()];
        let mut svg = String::new();
        for (index, ((name, points), style)) in self.figure.series.iter().zip(styles).enumerate() {
            let shapes = match self.figure.kind {
                ChartKind::Lines => {
                    self.line(points, style)
                        + &self.markers(name, points, style, MAX_MARKERS_PER_LINE)
                }
                ChartKind::Scatter => self.markers(name, points, style, usize::MAX),
                ChartKind::Histogram => self.histogram(name, points, index),
                ChartKind::StackedBars(_) => self.bars(name, points, row_names, &mut bar_ends),
                ChartKind::BoxPlot(_) => points
                    .chunk_by(|a, b| a.0 == b.0)
                    .map(|row| self.box_plot(row, row_names, style))
                    .collect(),
                ChartKind::HeatMap { cell_width, cell_height } => {
                    self.heat_map(name, points, cell_width, cell_height)
                }
            };
            svg += &format!("<g class=\"s{index}\" fill=\"{}\">{shapes}</g>\n", style.colour);
        }

        svg.extend(row_names.iter().enumerate().map(|(row, name)| self.row_label(row, name)));
        svg
    }

    /// Converts positions on the two scales to pixel coordinates.
    fn pixel(&self, (x, y): (f64, f64)) -> (f64, f64) {
        let interpolate = |position: f64, scale: &Scale, from: i32, to: i32| {
            let fraction = (position - scale.range.start) / (scale.range.end - scale.range.start);
            f64::from(from) + f64::from(to - from) * fraction
        };
        (
            interpolate(x, &self.x, self.x_pixels.start, self.x_pixels.end - 1),
            interpolate(y, &self.y, self.y_pixels.end - 1, self.y_pixels.start),
        )
    }

    /// Formats a data point as a pair of SVG coordinates.
    fn coordinates(&self, &(x, y): &(f64, f64)) -> String {
        let (x, y) = self.pixel((self.x.position(x), self.y.position(y)));
        format!("{x:.1} {y:.1}")
    }

    /// Returns the attributes of an SVG `rect`. The corners are positions on the two scales.
    fn rectangle(&self, lower_left: (f64, f64), upper_right: (f64, f64)) -> String {
        let (left, bottom) = self.pixel(lower_left);
        let (right, top) = self.pixel(upper_right);
        format!(
            r#"x="{left:.1}" y="{top:.1}" width="{:.1}" height="{:.1}""#,
            right - left,
            bottom - top
        )
    }

    /// Rows are numbered from the top.
    fn row_middle(&self, row: f64) -> f64 {
        self.y.range.end - row - 0.5
    }

    fn row_label(&self, row: usize, name: &str) -> String {
        let (left, middle) = self.pixel((self.x.range.start, self.row_middle(row as f64)));
        format!(
            "<text x=\"{}\" y=\"{:.1}\" text-anchor=\"end\" fill=\"{TEXT_COLOUR}\">{}</text>\n",
            left - 6.0,
            middle + 4.0,
            truncated_label(name, 28)
        )
    }

    fn tooltip(&self, series: &str, &(x, y): &(f64, f64)) -> String {
        let Figure { x: x_axis, y: y_axis, .. } = self.figure;
        format!("{series}: {} ({}: {})", y_axis.unit.format(y), x_axis.label, x_axis.unit.format(x))
    }

    fn line(&self, points: &Points, SeriesStyle { colour, dashes, .. }: &SeriesStyle) -> String {
        let points: Vec<String> = points.iter().map(|point| self.coordinates(point)).collect();
        let points = points.join(" ");
        format!(
            r#"<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"/>"#
        )
    }

    /// Draws up to `max_visible` markers, with transparent ones between them for more tooltips.
    fn markers(
        &self,
        series: &str,
        points: &Points,
        style: &SeriesStyle,
        max_visible: usize,
    ) -> String {
        // Start from the end, so that the last point always has a marker.
        let max_tooltips = MAX_TOOLTIPS_PER_LINE.max(max_visible);
        let sampled = points.iter().rev().step_by(points.len().div_ceil(max_tooltips));
        let visible_stride = sampled.len().div_ceil(max_visible);

        let marker = |(index, point): (usize, _)| {
            let opacity = if index % visible_stride == 0 { "" } else { r#" fill-opacity="0""# };
            let attributes =
                format!(r#"class="dot" d="M{}{}"{opacity}"#, self.coordinates(point), style.marker);
            with_tooltip("path", &attributes, &self.tooltip(series, point))
        };
        sampled.enumerate().map(marker).collect()
    }

    fn histogram(&self, series: &str, points: &Points, series_index: usize) -> String {
        let group_width = 0.85 * self.x.bin_width();
        let series_count = self.figure.series.len() as f64;
        let bar = |point: &(f64, f64)| {
            let left =
                self.x.position(point.0) + group_width * (series_index as f64 / series_count - 0.5);
            let shape = self.rectangle((left, 0.0), (left + group_width / series_count, point.1));
            with_tooltip("rect", &shape, &self.tooltip(series, point))
        };
        points.iter().map(bar).collect()
    }

    /// Draws one segment of each stacked bar, and advances `bar_ends` past it.
    fn bars(
        &self,
        series: &str,
        points: &Points,
        names: &[String],
        bar_ends: &mut [f64],
    ) -> String {
        let segment = |&(row, value): &(f64, f64)| {
            let end = &mut bar_ends[row as usize];
            let middle = self.row_middle(row);
            let shape = self.rectangle((*end, middle - 0.35), (*end + value, middle + 0.35));
            *end += value;

            let value = self.figure.y.unit.format(value);
            with_tooltip("rect", &shape, &format!("{}, {series}: {value}", names[row as usize]))
        };
        points.iter().map(segment).collect()
    }

    /// Draws one row: a box between the quartiles, a marker for each value and a line at the median.
    fn box_plot(&self, points: &[(f64, f64)], names: &[String], style: &SeriesStyle) -> String {
        let row = points[0].0;
        let name = &names[row as usize];
        let middle = self.row_middle(row);
        let format = |value| self.figure.y.unit.format(value);
        let [_, low, median, high, _] =
            five_number_summary(points.iter().map(|point| point.1).collect());
        let summary = format!(
            "{name}: median {}, quartiles {} and {}",
            format(median),
            format(low),
            format(high)
        );

        let shape = self
            .rectangle((self.x.position(low), middle - 0.4), (self.x.position(high), middle + 0.4));
        let mut svg = with_tooltip("rect", &format!(r#"{shape} fill-opacity=".25""#), &summary);

        for &(_, value) in points {
            let at = self.coordinates(&(value, middle));
            let marker = format!(r#"class="dot" d="M{at}{}" fill-opacity=".6""#, style.marker);
            svg += &with_tooltip("path", &marker, &format!("{name}: {}", format(value)));
        }

        let (x, y) = self.pixel((self.x.position(median), middle));
        let median_line =
            format!(r#"d="M{x:.1} {:.1}v18" stroke="{TEXT_COLOUR}" stroke-width="2""#, y - 9.0);
        svg + &with_tooltip("path", &median_line, &summary)
    }

    fn heat_map(&self, series: &str, points: &Points, width: f64, height: f64) -> String {
        let cell = |&(x, y): &(f64, f64)| {
            format!("<rect {}/>", self.rectangle((x, y), (x + width, y + height)))
        };
        let cells: String = points.iter().map(cell).collect();
        format!("<title>{}</title>{cells}", truncated_label(series, MAX_TOOLTIP_CHARS))
    }
}
