//! The features that the collector can record, and what each one needs from the kernel.

use super::btf::Btf;
use forecache_collector_ebpf::config::{FIELDS, Field};
use forecache_formats::Layer;
use std::ops::RangeInclusive;

pub struct Feature {
    pub name: &'static str,
    /// `None` if both layers need it.
    pub layer: Option<Layer>,
    /// Whether its layer cannot be recorded at all without it.
    pub is_essential: bool,
    /// The first kernel version that supports it fully.
    pub since: &'static str,
    /// Each eBPF program is named after its tracepoint. Names used by older kernels follow a `|`.
    pub tracepoints: &'static [&'static str],
    /// The struct members that it reads, as ranges of [`FIELDS`].
    fields: &'static [RangeInclusive<Field>],
    helper: Option<&'static str>,
}

const fn optional(
    name: &'static str,
    since: &'static str,
    tracepoints: &'static [&'static str],
) -> Feature {
    Feature {
        name,
        layer: Some(Layer::Syscall),
        is_essential: false,
        since,
        tracepoints,
        fields: &[],
        helper: None,
    }
}

pub const CALLBACKS: &str = "Linux AIO and madvise";

pub const WAITS: &str = "waits";
pub const CACHED_PAGES: &str = "cached pages";

pub const FEATURES: &[Feature] = &[
    Feature {
        layer: None,
        is_essential: true,
        fields: &[Field::TaskFlags..=Field::MappingHost],
        helper: Some("BPF_FUNC_get_current_task_btf"),
        ..optional(
            "processes",
            "5.11",
            &[
                "sched_process_free",
                "task_newtask",
                "task_rename",
                "sched_process_exec",
                "sched_process_exit",
            ],
        )
    },
    Feature {
        is_essential: true,
        // This was the first helper with a callback. Older kernels reject a program that contains a
        // callback, even if it is never called.
        helper: Some("BPF_FUNC_for_each_map_elem"),
        ..optional("system calls", "5.13", &["sys_exit", "sys_enter"])
    },
    Feature {
        layer: Some(Layer::Block),
        is_essential: true,
        fields: &[Field::BioDevice..=Field::DiskMinor],
        ..optional(
            "block requests",
            "5.15",
            &["block_rq_complete", "block_rq_issue", "block_getrq", "block_bio_frontmerge"],
        )
    },
    Feature {
        fields: &[Field::VmaFile..=Field::VmaPageOffset],
        helper: Some("BPF_FUNC_find_vma"),
        ..optional(CALLBACKS, "5.17", &[])
    },
    Feature {
        fields: &[
            Field::UringOpcode..=Field::UringAdvice,
            Field::UringContext..=Field::UringUserData,
        ],
        ..optional(
            "io_uring",
            "6.0",
            &[
                "io_uring_complete",
                "io_uring_cqe_overflow",
                "io_uring_submit_req|io_uring_submit_sqe",
            ],
        )
    },
    Feature {
        fields: &[Field::MappingVmas..=Field::VmaFile],
        ..optional("mapped faults", "6.12", &["mm_filemap_fault", "mm_filemap_map_pages"])
    },
    Feature {
        fields: &[Field::FolioIndex..=Field::FolioIndex],
        ..optional(
            "stores to mapped files",
            "6.12 on x86-64",
            &["page_fault_user", "writeback_dirty_folio", "mm_filemap_fault"],
        )
    },
    Feature {
        fields: &[Field::TaskState..=Field::SocketPeer],
        ..optional(
            WAITS,
            "5.13",
            &[
                "hrtimer_expire_exit",
                "irq_handler_exit",
                "softirq_exit",
                "hrtimer_expire_entry",
                "irq_handler_entry",
                "softirq_entry",
                "sched_waking",
                "sched_switch",
            ],
        )
    },
    Feature {
        fields: &[Field::FolioIndex..=Field::FolioIndex, Field::FolioMapping..=Field::FolioOrder],
        ..optional(CACHED_PAGES, "6.1", &["mm_filemap_add_to_page_cache"])
    },
];

pub fn offset(btf: &Btf, paths: &str) -> Option<u64> {
    paths.split('|').find_map(|path| btf.offset(path))
}

/// Returns the name under which this kernel has a tracepoint.
pub fn tracepoint(btf: &Btf, names: &'static str) -> Option<&'static str> {
    // These two used to take the request queue as an extra first argument. The change was backported,
    // so the arguments are counted instead of relying on the kernel version.
    let fits = |name: &&str| {
        btf.arguments(name)
            .is_some_and(|count| count == 1 || !["block_rq_issue", "block_getrq"].contains(name))
    };
    names.split('|').find(fits)
}

impl Feature {
    /// If this kernel does not support the feature, returns a message that says what is missing.
    pub fn missing_requirement(&self, btf: &Btf) -> Option<String> {
        let mut fields = self
            .fields
            .iter()
            .flat_map(|range| &FIELDS[*range.start() as usize..=*range.end() as usize]);
        let tracepoint =
            self.tracepoints.iter().copied().find(|names| tracepoint(btf, names).is_none());
        let field = fields.find(|(_, paths)| offset(btf, paths).is_none()).map(|(_, paths)| *paths);
        let helper = self.helper.filter(|helper| btf.constant("bpf_func_id", helper).is_none());

        let missing = tracepoint.or(field).or(helper)?;
        Some(format!(
            "this kernel has no {}; it needs Linux {}",
            missing.split('|').next().unwrap_or(missing),
            self.since
        ))
    }
}
