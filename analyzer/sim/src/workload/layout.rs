//! Assigns volume offsets to the file data that no recorded extent covers.

use super::ids::SpaceId;
use super::spaces::SpaceTable;
use crate::base::DenseMap;
use forecache_formats::Bytes;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

/// Files without extents are separated by a random gap of up to this size.
const MAX_GAP: Bytes = Bytes::MIB;

pub struct Layout {
    /// The volume offset of each file, for its blocks that no extent covers.
    starts: DenseMap<SpaceId, Bytes>,
    pub volume_sizes: Vec<Bytes>,
    /// `recorded` for volumes; for files `extents`, `seeded` or `mixed`.
    pub kind: &'static str,
    pub has_extents: bool,
}

impl Layout {
    /// Puts files after the last recorded extent of their volume, in an order and with gaps that the
    /// seed decides. `is_used` says whether the workload references a file or volume at all, and `ends`
    /// how far metadata I/O reaches on each volume.
    pub(super) fn new(
        table: &SpaceTable,
        is_used: impl Fn(SpaceId) -> bool,
        mut ends: Vec<Bytes>,
        block_size: Bytes,
        seed: u64,
    ) -> Self {
        let spaces = &table.all;
        let whole_blocks = |size: Bytes| block_size * size.0.div_ceil(block_size.0);
        ends.resize(table.volume_count().max(ends.len()), Bytes::ZERO);
        ends.iter_mut().for_each(|end| *end = whole_blocks(*end));

        let mut files = Vec::new();
        for (id, space) in spaces.iter().filter(|(id, _)| is_used(*id)) {
            let extent_ends = space.extents.iter().map(|extent| extent.volume_offset + extent.size);
            let end = if space.is_file { extent_ends.max() } else { Some(space.largest_size) };
            ends[space.volume] = ends[space.volume].max(whole_blocks(end.unwrap_or_default()));
            files.extend(space.is_file.then_some(id));
        }

        let mapped = files.iter().filter(|&&id| !spaces[id].extents.is_empty()).count();
        let kind = match mapped {
            _ if files.is_empty() => "recorded",
            0 => "seeded",
            _ if mapped == files.len() => "extents",
            _ => "mixed",
        };

        let mut random = rand_pcg::Pcg64::seed_from_u64(seed);
        files.shuffle(&mut random);
        // Files with extents need this space only for their holes, so they are placed last.
        files.sort_by_key(|&id| !spaces[id].extents.is_empty());
        let mut starts = DenseMap::default();
        for id in files {
            let end = &mut ends[spaces[id].volume];
            starts[id] = *end + whole_blocks(Bytes(random.random_range(1..=MAX_GAP.0)));
            *end = starts[id] + whole_blocks(spaces[id].largest_size);
        }
        Self { starts, volume_sizes: ends, kind, has_extents: mapped > 0 }
    }

    /// The volume offset of a file, for its blocks that no extent covers.
    pub(super) fn start_of(&self, space: SpaceId) -> Bytes {
        self.starts[space]
    }
}
