//! Where a long run of blocks is cut into operations.

use crate::disk::{Arrangement, Raid};
use crate::workload::DeviceOffset;
use forecache_formats::Bytes;

#[derive(Clone)]
pub struct Cuts {
    /// The most blocks in an operation: a multiple of `stripe`.
    pub most: u32,
    /// The blocks of a stripe if operations should end where one does, and otherwise 1.
    pub stripe: u32,
    block_size: Bytes,
    volume_starts: Vec<Bytes>,
}

impl Cuts {
    /// Cuts only at the largest transfer.
    pub fn every(max_transfer: Bytes, block_size: Bytes) -> Self {
        let most = (max_transfer.0 / block_size.0).clamp(1, u32::MAX.into()) as u32;
        Self { most, stripe: 1, block_size, volume_starts: Vec::new() }
    }

    /// Cuts for writes to an array, which may give each of its drives the largest transfer. They
    /// follow the stripes where that saves reading the parity, or where `by_stripe` asks for it.
    pub fn across(self, shape: Arrangement, volume_starts: Vec<Bytes>, by_stripe: bool) -> Self {
        let (block_size, width) = (self.block_size, shape.stripe_width());
        let stripes = (block_size * self.most.into()).0 / shape.stripe_unit.0;
        let whole = Self::every(width * stripes, block_size);
        if shape.disks == 1 || whole.most < self.most {
            return self;
        }
        let aligns = (by_stripe || shape.raid == Raid::Parity)
            && shape.stripe_unit.0.is_multiple_of(block_size.0)
            && whole.most < u32::MAX;
        let stripe = if aligns { (width.0 / block_size.0).max(1) as u32 } else { 1 };
        Self { stripe: stripe.min(whole.most), volume_starts, ..whole }
    }

    /// How many blocks of its stripe come before the one at `place`.
    #[inline]
    pub fn within_stripe(&self, place: impl FnOnce() -> DeviceOffset) -> u32 {
        if self.stripe == 1 {
            return 0;
        }
        let DeviceOffset { volume, offset } = place();
        ((self.volume_starts[volume] + offset).0 / self.block_size.0 % u64::from(self.stripe))
            as u32
    }

    /// The most blocks of an operation that starts at `place`.
    #[inline]
    pub fn room(&self, place: DeviceOffset) -> u32 {
        self.most - self.within_stripe(|| place)
    }
}
