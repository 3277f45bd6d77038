//! Sees pages enter the page cache, and looks them up in it. It is an XArray of 64 slots a node.

use crate::kernel::{address, get, offset, read, setting};
use crate::{files, output, threads};
use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext as Context;
use forecache_collector_ebpf::config::Field;
use forecache_collector_ebpf::record::{Added, Head, tag};

const SLOTS: u64 = 64;
/// Enough for a file of 4 TiB.
const LEVELS: u32 = 5;
/// The kernel maps 16 pages around a fault, unless it has been told otherwise.
const MOST_PAGES: u64 = 16;
/// The low bits of an entry that is a node, or that refers to a sibling slot.
const INTERNAL: u64 = 2;
const LEAST_NODE: u64 = 4096;

/// A page that is touched with no such record before it was cached already.
#[btf_tracepoint]
pub fn mm_filemap_add_to_page_cache(context: Context) -> Option<()> {
    threads::followed()?;
    let folio = address(&context, 0);
    let inode = Some(get(get(folio, Field::FolioMapping), Field::MappingHost))
        .filter(|&inode| files::is_regular(inode))?;
    let is_large = read::<u64>(folio) & setting!(head_flag) != 0;
    let order = if is_large { get::<u8>(folio, Field::FolioOrder) % 32 } else { 0 };
    output::emit(&Added {
        head: Head { tag: tag::ADDED, ..Head::default() },
        inode: get(inode, Field::InodeNumber),
        offset: get::<u64>(folio, Field::FolioIndex) << setting!(page_shift),
        size: 1 << order << setting!(page_shift),
        device: get(get(inode, Field::InodeSuper), Field::SuperDevice),
        generation: files::generation(inode),
    });
    Some(())
}

/// A bit for each page from `first` on that a fault would not map: one that is absent, is still
/// being read, or is read-ahead's marker.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn unmapped_pages(mapping: u64, first: u64, pages: u64) -> u64 {
    let (head, mut unmapped) = (get(mapping, Field::MappingPages), 0);
    let mut leaf = 0;
    for page in 0..MOST_PAGES {
        let index = first + page;
        if page >= pages {
            break;
        } else if page == 0 || index.is_multiple_of(SLOTS) {
            leaf = lowest_node(head, index);
        }
        unmapped |= (is_mappable(leaf, index) ^ 1) << page;
    }
    unmapped
}

/// Whether the cache has no folio at the index.
#[inline(always)]
pub fn is_absent(mapping: u64, index: u64) -> bool {
    folio_flags(lowest_node(get(mapping, Field::MappingPages), index), index) == 0
}

#[inline(always)]
fn is_node(entry: u64) -> bool {
    entry & 3 == INTERNAL && entry > LEAST_NODE
}

#[inline(always)]
fn slot(node: u64, number: u64) -> u64 {
    read(node - INTERNAL + offset(Field::NodeSlots) + 8 * (number % SLOTS))
}

#[inline(always)]
fn shift(node: u64) -> u64 {
    u64::from(get::<u8>(node - INTERNAL, Field::NodeShift)) % 64
}

/// The node whose slot holds `index`, or the head itself if the array has no node for it.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn lowest_node(head: u64, index: u64) -> u64 {
    if !is_node(head) || index >> shift(head) >= SLOTS {
        return if is_node(head) { 0 } else { head };
    }
    let mut node = head;
    for _ in 1..LEVELS {
        let entry = slot(node, index >> shift(node));
        if !is_node(entry) {
            break;
        }
        node = entry;
    }
    node
}

/// Returns 1 or 0.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn is_mappable(node: u64, index: u64) -> u64 {
    let wanted = setting!(uptodate_flag);
    u64::from(folio_flags(node, index) & (wanted | setting!(readahead_flag)) == wanted)
}

/// 0 if there is no folio.
#[inline(always)]
fn folio_flags(node: u64, index: u64) -> u64 {
    let mut entry = match is_node(node) {
        true => slot(node, index >> shift(node)),
        false if index == 0 => node,
        false => 0,
    };
    if entry & 3 == INTERNAL {
        entry = slot(node, entry >> 2);
    }
    // An odd entry is the shadow of an evicted page. A folio starts with its flags.
    if entry & 3 == 0 && entry != 0 { read(entry) } else { 0 }
}
