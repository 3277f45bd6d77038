//! Draws a chart's legend as SVG.

use super::figure::{ChartKind, Figure};
use super::style::{SeriesStyle, TEXT_COLOUR, truncated_label};

/// Where the SVG will be displayed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SvgTarget {
    File,
    /// Each legend entry gets a checkbox, which hides its series through the page's style sheet.
    HtmlPage,
}

/// `left` is the legend's left edge in pixels.
pub fn render_legend(
    figure: &Figure,
    styles: &[SeriesStyle],
    left: u32,
    target: SvgTarget,
) -> String {
    let mut svg = String::new();
    for (index, ((name, _), style)) in figure.series.iter().zip(styles).enumerate() {
        let middle = 46 + 20 * index;
        svg += &swatch(&figure.kind, style, left, middle);

        let name = truncated_label(name, 21);
        let name_left = left + 36;
        svg += &match target {
            SvgTarget::File => format!(
                "<text x=\"{name_left}\" y=\"{}\" fill=\"{TEXT_COLOUR}\">{name}</text>\n",
                middle + 4
            ),
            SvgTarget::HtmlPage => format!(
                "<foreignObject x=\"{name_left}\" y=\"{}\" width=\"154\" height=\"20\">\
                 <label><input type=\"checkbox\" class=\"s{index}\" checked=\"\"/>{name}</label>\
                 </foreignObject>\n",
                middle - 10
            ),
        };
    }
    svg
}

/// Draws a sample of a series: a line, a marker or a square of colour.
fn swatch(kind: &ChartKind, style: &SeriesStyle, left: u32, middle: usize) -> String {
    let SeriesStyle { colour, dashes, marker } = style;
    let marker = format!(r#"<path d="M{} {middle}{marker}" fill="{colour}"/>"#, left + 16);
    match kind {
        ChartKind::Lines => format!(
            r#"<path d="M{left} {middle}h32" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"/>{marker}"#
        ),
        ChartKind::Scatter | ChartKind::BoxPlot(_) => marker,
        _ => format!(
            r#"<rect x="{}" y="{}" width="12" height="12" fill="{colour}"/>"#,
            left + 10,
            middle - 6
        ),
    }
}
