//! How many bytes go through pipes, Unix stream sockets and TCP connections. Never which.

use crate::kernel::{self, get, now, setting};
use crate::{files, output, threads};
use forecache_collector_ebpf::config::{Field, syscall::*};
use forecache_collector_ebpf::record::{Passed, flag, tag};

const TYPE_MASK: u16 = 0o170_000;
const PIPE: u16 = 0o010_000;
const SOCKET: u16 = 0o140_000;
const SOCK_STREAM: u16 = 1;
const AF_UNIX: u16 = 1;
const AF_INET: u16 = 2;
const AF_INET6: u16 = 10;
const MSG_PEEK: u64 = 2;

/// Whether a call moves bytes through a descriptor that may be no file.
#[inline(always)]
pub fn may_pass(call: u8) -> bool {
    setting!(waits) != 0
        && matches!(call, READ | WRITE | SENDFILE..=SPLICE | SEND..=RECEIVE_MESSAGE)
}

/// The current thread's call has moved `size` bytes.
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
        passed(descriptor, tag::RECEIVED, size);
    }
    if let Some(descriptor) = target {
        passed(descriptor, tag::SENT, size);
    }
}

/// Returns 1 if the descriptor is a channel.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn passed(descriptor: u64, tag: u32, size: u64) -> u32 {
    let file = files::by_descriptor(descriptor);
    let inode: u64 = get(file, Field::FileInode);
    let (flags, [own, other], capacity) = match get::<u16>(inode, Field::InodeMode) & TYPE_MASK {
        PIPE => {
            // Addresses are soon used again, and inode numbers are not.
            let name = inode ^ get::<u64>(inode, Field::InodeNumber).rotate_left(40);
            let slots: u32 = get(get(inode, Field::FilePipe), Field::PipeSlots);
            (0, [name; 2], u64::from(slots) << setting!(page_shift))
        }
        SOCKET => {
            let socket: u64 = get(file, Field::FilePrivate);
            let inner: u64 = get(socket, Field::SocketInner);
            let ends = match get(inner, Field::SocketFamily) {
                _ if get::<u16>(socket, Field::SocketKind) != SOCK_STREAM => return 0,
                AF_UNIX => [inner, get(inner, Field::SocketPeer)],
                AF_INET | AF_INET6 => endpoints(inner),
                _ => return 0,
            };
            (flag::SOCKET, ends, get::<u32>(inner, Field::SocketBuffer).into())
        }
        _ => return 0,
    };
    let Some(thread) = threads::known(kernel::task()) else { return 0 };
    let (began, ends) = (thread.began, if tag == tag::SENT { [own, other] } else { [other, own] });
    let head = thread.head(tag, flags, began);
    output::emit(&Passed { head, latency: now() - began, ends, size, capacity });
    1
}

/// The local and the remote address and port. Each pair has the remote one first, and only the
/// local port is in the machine's byte order.
#[inline(always)]
fn endpoints(inner: u64) -> [u64; 2] {
    let (addresses, ports): (u64, u32) =
        (get(inner, Field::SocketAddresses), get(inner, Field::SocketPorts));
    let remote_port = u16::from_be(ports as u16);
    [addresses >> 32 << 16 | u64::from(ports >> 16), addresses << 32 >> 16 | u64::from(remote_port)]
}
