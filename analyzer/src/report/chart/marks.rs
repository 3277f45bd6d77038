//! The lines, bars and dots of a chart, as SVG. Each carries its value as a title, which shows on hover.

use super::scale::Scale;
use super::short;
use super::style::{INK, Style};
use crate::report::figure::{Points, quartiles};
use crate::report::{Axis, Figure, Mark};
use std::ops::Range;

/// A line with more points has a marker on only some of them, and a value on no more than this many.
const MOST_MARKERS: usize = 12;
const MOST_VALUES: usize = 60;

pub fn scales<'a>(figure: &'a Figure, unlabelled: &'a Axis) -> (Scale<'a>, Scale<'a>) {
    let all = figure.series.iter().flat_map(|(_, points)| points.iter().copied());
    let (width, height) =
        if let Mark::Cells(width, height) = figure.mark { (width, height) } else { (0.0, 0.0) };
    match &figure.mark {
        Mark::Bars(names) => {
            let mut totals = vec![0.0; names.len()];
            all.for_each(|(bar, value)| totals[bar as usize] += value);
            (Scale::new(&figure.y, totals.into_iter()), Scale::of_rows(unlabelled, names.len()))
        }
        Mark::Spreads(names) => (
            Scale::new(&figure.y, all.map(|(_, y)| y).chain([1.0])),
            Scale::of_rows(unlabelled, names.len()),
        ),
        mark => {
            let mut x = Scale::new(&figure.x, all.clone().map(|(x, _)| x + width));
            if *mark == Mark::Columns {
                let half = bin_width(&x) / 2.0;
                x.range = x.range.start - half..x.range.end + half;
            }
            (x, Scale::new(&figure.y, all.map(|(_, y)| y + height)))
        }
    }
}

/// Bins are doublings on a logarithmic axis, and whole numbers on a linear one.
fn bin_width(x: &Scale) -> f64 {
    if x.axis.logarithmic { 2f64.ln() } else { 1.0 }
}

pub struct Canvas<'a> {
    pub figure: &'a Figure,
    pub x: Scale<'a>,
    pub y: Scale<'a>,
    /// The plot's place, across and down.
    pub pixels: (Range<i32>, Range<i32>),
}

fn titled(tag: &str, attributes: &str, title: &str) -> String {
    format!("<{tag} {attributes}><title>{}</title></{tag}>\n", short(title, 200))
}

