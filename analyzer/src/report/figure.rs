//! A chart's data, apart from any way of drawing it.

use super::{Frame, Show};
use anyhow::Result;
use indexmap::IndexMap;
use polars::prelude::{Column, DataFrame};
use serde::Serialize;

#[derive(Clone, Debug)]
pub struct Axis {
    pub label: String,
    pub show: Show,
    pub logarithmic: bool,
}

impl Axis {
    pub fn linear(label: &str, show: Show) -> Self {
        Self { label: label.into(), show, logarithmic: false }
    }

    pub fn log(label: &str, show: Show) -> Self {
        Self { logarithmic: true, ..Self::linear(label, show) }
    }

    /// The label with the unit of the plain numbers.
    pub fn heading(&self) -> String {
        let unit = match self.show {
            Show::Percent => " (share)",
            Show::Bytes => " (bytes)",
            Show::Seconds => " (s)",
            Show::Milliseconds => " (ms)",
            _ => "",
        };
        format!("{}{unit}", self.label)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Mark {
    Lines,
    /// Stacked, one for each name. A point's x is the number of its bar.
    Bars(Vec<String>),
    /// A histogram: an upright bar at each point, with the series side by side.
    Columns,
    /// Points that no line joins.
    Dots,
    /// A row for each name, with its values and their quartiles. A point's x is the number of its row.
    Spreads(Vec<String>),
    /// Cells of this width and height. Each series is one shade, the lightest first.
    Cells(f64, f64),
}

pub type Points = Vec<(f64, f64)>;

#[derive(Clone, Debug)]
pub struct Figure {
    /// The name of its files.
    pub id: String,
    pub title: String,
    pub note: String,
    pub x: Axis,
    pub y: Axis,
    pub mark: Mark,
    pub series: Vec<(String, Points)>,
}

impl Figure {
    pub fn new(id: &str, title: &str, x: Axis, y: Axis) -> Self {
        Self {
            id: id.into(),
            title: title.into(),
            note: String::new(),
            x,
            y,
            mark: Mark::Lines,
            series: Vec::new(),
        }
    }

    pub fn noting(self, note: impl Into<String>) -> Self {
        Self { note: note.into(), ..self }
    }

    pub fn marked(self, mark: Mark) -> Self {
        Self { mark, ..self }
    }

    /// A series with no points is left out.
    pub fn with(mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let points: Points =
            points.into_iter().filter(|(x, y)| x.is_finite() && y.is_finite()).collect();
        self.series.extend((!points.is_empty()).then(|| (name.into(), points)));
        self
    }

    pub fn is_empty(&self) -> bool {
        self.series.is_empty()
    }

    /// Has a row for each point.
    pub fn frame(&self) -> Result<Frame> {
        let points = || {
            self.series
                .iter()
                .flat_map(|(name, points)| points.iter().map(move |&(x, y)| (name.as_str(), x, y)))
        };
        let (series, (xs, ys)): (Vec<&str>, (Vec<f64>, Vec<f64>)) =
            points().map(|(name, x, y)| (name, (x, y))).unzip();
        let across = match &self.mark {
            Mark::Bars(names) | Mark::Spreads(names) => {
                let labels: Vec<&str> =
                    xs.iter().map(|&bar| names[bar as usize].as_str()).collect();
                Column::new(self.x.heading().into(), labels)
            }
            _ => Column::new(self.x.heading().into(), xs),
        };
        let columns = vec![
            Column::new("series".into(), series),
            across,
            Column::new(self.y.heading().into(), ys),
        ];
        Ok(Frame(DataFrame::new(points().count(), columns)?))
    }

    pub fn data(self) -> FigureData {
        let (x, y) = (self.x.heading(), self.y.heading());
        FigureData { title: self.title, x, y, series: self.series.into_iter().collect() }
    }
}

/// The least, the three quartiles and the greatest of some values, which must not be none.
pub fn quartiles(mut values: Vec<f64>) -> [f64; 5] {
    values.sort_by(f64::total_cmp);
    std::array::from_fn(|quarter| {
        let place = (values.len() - 1) as f64 * quarter as f64 / 4.0;
        let (below, above) = (values[place.floor() as usize], values[place.ceil() as usize]);
        below + (above - below) * place.fract()
    })
}

/// A figure as JSON holds it.
#[derive(Serialize)]
pub struct FigureData {
    title: String,
    x: String,
    y: String,
    series: IndexMap<String, Points>,
}
