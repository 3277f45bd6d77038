//! Records that end in a path, and the calls that name a file by its path.

use crate::kernel::{self, fresh, get, offset};
use crate::{files, output};
use aya_ebpf::helpers::generated;
use aya_ebpf::macros::map;
use aya_ebpf::maps::PerCpuArray;
use forecache_collector_ebpf::config::Field;
use forecache_collector_ebpf::record::{File, Head, Path, flag};

const LONGEST: u64 = 4096;
const LONGEST_PART: u32 = 256;
const MOST_PARTS: u32 = 128;
pub const AT_FDCWD: u64 = -100i64 as u64;

/// A record and its text, which are too large for the stack.
#[repr(C)]
pub struct Draft<R> {
    /// The walk's state is kept here, where the verifier does not follow it. It would otherwise
    /// check every turn of the loop for every way of reaching it.
    length: u64,
    dentry: u64,
    pub tree: u64,
    pub flags: u32,
    pub record: R,
    text: [u8; 4 * LONGEST as usize],
}

#[map]
static DRAFTS: PerCpuArray<Draft<File>> = PerCpuArray::with_max_entries(1, 0);

#[inline(always)]
pub fn draft<R>() -> Option<&'static mut Draft<R>> {
    const { assert!(size_of::<R>() == size_of::<File>()) };
    // SAFETY: it is this processor's, no interrupt uses it, and any bytes are a valid record.
    DRAFTS.get_ptr_mut(0).map(|draft| unsafe { &mut *draft.cast() })
}

impl<R> Draft<R> {
    #[inline(always)]
    fn end(&mut self) -> *mut core::ffi::c_void {
        self.text.as_mut_ptr().wrapping_add((fresh(&self.length) % (2 * LONGEST)) as usize).cast()
    }

    #[inline(always)]
    pub fn send(&self) -> bool {
        let length = size_of::<R>() + (fresh(&self.length) % (4 * LONGEST)) as usize;
        let start = core::ptr::from_ref(self)
            .cast::<u8>()
            .wrapping_add(core::mem::offset_of!(Self, record));
        // SAFETY: the text follows the record with no padding, and the length is within it.
        output::send(unsafe { core::slice::from_raw_parts(start, length) })
    }
}

/// Writes the parts of a kernel `path` into the draft, up to the root of its mount namespace.
/// Returns their length.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn walk(path: u64) -> u64 {
    let Some(draft) = draft::<File>() else { return 0 };
    draft.tree = get::<u64>(path, Field::PathMount) - offset(Field::MountPublic);
    (draft.dentry, draft.length, draft.flags) = (get(path, Field::PathDentry), 0, flag::CUT);
    for _ in 0..MOST_PARTS {
        let (dentry, mount) = (fresh(&draft.dentry), fresh(&draft.tree));
        if dentry == 0 || fresh(&draft.length) >= LONGEST {
            break;
        }
        if dentry == get(mount, Field::MountRoot) {
            (draft.dentry, draft.tree) =
                (get(mount, Field::MountPoint), get(mount, Field::MountParent));
            if draft.tree == mount {
                draft.flags = 0;
                break;
            }
            continue;
        }
        let name = get::<u64>(dentry, Field::DentryName) as *const _;
        // SAFETY: `end` leaves room for a part, and the helper checks the address.
        let copied =
            unsafe { generated::bpf_probe_read_kernel_str(draft.end(), LONGEST_PART, name) };
        draft.length += copied.max(0) as u64;
        // A file that was never in a folder is its own parent.
        draft.dentry =
            Some(get(dentry, Field::DentryParent)).filter(|&parent| parent != dentry).unwrap_or(0);
    }
    draft.length
}

/// Sends a path of the current task's, with the folder that it starts from.
#[inline(never)]
pub fn send(head: &Head, folder: u64, text: u64, size: u64) -> bool {
    let (Some(draft), fs) = (draft::<Path>(), get::<u64>(kernel::task(), Field::TaskFs)) else {
        return false;
    };
    let folder_bytes = walk(match kernel::read_user(text) {
        Some(b'/') => fs + offset(Field::FsRoot),
        _ if folder as u32 == AT_FDCWD as u32 => fs + offset(Field::FsCwd),
        _ => files::by_descriptor(folder) + offset(Field::FilePath),
    });
    let (head, latency) = (Head { flags: draft.flags, ..*head }, kernel::now() - head.time);
    draft.record = Path { head, tree: draft.tree, latency, size, folder_bytes, padding: 0 };
    // SAFETY: `end` leaves room for a path, and the helper checks the address.
    let copied = unsafe {
        generated::bpf_probe_read_user_str(draft.end(), LONGEST as u32, text as *const _)
    };
    draft.length += copied as u64;
    copied > 0 && draft.send()
}
