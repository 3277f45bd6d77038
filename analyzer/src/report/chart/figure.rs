//! The data and labels of a chart, independent of how it is drawn.

use crate::report::frame::Frame;
use crate::report::unit::Unit;
use anyhow::Result;
use indexmap::IndexMap;
use polars::prelude::{Column, DataFrame};
use serde::Serialize;

#[derive(Clone, Debug)]
pub struct Axis {
    /// Identifies the axis in CSV and JSON output, so it must not change between releases.
    name: String,
    /// The text drawn on the chart. By default it is the name.
    pub label: String,
    pub unit: Unit,
    pub logarithmic: bool,
}

impl Axis {
    pub fn linear(name: &str, unit: Unit) -> Self {
        Self { name: name.into(), label: name.into(), unit, logarithmic: false }
    }

    pub fn log(name: &str, unit: Unit) -> Self {
        Self { logarithmic: true, ..Self::linear(name, unit) }
    }

    /// A linear axis of percentages, such as the "share of requests".
    pub fn share_of(what: &str) -> Self {
        Self::linear(&format!("of {what}"), Unit::Percent).with_label(&format!("share of {what}"))
    }

    pub fn with_label(self, label: &str) -> Self {
        Self { label: label.into(), ..self }
    }

    /// The name in CSV and JSON output. It includes the unit, because the values there are plain numbers.
    fn column_name(&self) -> String {
        let unit = match self.unit {
            Unit::Percent => " (share)",
            Unit::Bytes => " (bytes)",
            Unit::Seconds => " (s)",
            Unit::Milliseconds => " (ms)",
            _ => "",
        };
        format!("{}{unit}", self.name)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum ChartKind {
    Lines,
    Scatter,
    /// A vertical bar at each point, with the series side by side.
    Histogram,
    /// One horizontal bar for each name, with the series stacked. A point's x is the index of its bar.
    StackedBars(Vec<String>),
    /// One row for each name, with its values and their quartiles. A point's x is the index of its row.
    BoxPlot(Vec<String>),
    /// A point is the lower left corner of a cell. Each series is one shade, from light to dark.
    HeatMap {
        cell_width: f64,
        cell_height: f64,
    },
}

impl ChartKind {
    /// Returns the names of the rows, for the kinds that are drawn as horizontal rows.
    pub fn row_names(&self) -> Option<&[String]> {
        match self {
            Self::StackedBars(names) | Self::BoxPlot(names) => Some(names),
            _ => None,
        }
    }
}

pub type Points = Vec<(f64, f64)>;

#[derive(Clone, Debug)]
pub struct Figure {
    /// The figure's HTML id, its key in JSON, and the stem of its SVG and CSV file names.
    pub id: String,
    pub title: String,
    pub caption: String,
    pub x: Axis,
    pub y: Axis,
    pub kind: ChartKind,
    /// The name and points of each series.
    pub series: Vec<(String, Points)>,
}

impl Figure {
    /// Creates an empty line chart.
    pub fn new(id: &str, title: &str, x: Axis, y: Axis) -> Self {
        Self {
            id: id.into(),
            title: title.into(),
            caption: String::new(),
            x,
            y,
            kind: ChartKind::Lines,
            series: Vec::new(),
        }
    }

    pub fn with_caption(self, caption: impl Into<String>) -> Self {
        Self { caption: caption.into(), ..self }
    }

    pub fn with_kind(self, kind: ChartKind) -> Self {
        Self { kind, ..self }
    }

    /// Adds a series. Points that are not finite are dropped, and so is a series with no points.
    pub fn with_series(mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let points: Points =
            points.into_iter().filter(|(x, y)| x.is_finite() && y.is_finite()).collect();
        if !points.is_empty() {
            self.series.push((name.into(), points));
        }
        self
    }

    pub fn is_empty(&self) -> bool {
        self.series.is_empty()
    }

    /// Returns one row for each point, with its series, x and y.
    pub fn to_csv(&self) -> Result<String> {
        let rows = self
            .series
            .iter()
            .flat_map(|(name, points)| points.iter().map(move |&(x, y)| (name.as_str(), x, y)));
        let (series, xs, ys): (Vec<&str>, Vec<f64>, Vec<f64>) = rows.collect();

        let x_column = match self.kind.row_names() {
            Some(names) => {
                let names: Vec<&str> = xs.iter().map(|&row| names[row as usize].as_str()).collect();
                Column::new(self.x.column_name().into(), names)
            }
            None => Column::new(self.x.column_name().into(), xs),
        };
        let height = series.len();
        let columns = vec![
            Column::new("series".into(), series),
            x_column,
            Column::new(self.y.column_name().into(), ys),
        ];
        Frame::from(DataFrame::new(height, columns)?).to_csv()
    }

    pub fn into_data(self) -> FigureData {
        FigureData {
            title: self.title,
            x: self.x.column_name(),
            y: self.y.column_name(),
            series: self.series.into_iter().collect(),
        }
    }
}

/// A figure as it appears in JSON output.
#[derive(Serialize)]
pub struct FigureData {
    title: String,
    x: String,
    y: String,
    series: IndexMap<String, Points>,
}

/// Returns the minimum, lower quartile, median, upper quartile and maximum of `values`, which must
/// not be empty.
pub fn five_number_summary(mut values: Vec<f64>) -> [f64; 5] {
    values.sort_by(f64::total_cmp);
    std::array::from_fn(|quarter| {
        let rank = (values.len() - 1) as f64 * quarter as f64 / 4.0;
        let below = values[rank.floor() as usize];
        let above = values[rank.ceil() as usize];
        below + (above - below) * rank.fract()
    })
}
