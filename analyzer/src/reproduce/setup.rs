//! Simulation settings that several papers share.

use anyhow::Result;
use forecache_sim::unstable::{Plan, WritePolicy};

/// Disables background writeback, for the papers whose systems are described without it.
pub fn plan_without_flusher(disk: &str) -> Result<Plan> {
    let mut plan = Plan::on(disk)?;
    plan.settings.writes = WritePolicy::known("back:flusher=off");
    Ok(plan)
}
