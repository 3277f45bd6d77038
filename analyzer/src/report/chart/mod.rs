//! Charts. A [`Figure`] holds the data, and [`render_svg`] draws it.

mod figure;
mod legend;
mod plot_area;
mod scale;
mod style;
mod svg;

pub use figure::{Axis, ChartKind, Figure, FigureData, Points, five_number_summary};
pub use legend::SvgTarget;
pub use style::Palette;
pub use svg::render_svg;
