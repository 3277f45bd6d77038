//! Divides the elapsed time of a closed-loop replay by what the threads were doing.

use crate::replay::{ElapsedBreakdown, TimeTotals};
use forecache_formats::Nanos;

/// What a thread spends CPU time on.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum CpuWork {
    /// The program's own work, and copying its data.
    #[default]
    Compute,
    /// Submitting and completing drive requests.
    Driver,
}

impl CpuWork {
    pub fn total_in(self, times: &mut TimeTotals) -> &mut Nanos {
        if self == Self::Compute { &mut times.compute } else { &mut times.driver }
    }
}

/// How many threads are doing each kind of [`CpuWork`], and how many are in each kind of [`StallKind`](crate::replay::Stall).
#[derive(Default)]
pub struct ThreadActivity {
    pub running: [usize; 2],
    pub stalled: [usize; 3],
}

impl ThreadActivity {
    pub fn any_stalled(&self) -> bool {
        self.stalled != [0; 3]
    }

    /// Accounts for `time`. It is a stall only if some thread is waiting for storage and none is running.
    pub fn account(&self, time: Nanos, wall: &mut TimeTotals, breakdown: &mut ElapsedBreakdown) {
        let (total, detail) = match self.running {
            [0, 0] if self.any_stalled() => {
                let most_common = (0..3).max_by_key(|&kind| self.stalled[kind]).unwrap_or_default();
                (&mut wall.stall, &mut breakdown.stalled[most_common])
            }
            [0, 0] => (&mut wall.compute, &mut breakdown.other),
            [0, _] => (&mut wall.driver, &mut breakdown.computing),
            _ => (&mut wall.compute, &mut breakdown.computing),
        };
        *total += time;
        *detail += time;
    }
}
