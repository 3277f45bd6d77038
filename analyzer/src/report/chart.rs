//! Draws a figure as SVG, with plotters.

use super::Show;
use super::figure::{Axis, Figure, Mark};
use crate::report::console::harmless;
use anyhow::Result;
use plotters::coord::Shift;
use plotters::coord::combinators::BindKeyPoints;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

const WIDTH: u32 = 720;
const LEGEND_WIDTH: u32 = 170;
const FONT: (&str, u32) = ("sans-serif", 15);
const INK: RGBColor = RGBColor(40, 40, 40);
/// Okabe and Ito's colours for colour-blind readers, then some of Tol's.
const COLOURS: [u32; 16] = [
    0x0072b2, 0xe69f00, 0x009e73, 0xd55e00, 0xcc79a7, 0x56b4e9, 0x332288, 0x999933, 0x882255,
    0x44aa99, 0x661100, 0xaa4499, 0x117733, 0x6699cc, 0xcc6677, 0x888888,
];

/// Gives each policy one colour in every chart.
#[derive(Default)]
pub struct Palette {
    policies: Vec<String>,
}

impl Palette {
    pub fn add(&mut self, policy: &str) {
        if policy != "lru" && self.policies.iter().all(|known| known != policy) {
            self.policies.push(policy.to_owned());
        }
    }

    /// Series that are no policies take their colours by `place`.
    fn colour(&self, name: &str, place: usize) -> RGBColor {
        let place = self.policies.iter().position(|known| known == name).unwrap_or(place);
        let [_, red, green, blue] = COLOURS[place % COLOURS.len()].to_be_bytes();
        if name == "lru" { INK } else { RGBColor(red, green, blue) }
    }
}

/// An axis laid out. A logarithmic one is drawn as the linear axis of its logarithms.
struct Scale<'a> {
    axis: &'a Axis,
    range: std::ops::Range<f64>,
    ticks: Vec<f64>,
    /// Where zero is drawn on a logarithmic axis.
    floor: f64,
}

impl<'a> Scale<'a> {
    fn new(axis: &'a Axis, values: impl Iterator<Item = f64> + Clone) -> Self {
        let most = values.clone().fold(0.0, f64::max);
        if !axis.logarithmic {
            let rough = if most > 0.0 { most / 5.0 } else { 0.25 };
            let power = 10f64.powf(rough.log10().floor());
            let decimal = [1.0, 2.0, 5.0, 10.0]
                .map(|factor| factor * power)
                .into_iter()
                .find(|&step| step >= rough);
            let step = if axis.show == Show::Bytes {
                rough.log2().ceil().exp2()
            } else {
                decimal.unwrap_or(rough)
            };
            let steps = (most / step - 1e-9).ceil().max(1.0) as u32;
            let ticks = (0..=steps).map(|tick| f64::from(tick) * step).collect();
            return Self { axis, range: 0.0..f64::from(steps) * step, ticks, floor: 0.0 };
        }
        let least =
            values.clone().filter(|&value| value > 0.0).fold(most.max(f64::MIN_POSITIVE), f64::min);
        let least = if most > 0.0 { least } else { 1.0 };
        let base = if axis.show == Show::Bytes || most < 100.0 * least && least >= 1.0 {
            2f64
        } else {
            10.0
        };
        let has_zero = values.into_iter().any(|value| value <= 0.0);
        let low = (least.log(base) + 1e-9).floor() - f64::from(has_zero);
        let high = (most.max(least).log(base) - 1e-9).ceil().max(low + 1.0);
        let stride = ((high - low) / 6.0).ceil() as usize;
        let ticks = (low as i32..=high as i32)
            .step_by(stride)
            .map(|power| f64::from(power) * base.ln())
            .collect();
        let floor = if has_zero { low * base.ln() } else { f64::NEG_INFINITY };
        Self { axis, range: low * base.ln()..high * base.ln(), ticks, floor }
    }

    fn place(&self, value: f64) -> f64 {
        if self.axis.logarithmic { value.ln().max(self.floor) } else { value }
    }

    fn label(&self, place: f64) -> String {
        let value = if !self.axis.logarithmic {
            place
        } else if place <= self.floor {
            0.0
        } else {
            place.exp() * (1.0 + 1e-12)
        };
        let (value, suffix) = match value {
            _ if self.axis.show != Show::Number => (value, ""),
            1e9.. => (value / 1e9, "G"),
            1e6.. => (value / 1e6, "M"),
            1e4.. => (value / 1e3, "k"),
            _ => (value, ""),
        };
        let text = match self.axis.show {
            // A logarithmic axis reaches shares that two places would show as nothing.
            Show::Percent => format!("{:.8}%", value * 100.0),
            show => show.number(value),
        };
        let (digits, unit) = text.split_at(
            text.find(|letter: char| !letter.is_ascii_digit() && letter != '.')
                .unwrap_or(text.len()),
        );
        let digits = if digits.contains('.') {
            digits.trim_end_matches('0').trim_end_matches('.')
        } else {
            digits
        };
        format!("{digits}{unit}{suffix}")
    }
}

