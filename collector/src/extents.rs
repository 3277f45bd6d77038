//! Asks the file systems where recorded files lie, on a thread of its own since that may block.

use crate::btrfs::{self, Chunks};
use crate::devices::kernel_number;
use crate::sys::{self, FileExtent};
use forecache_formats::FileId;
use rustc_hash::FxHashMap;
use std::ffi::OsStr;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::sync::mpsc::{Receiver, Sender, channel};

/// `FIEMAP_EXTENT_UNKNOWN`, `_ENCODED` and `_NOT_ALIGNED`: it has no plain place on the device.
const UNPLACED: u32 = 0x2 | 0x8 | 0x100;
const LAST: u32 = 0x1;
const OVERLAY: u32 = 0x794c_7630;

#[derive(Clone)]
pub struct Question {
    pub file: FileId,
    pub path: Vec<u8>,
    /// A process in whose mount namespace the path holds.
    pub pid: u32,
    pub device: u32,
    pub inode: u64,
    pub is_on_btrfs: bool,
}

pub type Answer = (Question, Vec<FileExtent>);

pub struct Mapper {
    questions: Option<Sender<Question>>,
    answers: Receiver<Answer>,
}

impl Mapper {
    pub fn start() -> Self {
        let ((questions, asked), (answered, answers)) = (channel::<Question>(), channel());
        std::thread::spawn(move || {
            let mut chunks = FxHashMap::<u32, Chunks>::default();
            let answer = |question: Question| {
                let file = open(&question)?;
                let found = match question.is_on_btrfs {
                    true => chunks.entry(question.device).or_default().place(&file, extents(&file)),
                    false => extents(&file),
                };
                Some((question, found))
            };
            asked.into_iter().filter_map(answer).try_for_each(|answer| answered.send(answer))
        });
        Self { questions: Some(questions), answers }
    }

    pub fn ask(&self, question: Question) {
        // The thread ends only once this sender is gone.
        let _ = self.questions.as_ref().map(|questions| questions.send(question));
    }

    pub fn answers(&self) -> Vec<Answer> {
        self.answers.try_iter().collect()
    }

    /// Waits for every answer, unless a file system has stalled.
    pub fn finish(&mut self) -> Vec<Answer> {
        self.questions = None;
        std::iter::from_fn(|| self.answers.recv_timeout(std::time::Duration::from_secs(10)).ok())
            .collect()
    }
}

/// The path may lead elsewhere by now, even to a device, so it is checked before a real open.
fn open(question: &Question) -> Option<File> {
    let roots = [String::new(), format!("/proc/{}/root", question.pid)];
    roots.iter().find_map(|root| {
        let path = [root.as_bytes(), &question.path].concat();
        let handle = File::options()
            .read(true)
            .custom_flags(libc::O_PATH | libc::O_NOFOLLOW)
            .open(OsStr::from_bytes(&path))
            .ok()?;
        let found = handle.metadata().ok()?;
        // These two show a device number of their own for each subvolume or layer.
        let is_on_device = kernel_number(found.dev()) == question.device
            || matches!(sys::file_system(&handle), Ok(btrfs::MAGIC | OVERLAY));
        let is_same = found.is_file() && is_on_device && found.ino() == question.inode;
        let reopen = || {
            File::options()
                .read(true)
                .custom_flags(libc::O_NONBLOCK)
                .open(format!("/proc/self/fd/{}", handle.as_raw_fd()))
                .ok()
        };
        is_same.then(reopen)?
    })
}

fn extents(file: &File) -> Vec<FileExtent> {
    let (mut all, mut start) = (Vec::new(), 0);
    while let Ok(found) = sys::extents(file, start)
        && let Some(&last) = found.last()
    {
        all.extend(found.into_iter().filter(|extent| extent.flags & UNPLACED == 0));
        if last.flags & LAST != 0 || last.logical + last.length <= start {
            break;
        }
        start = last.logical + last.length;
    }
    all
}
