//! System call numbers and argument registers, for each architecture.

use super::btf::Btf;
use anyhow::{Context, Result};
use forecache_collector_ebpf::config::{Config, syscall::*};

/// Each class of system call, with its numbers on x86-64, i386 and arm64.
#[rustfmt::skip]
const CALLS: &[(u8, [&[usize]; 3])] = &[
    (READ,           [&[0, 19],        &[3, 145],         &[63, 65]]),
    (WRITE,          [&[1, 20],        &[4, 146],         &[64, 66]]),
    (PREAD,          [&[17, 295, 327], &[180, 333, 378],  &[67, 69, 286]]),
    (PWRITE,         [&[18, 296],      &[181, 334],       &[68, 70]]),
    (PWRITEV2,       [&[328],          &[379],            &[287]]),
    (CLOSE,          [&[3],            &[6],              &[57]]),
    (DUP,            [&[32, 33, 292],  &[41, 63, 330],    &[23, 24]]),
    (FCNTL,          [&[72],           &[55, 221],        &[25]]),
    (SEEK,           [&[8],            &[19, 140],        &[62]]),
    (FSYNC,          [&[74, 75],       &[118, 148],       &[82, 83]]),
    (FTRUNCATE,      [&[77],           &[93, 194],        &[46]]),
    (FADVISE,        [&[221],          &[272],            &[223]]),
    (FADVISE_SHORT,  [&[],             &[250],            &[]]),
    (READAHEAD,      [&[187],          &[225],            &[213]]),
    (SENDFILE,       [&[40],           &[239],            &[71]]),
    (SENDFILE_SHORT, [&[],             &[187],            &[]]),
    (FALLOCATE,      [&[285],          &[324],            &[47]]),
    (SYNC_RANGE,     [&[277],          &[314],            &[84]]),
    (IOCTL,          [&[16],           &[54],             &[29]]),
    (SYNC,           [&[162],          &[36],             &[81]]),
    (SYNCFS,         [&[306],          &[344],            &[267]]),
    (COPY_RANGE,     [&[326],          &[377],            &[285]]),
    (SPLICE,         [&[275],          &[313],            &[76]]),
    (OPEN,           [&[2],            &[5],              &[]]),
    (OPENAT,         [&[257, 304],     &[295, 342],       &[56, 265]]),
    (OPENAT2,        [&[437],          &[437],            &[437]]),
    (CREAT,          [&[85],           &[8],              &[]]),
    (UNLINK,         [&[87],           &[10],             &[]]),
    (UNLINKAT,       [&[263],          &[301],            &[35]]),
    (RENAME,         [&[82],           &[38],             &[]]),
    (RENAMEAT,       [&[264],          &[302],            &[38]]),
    (RENAMEAT2,      [&[316],          &[353],            &[276]]),
    (LINK,           [&[86],           &[9],              &[]]),
    (LINKAT,         [&[265],          &[303],            &[37]]),
    (TRUNCATE,       [&[76],           &[193],            &[45]]),
    (TRUNCATE_SHORT, [&[],             &[92],             &[]]),
    (WAIT,           [&[61],           &[7, 114],         &[260]]),
    (WAITID,         [&[247],          &[284],            &[95]]),
    (MADVISE,        [&[28],           &[219],            &[233]]),
    (MSYNC,          [&[26],           &[144],            &[227]]),
    (IO_SUBMIT,      [&[209],          &[248],            &[2]]),
    (IO_GETEVENTS,   [&[208, 333],     &[247, 385, 416],  &[4, 292]]),
    (GETDENTS,       [&[78, 217],      &[141, 220],       &[61]]),
    (SEND,           [&[44, 46],       &[369, 370],       &[206, 211]]),
    (RECEIVE,        [&[45],           &[371],            &[207]]),
    (RECEIVE_MESSAGE, [&[47],          &[372],            &[212]]),
    (URING_ENTER,    [&[426],          &[426],            &[426]]),
    (SLEEP,          [&[35, 230],      &[162, 267, 407],  &[101, 115]]),
    (EXEC,           [&[59, 322],      &[11, 358],        &[221, 281]]),
    (UNRECORDED,     [&[436],          &[436],            &[436]]),
    // connect and shutdown wake the other end.
    (UNRECORDED,     [&[42, 48],       &[362, 373],       &[203, 210]]),
    // mmap, mremap and the mlock calls can populate pages without a page fault in user space.
    (UNRECORDED,     [&[9, 25, 149, 151, 325], &[192, 163, 150, 152, 376], &[222, 216, 228, 230, 284]]),
];

/// Fills in the system call tables and the argument registers for this architecture.
pub fn configure(config: &mut Config, btf: &Btf) -> Result<()> {
    const X86_TS_COMPAT: u64 = 2;
    const ARM_TIF_32BIT: u64 = 1 << 22;
    let register = |name: &str| {
        btf.offset(&format!("pt_regs.{name}")).context("only x86-64 and arm64 are supported")
    };

    let columns: &[usize] = if cfg!(target_arch = "aarch64") {
        // Arguments are read on entry, before the return value overwrites the first register.
        let first = register("regs")?;
        config.registers = [std::array::from_fn(|index| first + 8 * index as u64); 2];
        config.compat_mask = ARM_TIF_32BIT;
        &[2]
    } else {
        let names = [["di", "si", "dx", "r10", "r8", "r9"], ["bx", "cx", "dx", "si", "di", "bp"]];
        for (slot, name) in config.registers.iter_mut().flatten().zip(names.as_flattened()) {
            *slot = register(name)?;
        }
        config.compat_mask = X86_TS_COMPAT;
        &[0, 1]
    };

    for (table, &column) in config.syscalls.iter_mut().zip(columns) {
        for (call, numbers) in CALLS {
            numbers[column].iter().for_each(|&number| table[number] = *call);
        }
    }
    config.direct_flag = libc::O_DIRECT as u64;
    Ok(())
}
