//! The kernel state that a log implies: files, descriptor tables, threads, pipes and futexes.

mod fd_table;
mod file_system;
mod inode;
mod ipc;
mod shared;
mod thread;

pub use fd_table::{FdEntry, may_be_file};
pub use file_system::{FileSystem, join};
pub use inode::{FileType, Inode, OpenFile};
pub use ipc::{Channels, IpcState};
pub use shared::{Shared, shared};
pub use thread::Thread;
