//! Records pages being added to the page cache, and looks pages up in it. A file's page cache is an
//! XArray with 64 slots per node.

use crate::kernel::{address, offset, read, read_field, setting};
use crate::{files, output, threads};
use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext as Context;
use forecache_collector_ebpf::config::Field;
use forecache_collector_ebpf::record::{PagesAdded, RecordHeader, tag};

const SLOTS: u64 = 64;
/// Enough for a file of 4 TiB.
const LEVELS: u32 = 5;
/// The kernel's default fault-around window, in pages.
const FAULT_AROUND_PAGES: u64 = 16;
/// The low bits of an internal entry, which points to a node or refers to a sibling slot.
const INTERNAL: u64 = 2;
const MIN_NODE_ADDRESS: u64 = 4096;

/// A page that is accessed without an earlier record from here must have been cached already.
#[btf_tracepoint]
pub fn mm_filemap_add_to_page_cache(context: Context) -> Option<()> {
    threads::followed()?;
    let folio = address(&context, 0);
    let inode = Some(read_field(read_field(folio, Field::FolioMapping), Field::MappingHost))
        .filter(|&inode| files::is_regular(inode))?;
    let is_large = read::<u64>(folio) & setting!(head_flag) != 0;
    let order = if is_large { read_field::<u8>(folio, Field::FolioOrder) % 32 } else { 0 };

    output::emit(&PagesAdded {
        header: RecordHeader { tag: tag::ADDED, ..RecordHeader::default() },
        inode: read_field(inode, Field::InodeNumber),
        offset: read_field::<u64>(folio, Field::FolioIndex) << setting!(page_shift),
        size: 1 << order << setting!(page_shift),
        device: read_field(read_field(inode, Field::InodeSuper), Field::SuperDevice),
        generation: files::generation(inode),
    });
    Some(())
}

/// Returns a bitmap of the pages, from `first` on, that fault-around would not map: those that are
/// absent, are still being read, or carry the read-ahead marker.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn unmapped_pages(mapping: u64, first: u64, pages: u64) -> u64 {
    let xa_head = read_field(mapping, Field::MappingPages);
    let mut unmapped = 0;
    let mut leaf = 0;
    for page in 0..FAULT_AROUND_PAGES {
        let index = first + page;
        if page >= pages {
            break;
        } else if page == 0 || index.is_multiple_of(SLOTS) {
            leaf = lowest_node(xa_head, index);
        }
        unmapped |= (is_mappable(leaf, index) ^ 1) << page;
    }
    unmapped
}

/// Whether the page cache has no folio at this index.
#[inline(always)]
pub fn is_absent(mapping: u64, index: u64) -> bool {
    folio_flags(lowest_node(read_field(mapping, Field::MappingPages), index), index) == 0
}

#[inline(always)]
fn is_node(entry: u64) -> bool {
    entry & 3 == INTERNAL && entry > MIN_NODE_ADDRESS
}

#[inline(always)]
fn slot(node: u64, number: u64) -> u64 {
    read(node - INTERNAL + offset(Field::NodeSlots) + 8 * (number % SLOTS))
}

#[inline(always)]
fn shift(node: u64) -> u64 {
    u64::from(read_field::<u8>(node - INTERNAL, Field::NodeShift)) % 64
}

/// Returns the lowest node that covers `index`, or the array's head entry if the array has no nodes.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn lowest_node(xa_head: u64, index: u64) -> u64 {
    if !is_node(xa_head) || index >> shift(xa_head) >= SLOTS {
        return if is_node(xa_head) { 0 } else { xa_head };
    }
    let mut node = xa_head;
    for _ in 1..LEVELS {
        let entry = slot(node, index >> shift(node));
        if !is_node(entry) {
            break;
        }
        node = entry;
    }
    node
}

/// Returns 1 if the page is up to date and does not carry the read-ahead marker, else 0.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn is_mappable(node: u64, index: u64) -> u64 {
    let wanted = setting!(uptodate_flag);
    u64::from(folio_flags(node, index) & (wanted | setting!(readahead_flag)) == wanted)
}

/// Returns the flags of the folio at `index`, or 0 if there is none.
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
    // An odd value is the shadow entry of an evicted page. The flags are a folio's first member.
    if entry & 3 == 0 && entry != 0 { read(entry) } else { 0 }
}
