//! Counts the bytes that pass through pipes, Unix stream sockets and TCP connections. Their contents
//! are never read.

use crate::kernel::{self, now, read_field, setting};
use crate::{files, output, threads};
use forecache_collector_ebpf::config::{Field, syscall::*};
use forecache_collector_ebpf::record::{IpcRecord, flag, tag};

const TYPE_MASK: u16 = 0o170_000;
const PIPE: u16 = 0o010_000;
const SOCKET: u16 = 0o140_000;
const SOCK_STREAM: u16 = 1;
const AF_UNIX: u16 = 1;
const AF_INET: u16 = 2;
const AF_INET6: u16 = 10;
const MSG_PEEK: u64 = 2;

/// Whether this class of system call can transfer data through a pipe or a socket.
#[inline(always)]
pub fn may_transfer(call: u8) -> bool {
    setting!(waits) != 0
        && matches!(call, READ | WRITE | SENDFILE..=SPLICE | SEND..=RECEIVE_MESSAGE)
}

/// Handles the return from a system call that transferred `size` bytes.
#[inline(always)]
pub fn exit(call: u8, arguments: &[u64; 6], size: u64) {
    let [first, _, third, fourth, ..] = *arguments;
    let (source, target) = match call {
        RECEIVE if fourth & MSG_PEEK != 0 => return,
        RECEIVE_MESSAGE if third & MSG_PEEK != 0 => return,
        READ | RECEIVE | RECEIVE_MESSAGE => (Some(first), None),
        SPLICE => (Some(first), Some(third)),
        _ => (None, Some(first)),
    };

    if let Some(descriptor) = source {
        record_transfer(descriptor, tag::RECEIVED, size);
    }
    if let Some(descriptor) = target {
        record_transfer(descriptor, tag::SENT, size);
    }
}

/// Records the transfer if the descriptor is a pipe or a stream socket. Returns 1 if it did.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn record_transfer(descriptor: u64, tag: u32, size: u64) -> u32 {
    let file = files::by_descriptor(descriptor);
    let inode: u64 = read_field(file, Field::FileInode);
    let (flags, [own, other], capacity) =
        match read_field::<u16>(inode, Field::InodeMode) & TYPE_MASK {
            PIPE => {
                // Kernel addresses are reused quickly, so the inode number is mixed in.
                let name = inode ^ read_field::<u64>(inode, Field::InodeNumber).rotate_left(40);
                let slots: u32 = read_field(read_field(inode, Field::InodePipe), Field::PipeSlots);
                (0, [name; 2], u64::from(slots) << setting!(page_shift))
            }
            SOCKET => {
                let socket: u64 = read_field(file, Field::FilePrivate);
                let sock: u64 = read_field(socket, Field::SocketSock);
                let ends = match read_field(sock, Field::SocketFamily) {
                    _ if read_field::<u16>(socket, Field::SocketType) != SOCK_STREAM => return 0,
                    AF_UNIX => [sock, read_field(sock, Field::SocketPeer)],
                    AF_INET | AF_INET6 => endpoints(sock),
                    _ => return 0,
                };
                (flag::SOCKET, ends, read_field::<u32>(sock, Field::SocketBuffer).into())
            }
            _ => return 0,
        };

    let Some(thread) = threads::lookup(kernel::task()) else { return 0 };
    let start_time = thread.start_time;
    let ends = if tag == tag::SENT { [own, other] } else { [other, own] };
    let header = thread.header(tag, flags, start_time);
    output::emit(&IpcRecord { header, latency: now() - start_time, ends, size, capacity });
    1
}

/// Returns the local and the remote endpoint of a TCP socket, each as an address and a port.
///
/// In the kernel's address pair and port pair, the remote value comes first. Only the local port is
/// in host byte order.
#[inline(always)]
fn endpoints(sock: u64) -> [u64; 2] {
    let addresses: u64 = read_field(sock, Field::SocketAddresses);
    let ports: u32 = read_field(sock, Field::SocketPorts);
    let remote_port = u16::from_be(ports as u16);
    [addresses >> 32 << 16 | u64::from(ports >> 16), addresses << 32 >> 16 | u64::from(remote_port)]
}
