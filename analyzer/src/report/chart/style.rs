//! Each series has a colour, a dash and a marker, so that it can be told apart in grey too.

pub const INK: &str = "#282828";
/// Okabe and Ito's colours for colour-blind readers, then some of Tol's.
const COLOURS: [u32; 16] = [
    0x0072b2, 0xe69f00, 0x009e73, 0xd55e00, 0xcc79a7, 0x56b4e9, 0x332288, 0x999933, 0x882255,
    0x44aa99, 0x661100, 0xaa4499, 0x117733, 0x6699cc, 0xcc6677, 0x888888,
];
const DASHES: [&str; 7] = ["none", "8 4", "2 3", "10 3 2 3", "4 4", "14 4", "8 3 2 3 2 3"];
/// Paths around a point: a disc, a square, three triangles and a diamond.
const MARKERS: [&str; 6] = [
    "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0",
    "m-3.5-3.5h7v7h-7z",
    "m0-5 4.5 8h-9z",
    "m0-5 5 5-5 5-5-5z",
    "m0 5 4.5-8h-9z",
    "m5 0-8 4.5v-9z",
];

pub struct Style {
    pub colour: String,
    pub dashes: &'static str,
    pub marker: &'static str,
}

/// Gives each policy one style in every chart.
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

    /// Series that are no policies take their styles by `place`.
    pub(super) fn style(&self, name: &str, place: usize) -> Style {
        let policy = self.policies.iter().position(|known| known == name);
        let (colour, line) = match policy {
            _ if name == "lru" => {
                return Style { colour: INK.into(), dashes: DASHES[0], marker: MARKERS[0] };
            }
            Some(policy) => (policy, policy + 1),
            None => (place, place),
        };
        let colour = format!("#{:06x}", COLOURS[colour % COLOURS.len()]);
        Style { colour, dashes: DASHES[line % DASHES.len()], marker: MARKERS[line % MARKERS.len()] }
    }
}

/// A blue, from light at 0 to dark at 1.
pub fn shade(depth: f64) -> Style {
    let mix = |light: f64, dark: f64| (light + (dark - light) * depth) as u8;
    let colour =
        format!("#{:02x}{:02x}{:02x}", mix(222.0, 8.0), mix(235.0, 48.0), mix(247.0, 107.0));
    Style { colour, dashes: DASHES[0], marker: MARKERS[1] }
}