fn short(name: &str, most: usize) -> String {
    let letters: Vec<char> = harmless(name).chars().collect();
    let cut = letters.len().saturating_sub(most);
    if cut == 0 {
        letters.into_iter().collect()
    } else {
        ['…'].iter().chain(&letters[cut + 1..]).collect()
    }
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

pub fn svg(figure: &Figure, palette: &Palette) -> Result<String> {
    let height =
        if let Mark::Bars(names) = &figure.mark { 110 + 20 * names.len() as u32 } else { 340 };
    let colours: Vec<RGBColor> = (figure.series.iter().enumerate())
        .map(|(place, (name, _))| match figure.mark {
            Mark::Cells(..) => shade((place + 1) as f64 / figure.series.len() as f64),
            _ => palette.colour(name, place),
        })
        .collect();
    let mut text = String::new();
    {
        let area =
            SVGBackend::with_string(&mut text, (WIDTH, height.max(50 + 20 * colours.len() as u32)))
                .into_drawing_area();
        area.fill(&WHITE)?;
        area.draw_text(&harmless(&figure.title), &(FONT.0, 19).into_font().color(&INK), (10, 8))?;
        let (plot, legend) = area.margin(32, 0, 0, 0).split_horizontally(WIDTH - LEGEND_WIDTH);
        match &figure.mark {
            Mark::Bars(names) => bars(&plot, figure, names, &colours)?,
            _ => points(&plot, figure, &colours)?,
        }
        for (top, ((name, _), colour)) in (8..).step_by(20).zip(figure.series.iter().zip(&colours))
        {
            legend.draw(&Rectangle::new([(0, top), (12, top + 12)], colour.filled()))?;
            legend.draw_text(&short(name, 22), &FONT.into_font().color(&INK), (18, top + 1))?;
        }
        area.present()?;
    }
    Ok(text)
}

fn shade(depth: f64) -> RGBColor {
    let mix = |light: f64, dark: f64| (light + (dark - light) * depth) as u8;
    RGBColor(mix(222.0, 8.0), mix(235.0, 48.0), mix(247.0, 107.0))
}

type Ticked = plotters::coord::combinators::WithKeyPoints<plotters::coord::types::RangedCoordf64>;

fn axes<'a, 'b>(
    area: &'a Area<'b>,
    x: &Scale,
    y: &Scale,
    left: u32,
) -> Result<ChartContext<'a, SVGBackend<'b>, Cartesian2d<Keyed, Keyed>>> {
    let keyed = |scale: &Scale| Keyed(scale.range.clone().with_key_points(scale.ticks.clone()));
    let mut chart = ChartBuilder::on(area)
        .margin(8)
        .margin_right(30)
        .x_label_area_size(44)
        .y_label_area_size(left)
        .build_cartesian_2d(keyed(x), keyed(y))?;
    let (x_label, y_label) = (|place: &f64| x.label(*place), |place: &f64| y.label(*place));
    let mut mesh = chart.configure_mesh();
    mesh.label_style(FONT).max_light_lines(0).bold_line_style(RGBColor(228, 228, 228));
    mesh.x_desc(&x.axis.label)
        .y_desc(&y.axis.label)
        .x_label_formatter(&x_label)
        .y_label_formatter(&y_label)
        .draw()?;
    Ok(chart)
}

/// plotters draws a mesh only for axes that can format their values, which keyed floats cannot.
struct Keyed(Ticked);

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

fn points(area: &Area, figure: &Figure, colours: &[RGBColor]) -> Result<()> {
    let (width, height) =
        if let Mark::Cells(width, height) = figure.mark { (width, height) } else { (0.0, 0.0) };
    let all = figure.series.iter().flat_map(|(_, points)| points);
    let x = Scale::new(&figure.x, all.clone().map(|(x, _)| x + width));
    let y = Scale::new(&figure.y, all.map(|(_, y)| y + height));
    let mut chart = axes(area, &x, &y, 76)?;
    for ((_, points), colour) in figure.series.iter().zip(colours) {
        let placed = points.iter().map(|&(across, up)| (x.place(across), y.place(up)));
        if figure.mark != Mark::Lines {
            chart.draw_series(placed.map(|(x, y)| {
                Rectangle::new([(x, y), (x + width, y + height)], colour.filled())
            }))?;
            continue;
        }
        chart.draw_series(LineSeries::new(placed.clone(), colour.stroke_width(2)))?;
        if points.len() <= 40 {
            chart.draw_series(placed.map(|point| Circle::new(point, 3, colour.filled())))?;
        }
    }
    Ok(())
}

fn bars(area: &Area, figure: &Figure, names: &[String], colours: &[RGBColor]) -> Result<()> {
    const LEFT: u32 = 190;
    let mut totals = vec![0.0; names.len()];
    let mut parts = Vec::new();
    for ((_, points), colour) in figure.series.iter().zip(colours) {
        for &(bar, value) in points {
            let (total, top) = (&mut totals[bar as usize], names.len() as f64 - bar);
            parts.push(Rectangle::new(
                [(*total, top - 0.15), (*total + value, top - 0.85)],
                colour.filled(),
            ));
            *total += value;
        }
    }
    let unlabelled = Axis::linear("", Show::Number);
    let rows =
        Scale { axis: &unlabelled, range: 0.0..names.len() as f64, ticks: Vec::new(), floor: 0.0 };
    let mut chart = axes(area, &Scale::new(&figure.y, totals.into_iter()), &rows, LEFT)?;
    chart.draw_series(parts)?;
    let style = FONT.into_font().color(&INK).pos(Pos::new(HPos::Right, VPos::Center));
    for (name, middle) in names.iter().rev().zip((0..).map(|row| f64::from(row) + 0.5)) {
        let (across, down) = chart.backend_coord(&(0.0, middle));
        area.draw_text(&short(name, 28), &style, (across - 6, down - area.get_base_pixel().1))?;
    }
    Ok(())
}
