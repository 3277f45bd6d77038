//! The settings that all runs of a study share, validated and resolved from the options.

use super::{DriveCount, OptionValues, UserOverrides};
use crate::base::quantity::Size;
use crate::base::{Result, SavedTable, SharedListener, read_toml, require};
use crate::device::{ArrayLayout, DiskSpec};
use crate::policy::Spec;
use crate::replay::{CpuCosts, Settings, WritePolicy};
use crate::workload::{Hints, Replay, WorkloadOptions};
use forecache_formats::Nanos;
use std::sync::Arc;

/// How to build and replay a workload, for any policy and cache size.
#[derive(Clone)]
pub struct Plan {
    pub options: WorkloadOptions,
    pub settings: Settings,
    pub drives: DriveCount,
    /// How many of the first references are excluded from the results.
    pub warmup: Option<Size>,
    /// Set if the runs simulate the machine that the trace was recorded on.
    pub recorded: Option<UserOverrides>,
}

impl Plan {
    /// Returns the plan for this disk, with every other option at its default.
    pub fn on(disk: &str) -> Result<Self> {
        Self::new(&OptionValues { disk: Some(disk.into()), ..OptionValues::default() })
    }

    /// Like [`Plan::new`], but the disk defaults to `none`, so that time is not simulated.
    pub fn untimed_by_default(values: &OptionValues) -> Result<Self> {
        let disk = values.disk.clone().or(Some("none".into()));
        Self::new(&OptionValues { disk, ..values.clone() })
    }

    pub fn new(values: &OptionValues) -> Result<Self> {
        let settings = replay_settings(values)?;
        check(values, settings.is_timed())?;

        let options = WorkloadOptions {
            replay: values.replay.or(values.cpus.map(|_| Replay::Closed)),
            think: values.think,
            seed: values.seed,
            timed: settings.is_timed(),
            block_size: values.block_size,
            layer: values.layer,
            mark_hidden_waits: false,
            preload: false,
        };
        let overrides = UserOverrides {
            disk: values.disk.is_some(),
            array: values.disks.is_some() || values.arrays > 1,
            writes: values.write_policy != "back",
            costs: values.hit_time + values.driver_time > Nanos::ZERO,
            initial: values.initial.is_some(),
        };
        let drives = match overrides.disk || overrides.array {
            true => DriveCount::Given,
            false => DriveCount::ToFit { keeps_stripe: values.stripe.is_some() },
        };
        let recorded = values.machine.is_some().then_some(overrides);
        Ok(Self { options, settings, drives, warmup: values.warmup, recorded })
    }

    /// Removes duplicate policies, and checks that the others can run under this plan.
    /// If none is given, returns every registered policy that can.
    pub fn runnable(&self, given: Vec<Spec>, listener: &SharedListener) -> Result<Vec<Spec>> {
        let uses_all = given.is_empty();
        let mut policies = Vec::<Spec>::new();
        for policy in if uses_all { Spec::all() } else { given } {
            if policies.iter().all(|known| known.text != policy.text) {
                policies.push(policy);
            }
        }

        let refused =
            policies.extract_if(.., |policy| policy.needs_clock && !self.settings.is_timed());
        let refused = Vec::from_iter(refused.map(|policy| policy.text)).join(", ");
        if !refused.is_empty() {
            let message =
                format!("these need simulated time, and cannot run on --disk none: {refused}");
            require!(uses_all, Setting, "{message}");
            listener.warn(&message);
        }

        let has_adaptive = policies.iter().any(|policy| policy.uses("adaptive"));
        let is_unused = self.settings.table.is_some() && !has_adaptive;
        require!(!is_unused, Setting, "--load-table is for the adaptive policy");
        Ok(policies)
    }
}

fn replay_settings(values: &OptionValues) -> Result<Settings> {
    let array = ArrayLayout {
        disks: values.disks.unwrap_or(1),
        stripe_unit: values.stripe.unwrap_or(ArrayLayout::default().stripe_unit),
        raid: values.raid,
        arrays: values.arrays,
        separate_volumes: values.volumes == "separate",
    };
    array.check()?;

    let write_policy = WritePolicy::parse(&values.write_policy)?;
    Ok(Settings {
        array,
        writes: WritePolicy { buffer: values.write_buffer, ..write_policy },
        costs: CpuCosts::new(values.hit_time, values.driver_time),
        cpus: values.cpus,
        initial: values.initial.unwrap_or_default(),
        load: values.load,
        charge_metadata: values.charge_metadata,
        hints: Hints::parse(&values.hints)?,
        rules: Arc::new(values.rules.as_deref().map(read_toml).transpose()?.unwrap_or_default()),
        table: values.load_table.as_deref().map(SavedTable::load).transpose()?.map(Arc::new),
        seed: values.seed,
        ..Settings::new(DiskSpec::load(values.disk.as_deref().unwrap_or("hdd"))?)
    })
}

/// Rejects options that are out of range or that contradict each other.
fn check(values: &OptionValues, is_timed: bool) -> Result<()> {
    let OptionValues { load, disks, arrays, cpus, replay, block_size, .. } = *values;
    require!((1e-6..=1e6).contains(&load), Setting, "--load must be from 0.000001 to 1000000");

    let is_array = disks.unwrap_or(1) * arrays > 1;
    require!(is_timed || !is_array, Setting, "--disk none has no drives to put in an array");

    if let Some(size) = values.write_buffer {
        require!(is_timed, Setting, "--write-buffer needs a --disk other than none");
        require!(size >= block_size, Setting, "--write-buffer must hold at least one block");
    }

    let is_open_loop = replay == Some(Replay::Open);
    require!(cpus.is_none() || !is_open_loop, Setting, "--cpus needs closed-loop replay");
    Ok(())
}
