//! Records that end with a path, and the system calls that name a file by its path.

use crate::kernel::{self, offset, read_field, read_volatile};
use crate::{files, output};
use aya_ebpf::helpers::generated;
use aya_ebpf::macros::map;
use aya_ebpf::maps::PerCpuArray;
use forecache_collector_ebpf::config::Field;
use forecache_collector_ebpf::record::{FileRecord, PathRecord, RecordHeader, flag};

const MAX_PATH: u64 = 4096;
const MAX_COMPONENT: u32 = 256;
const MAX_COMPONENTS: u32 = 128;
pub const AT_FDCWD: u64 = -100i64 as u64;

/// Holds a record followed by its path, which together are too large for the eBPF stack.
#[repr(C)]
pub struct PathBuffer<R> {
    /// The state of [`walk`] is kept here because the verifier does not track map values. Otherwise it
    /// would check every iteration of the loop for every path that leads to it.
    length: u64,
    dentry: u64,
    pub mount: u64,
    pub flags: u32,
    pub record: R,
    text: [u8; 4 * MAX_PATH as usize],
}

#[map]
static PATH_BUFFERS: PerCpuArray<PathBuffer<FileRecord>> = PerCpuArray::with_max_entries(1, 0);

#[inline(always)]
pub fn path_buffer<R>() -> Option<&'static mut PathBuffer<R>> {
    const { assert!(size_of::<R>() == size_of::<FileRecord>()) };
    // SAFETY: the buffer belongs to this CPU, no interrupt uses it, and any bytes are a valid record.
    PATH_BUFFERS.get_ptr_mut(0).map(|buffer| unsafe { &mut *buffer.cast() })
}

impl<R> PathBuffer<R> {
    #[inline(always)]
    fn end(&mut self) -> *mut core::ffi::c_void {
        self.text
            .as_mut_ptr()
            .wrapping_add((read_volatile(&self.length) % (2 * MAX_PATH)) as usize)
            .cast()
    }

    #[inline(always)]
    pub fn send(&self) -> bool {
        let length = size_of::<R>() + (read_volatile(&self.length) % (4 * MAX_PATH)) as usize;
        let start = core::ptr::from_ref(self)
            .cast::<u8>()
            .wrapping_add(core::mem::offset_of!(Self, record));
        // SAFETY: the text follows the record with no padding, and the length is within it.
        output::send(unsafe { core::slice::from_raw_parts(start, length) })
    }
}

/// Copies the components of a kernel `path` into the buffer, from the last one up to the root of its
/// mount namespace. Returns their total length.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn walk(path: u64) -> u64 {
    let Some(buffer) = path_buffer::<FileRecord>() else { return 0 };
    buffer.mount = read_field::<u64>(path, Field::PathMount) - offset(Field::MountVfsmount);
    buffer.dentry = read_field(path, Field::PathDentry);
    buffer.length = 0;
    buffer.flags = flag::PARTIAL_PATH;

    for _ in 0..MAX_COMPONENTS {
        let dentry = read_volatile(&buffer.dentry);
        let mount = read_volatile(&buffer.mount);
        if dentry == 0 || read_volatile(&buffer.length) >= MAX_PATH {
            break;
        }
        if dentry == read_field(mount, Field::MountRoot) {
            buffer.dentry = read_field(mount, Field::MountPoint);
            buffer.mount = read_field(mount, Field::MountParent);
            if buffer.mount == mount {
                buffer.flags = 0;
                break;
            }
            continue;
        }

        let name = read_field::<u64>(dentry, Field::DentryName) as *const _;
        // SAFETY: `end` leaves room for one component, and the helper checks the address.
        let copied =
            unsafe { generated::bpf_probe_read_kernel_str(buffer.end(), MAX_COMPONENT, name) };
        buffer.length += copied.max(0) as u64;
        // A file that was never linked into a directory is its own parent.
        buffer.dentry = Some(read_field(dentry, Field::DentryParent))
            .filter(|&parent| parent != dentry)
            .unwrap_or(0);
    }
    buffer.length
}

/// Sends a path that the current task passed to a system call, preceded by the directory that it is
/// relative to. `text` is the path's address in user memory.
#[inline(never)]
pub fn send(header: &RecordHeader, directory: u64, text: u64, size: u64) -> bool {
    let Some(buffer) = path_buffer::<PathRecord>() else { return false };
    let fs: u64 = read_field(kernel::task(), Field::TaskFs);
    let directory_bytes = walk(match kernel::read_user(text) {
        Some(b'/') => fs + offset(Field::FsRoot),
        _ if directory as u32 == AT_FDCWD as u32 => fs + offset(Field::FsCwd),
        _ => files::by_descriptor(directory) + offset(Field::FilePath),
    });

    let header = RecordHeader { flags: buffer.flags, ..*header };
    let latency = kernel::now() - header.time;
    buffer.record =
        PathRecord { header, root_mount: buffer.mount, latency, size, directory_bytes, padding: 0 };

    // SAFETY: `end` leaves room for a path, and the helper checks the address.
    let copied = unsafe {
        generated::bpf_probe_read_user_str(buffer.end(), MAX_PATH as u32, text as *const _)
    };
    buffer.length += copied as u64;
    copied > 0 && buffer.send()
}
