//! Columns of integers, each stored in only as many bytes as its values differ in.
//!
//! A column is a header (length, shared high bytes, width), the low `width` bytes of each value, and
//! padding. The padding allows every value to be read and written as a whole word.

const WORD: usize = size_of::<u64>();

/// The mask of the low `width` bytes of a word.
fn low_bytes(width: usize) -> u64 {
    !u64::MAX.unbounded_shl(8 * width as u32)
}

fn word_at(bytes: &[u8], offset: usize) -> u64 {
    u64::from_le_bytes(bytes[offset..offset + WORD].try_into().expect("the slice is one word long"))
}

/// Appends a column to `out`.
pub fn write(out: &mut Vec<u8>, values: impl ExactSizeIterator<Item = u64> + Clone) {
    let first = values.clone().next().unwrap_or(0);
    let varying_bits = values.clone().fold(0, |bits, value| bits | (value ^ first));
    let width = WORD - varying_bits.leading_zeros() as usize / 8;
    let header = [values.len() as u64, first & !low_bytes(width), width as u64];
    out.extend_from_slice(header.map(u64::to_le_bytes).as_flattened());

    let start = out.len();
    out.resize(start + values.len() * width + WORD, 0);
    if width > 0 {
        for (index, value) in values.enumerate() {
            out[start + index * width..][..WORD].copy_from_slice(&value.to_le_bytes());
        }
    }
}

/// Where a column lies in a buffer, and how to decode its values.
#[derive(Clone, Copy, Default)]
pub struct Column {
    pub length: usize,
    start: usize,
    width: usize,
    mask: u64,
    shared: u64,
}

impl Column {
    /// Reads the header at `offset`, and moves `offset` to the next column.
    pub fn parse(bytes: &[u8], offset: &mut usize) -> Self {
        let length = word_at(bytes, *offset) as usize;
        let shared = word_at(bytes, *offset + WORD);
        let width = word_at(bytes, *offset + 2 * WORD) as usize;
        let start = *offset + 3 * WORD;

        *offset = start + length * width + WORD;
        Self { length, start, width, mask: low_bytes(width), shared }
    }

    pub fn get(&self, bytes: &[u8], index: usize) -> u64 {
        self.shared | word_at(bytes, self.start + index * self.width) & self.mask
    }

    /// The value that every row has, if they are all equal.
    pub fn constant(&self) -> Option<u64> {
        (self.width == 0).then_some(self.shared)
    }
}
