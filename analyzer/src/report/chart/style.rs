//! The appearance of series and labels. Each series has its own dash pattern and marker as well as
//! its own colour, so that charts remain readable in greyscale.

use crate::report::escape::{escape_controls, escape_markup};

pub const TEXT_COLOUR: &str = "#282828";
/// Okabe and Ito's palette for colour-blind readers, followed by some of Paul Tol's colours.
const COLOURS: [u32; 16] = [
    0x0072b2, 0xe69f00, 0x009e73, 0xd55e00, 0xcc79a7, 0x56b4e9, 0x332288, 0x999933, 0x882255,
    0x44aa99, 0x661100, 0xaa4499, 0x117733, 0x6699cc, 0xcc6677, 0x888888,
];
/// Values for SVG's `stroke-dasharray`.
const DASHES: [&str; 7] = ["none", "8 4", "2 3", "10 3 2 3", "4 4", "14 4", "8 3 2 3 2 3"];
/// SVG paths relative to a point: a circle, a square, three triangles and a diamond.
const MARKERS: [&str; 6] = [
    "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0",
    "m-3.5-3.5h7v7h-7z",
    "m0-5 4.5 8h-9z",
    "m0-5 5 5-5 5-5-5z",
    "m0 5 4.5-8h-9z",
    "m5 0-8 4.5v-9z",
];

pub struct SeriesStyle {
    pub colour: String,
    pub dashes: &'static str,
    pub marker: &'static str,
}

impl SeriesStyle {
    /// A shade of blue for a heat map, from light at 0 to dark at 1.
    pub fn heat_map(intensity: f64) -> Self {
        let mix = |light: f64, dark: f64| (light + (dark - light) * intensity) as u8;
        let colour =
            format!("#{:02x}{:02x}{:02x}", mix(222.0, 8.0), mix(235.0, 48.0), mix(247.0, 107.0));
        Self { colour, dashes: DASHES[0], marker: MARKERS[1] }
    }

    fn numbered(colour: usize, line: usize) -> Self {
        Self {
            colour: format!("#{:06x}", COLOURS[colour % COLOURS.len()]),
            dashes: DASHES[line % DASHES.len()],
            marker: MARKERS[line % MARKERS.len()],
        }
    }
}

/// Gives each policy the same style in every chart. LRU is always a solid black line.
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

    /// A series that is not a known policy is styled by its index within the chart.
    pub(super) fn style(&self, name: &str, series_index: usize) -> SeriesStyle {
        if name == "lru" {
            return SeriesStyle { colour: TEXT_COLOUR.into(), ..SeriesStyle::numbered(0, 0) };
        }
        match self.policies.iter().position(|known| known == name) {
            Some(policy_index) => SeriesStyle::numbered(policy_index, policy_index + 1),
            None => SeriesStyle::numbered(series_index, series_index),
        }
    }
}

/// Escapes a label for SVG. If it is longer than `max_chars`, an ellipsis replaces its beginning.
pub fn truncated_label(text: &str, max_chars: usize) -> String {
    let chars: Vec<char> = escape_controls(text).chars().collect();
    escape_markup(&match chars.len().saturating_sub(max_chars) {
        0 => String::from_iter(chars),
        excess => ['…'].iter().chain(&chars[excess + 1..]).collect(),
    })
}
