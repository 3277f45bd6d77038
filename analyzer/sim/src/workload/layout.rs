//! Where blocks lie on their volumes.

use super::{Address, Space, SpaceId};
use crate::base::DenseMap;
use forecache_formats::Bytes;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

/// Files without extents are parted by up to this much.
const WIDEST_GAP: Bytes = Bytes::MIB;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub volume: usize,
    pub offset: Bytes,
}

pub struct Layout {
    /// Where each space starts, for its blocks that no extent covers.
    starts: DenseMap<SpaceId, Bytes>,
    pub volume_sizes: Vec<Bytes>,
    /// `recorded` for volumes; for files `extents`, `seeded` or `mixed`.
    pub kind: &'static str,
    pub has_extents: bool,
}

impl Layout {
    /// Files go after the last recorded extent of their volume, in an order and with gaps that
    /// the seed decides. `used` says whether the workload references a space at all.
    pub(super) fn new(
        spaces: &DenseMap<SpaceId, Space>,
        used: impl Fn(SpaceId) -> bool,
        mut ends: Vec<Bytes>,
        block_size: Bytes,
        seed: u64,
    ) -> Self {
        let whole_blocks = |size: Bytes| block_size * size.0.div_ceil(block_size.0);
        ends.iter_mut().for_each(|end| *end = whole_blocks(*end));
        let mut files = Vec::new();
        for (id, space) in spaces.iter().filter(|(id, _)| used(*id)) {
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
        // Files with extents need this room only for their holes, so they take it last.
        files.sort_by_key(|&id| !spaces[id].extents.is_empty());
        let mut starts = DenseMap::default();
        for id in files {
            let end = &mut ends[spaces[id].volume];
            starts[id] = *end + whole_blocks(Bytes(random.random_range(1..=WIDEST_GAP.0)));
            *end = starts[id] + whole_blocks(spaces[id].largest_size);
        }
        Self { starts, volume_sizes: ends, kind, has_extents: mapped > 0 }
    }
}

impl super::World {
    /// Whether there is nothing but one volume, so that the referenced blocks lie in the order of their ids.
    #[inline]
    pub fn is_one_volume(&self) -> bool {
        self.spaces.len() == 1 && !self.spaces[SpaceId(0)].is_file
    }

    /// Where a block lies, and how many blocks from it on are sure to lie in a row.
    #[inline]
    pub fn place(&self, address: Address) -> (Place, u64) {
        let (space, offset) = (&self.spaces[address.space()], self.block_size * address.index());
        let after = space.extents.partition_point(|extent| extent.offset <= offset);
        let (start, end) = match space.extents[..after].last() {
            Some(extent) if offset < extent.offset + extent.size => {
                (extent.volume_offset + (offset - extent.offset), Some(extent.offset + extent.size))
            }
            _ => {
                let next = space.extents.get(after).map(|extent| extent.offset);
                (self.layout.starts[address.space()] + offset, next)
            }
        };
        let in_a_row = end.map_or(u64::MAX, |end| (end - offset).0.div_ceil(self.block_size.0));
        (Place { volume: space.volume, offset: start }, in_a_row)
    }
}