impl Canvas<'_> {
    pub fn draw(&self, styles: &[Style]) -> String {
        let mut totals = Vec::new();
        let mut text = String::new();
        for (place, ((name, points), style)) in self.figure.series.iter().zip(styles).enumerate() {
            let marks = match &self.figure.mark {
                Mark::Lines => {
                    self.line(points, style) + &self.dots(name, points, style, MOST_MARKERS)
                }
                Mark::Dots => self.dots(name, points, style, usize::MAX),
                Mark::Columns => self.columns(name, points, place),
                Mark::Bars(names) => self.bars(name, points, names, &mut totals),
                Mark::Spreads(names) => self.spreads(points, names, style),
                &Mark::Cells(width, height) => {
                    let cell = |&(x, y): &(f64, f64)| {
                        format!("<rect {}/>", self.rectangle((x, y), (x + width, y + height)))
                    };
                    format!(
                        "<title>{}</title>{}",
                        short(name, 200),
                        points.iter().map(cell).collect::<String>()
                    )
                }
            };
            text += &format!("<g class=\"s{place}\" fill=\"{}\">{marks}</g>\n", style.colour);
        }
        if let Mark::Bars(names) | Mark::Spreads(names) = &self.figure.mark {
            for (row, name) in names.iter().enumerate() {
                let (across, down) = self.pixel((self.x.range.start, self.middle_of(row as f64)));
                let (across, down, name) = (across - 6.0, down + 4.0, short(name, 28));
                text += &format!(
                    "<text x=\"{across}\" y=\"{down:.1}\" text-anchor=\"end\" fill=\"{INK}\">{name}</text>\n"
                );
            }
        }
        text
    }

    /// Of a point that has been placed on the scales.
    fn pixel(&self, (x, y): (f64, f64)) -> (f64, f64) {
        let along = |place: f64, scale: &Scale, from: i32, to: i32| {
            let share = (place - scale.range.start) / (scale.range.end - scale.range.start);
            f64::from(from) + f64::from(to - from) * share
        };
        let (across, down) = &self.pixels;
        (
            along(x, &self.x, across.start, across.end - 1),
            along(y, &self.y, down.end - 1, down.start),
        )
    }

    fn at(&self, &(x, y): &(f64, f64)) -> String {
        let (across, down) = self.pixel((self.x.place(x), self.y.place(y)));
        format!("{across:.1} {down:.1}")
    }

    fn rectangle(&self, lower_left: (f64, f64), upper_right: (f64, f64)) -> String {
        let ((left, bottom), (right, top)) = (self.pixel(lower_left), self.pixel(upper_right));
        format!(
            r#"x="{left:.1}" y="{top:.1}" width="{:.1}" height="{:.1}""#,
            right - left,
            bottom - top
        )
    }

    fn middle_of(&self, row: f64) -> f64 {
        self.y.range.end - row - 0.5
    }

    fn value(&self, name: &str, &(x, y): &(f64, f64)) -> String {
        let (across, up) = (&self.figure.x, &self.figure.y);
        format!("{name}: {} ({}: {})", up.show.number(y), across.label, across.show.number(x))
    }

    fn line(&self, points: &Points, Style { colour, dashes, .. }: &Style) -> String {
        let points = points.iter().map(|point| self.at(point)).collect::<Vec<_>>().join(" ");
        format!(
            r#"<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"/>"#
        )
    }

    fn dots(&self, name: &str, points: &Points, style: &Style, most_markers: usize) -> String {
        let valued =
            points.iter().rev().step_by(points.len().div_ceil(MOST_VALUES.max(most_markers)));
        let stride = valued.len().div_ceil(most_markers);
        let dot = |(number, point): (usize, _)| {
            let unmarked = if number % stride == 0 { "" } else { r#" fill-opacity="0""# };
            titled(
                "path",
                &format!(r#"class="dot" d="M{}{}"{unmarked}"#, self.at(point), style.marker),
                &self.value(name, point),
            )
        };
        valued.enumerate().map(dot).collect()
    }

    fn columns(&self, name: &str, points: &Points, place: usize) -> String {
        let (bin, count) = (0.85 * bin_width(&self.x), self.figure.series.len() as f64);
        let column = |point: &(f64, f64)| {
            let left = self.x.place(point.0) + bin * (place as f64 / count - 0.5);
            titled(
                "rect",
                &self.rectangle((left, 0.0), (left + bin / count, point.1)),
                &self.value(name, point),
            )
        };
        points.iter().map(column).collect()
    }

    fn bars(&self, name: &str, points: &Points, names: &[String], totals: &mut Vec<f64>) -> String {
        totals.resize(names.len(), 0.0);
        let bar = |&(row, value): &(f64, f64)| {
            let (total, middle) = (&mut totals[row as usize], self.middle_of(row));
            let shape = self.rectangle((*total, middle - 0.35), (*total + value, middle + 0.35));
            *total += value;
            titled(
                "rect",
                &shape,
                &format!("{}, {name}: {}", names[row as usize], self.figure.y.show.number(value)),
            )
        };
        points.iter().map(bar).collect()
    }

    fn spreads(&self, points: &Points, names: &[String], style: &Style) -> String {
        let show = |value| self.figure.y.show.number(value);
        let spread = |values: &[(f64, f64)]| {
            let (row, [_, low, median, high, _]) =
                (values[0].0, quartiles(values.iter().map(|point| point.1).collect()));
            let (name, middle) = (&names[row as usize], self.middle_of(row));
            let (across, down) = self.pixel((self.x.place(median), middle));
            let shape = self
                .rectangle((self.x.place(low), middle - 0.4), (self.x.place(high), middle + 0.4));
            let title = format!(
                "{name}: median {}, quartiles {} and {}",
                show(median),
                show(low),
                show(high)
            );
            let dot = |&(_, value): &(f64, f64)| {
                let shape = format!(
                    r#"class="dot" d="M{}{}" fill-opacity=".6""#,
                    self.at(&(value, middle)),
                    style.marker
                );
                titled("path", &shape, &format!("{name}: {}", show(value)))
            };
            titled("rect", &format!(r#"{shape} fill-opacity=".25""#), &title)
                + &values.iter().map(dot).collect::<String>()
                + &titled(
                    "path",
                    &format!(
                        r#"d="M{across:.1} {:.1}v18" stroke="{INK}" stroke-width="2""#,
                        down - 9.0
                    ),
                    &title,
                )
        };
        points.chunk_by(|one, next| one.0 == next.0).map(spread).collect()
    }
}
