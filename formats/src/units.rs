//! Distinct types for times and sizes, so that they cannot be confused.

use serde::{Deserialize, Serialize};
use std::ops::{Add, AddAssign, Mul, Sub};

macro_rules! quantity {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        ///
        /// Arithmetic saturates, so absurd input cannot wrap round to a plausible value.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(Serialize, Deserialize)]
        pub struct $name(pub u64);

        impl $name {
            /// Zero.
            pub const ZERO: Self = Self(0);
        }

        impl Add for $name {
            type Output = Self;
            #[inline]
            fn add(self, other: Self) -> Self {
                Self(self.0.saturating_add(other.0))
            }
        }

        impl AddAssign for $name {
            #[inline]
            fn add_assign(&mut self, other: Self) {
                *self = *self + other;
            }
        }

        impl Sub for $name {
            type Output = Self;
            #[inline]
            fn sub(self, other: Self) -> Self {
                Self(self.0.saturating_sub(other.0))
            }
        }

        impl Mul<u64> for $name {
            type Output = Self;
            #[inline]
            fn mul(self, factor: u64) -> Self {
                Self(self.0.saturating_mul(factor))
            }
        }
    };
}

quantity! {
    /// A time or a duration in nanoseconds.
    Nanos
}

quantity! {
    /// A size or an offset in bytes.
    Bytes
}

impl Nanos {
    /// One microsecond.
    pub const MICROSECOND: Self = Self(1_000);
    /// One millisecond.
    pub const MILLISECOND: Self = Self(1_000_000);
    /// One second.
    pub const SECOND: Self = Self(1_000_000_000);

    /// The value in seconds, for output.
    pub fn as_secs(self) -> f64 {
        self.0 as f64 / 1e9
    }

    /// The value in milliseconds, for output.
    pub fn as_millis(self) -> f64 {
        self.0 as f64 / 1e6
    }
}

impl Bytes {
    /// 512 bytes, the unit in which the kernel and most traces address a disk.
    pub const SECTOR: Self = Self(512);
    /// 1,024 bytes.
    pub const KIB: Self = Self(1 << 10);
    /// 1,024 KiB.
    pub const MIB: Self = Self(1 << 20);
}
