//! System calls that name a file by its path: unlink, rename, link and truncate.
//!
//! No tracepoint reports the inode that such a call affects, so its path is looked up among the paths
//! of the files seen so far.

use super::files::FileTracker;
use super::sink::EventSink;
use forecache_collector_ebpf::record::{PathRecord, RecordHeader, flag, tag};
use forecache_formats::{Bytes, FileEvent, FileId, FileIdentity, FileOp, Kind, Nanos};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

/// An absolute path in one mount namespace.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct NamespacePath {
    root_mount: u64,
    path: Vec<u8>,
}

impl NamespacePath {
    fn with_suffix(&self, suffix: &[u8]) -> Self {
        Self { root_mount: self.root_mount, path: [&self.path, suffix].concat() }
    }
}

#[derive(Default)]
pub struct PathTracker {
    known: BTreeMap<NamespacePath, FileId>,
    /// For each thread, the source path of its rename or link, whose target is in the next record.
    sources: FxHashMap<u32, NamespacePath>,
    unknown_files: u64,
}

impl PathTracker {
    pub fn insert(&mut self, root_mount: u64, path: Vec<u8>, file: FileId) {
        self.known.insert(NamespacePath { root_mount, path }, file);
    }

    pub fn on_path(
        &mut self,
        (record, text): (PathRecord, &[u8]),
        files: &mut FileTracker,
        sink: &mut EventSink,
    ) {
        let header = &record.header;
        let latency = Some(Nanos(record.latency));
        let target = self.resolve(&record, text);

        match (header.tag, self.sources.remove(&header.tid)) {
            (tag::SOURCE, _) => {
                self.sources.insert(header.tid, target);
            }
            (tag::UNLINK, _) => {
                let file = self.known.remove(&target);
                let file = file.unwrap_or_else(|| self.add_unknown_file(&target.path, sink));
                files.unlink(header, latency, file, sink);
            }
            (tag::TRUNCATE_PATH, _) => {
                let file = self.known.get(&target).copied();
                let file = file.unwrap_or_else(|| self.add_unknown_file(&target.path, sink));
                files.truncate(header, latency, file, Bytes(record.size), sink);
            }
            (tag::LINK, Some(source)) => {
                if let Some(&file) = self.known.get(&source) {
                    files.link(file, sink);
                    let file = files.add_path(file, &target.path, sink);
                    self.known.insert(target, file);
                }
            }
            (_, Some(source)) if source != target => {
                self.rename(header, latency, &source, &target, files, sink);
            }
            _ => {}
        }
    }

    /// Builds the absolute path from a record's starting directory and the path that the program gave.
    fn resolve(&self, record: &PathRecord, text: &[u8]) -> NamespacePath {
        let (components, given) = text.split_at(record.directory_bytes as usize);
        let path = join(from_components(components, record.header.flags), given);
        let mut resolved = NamespacePath { root_mount: record.root_mount, path };

        // Known paths contain no symbolic links, but the program's path may.
        if given.contains(&b'/')
            && !self.known.contains_key(&resolved)
            && let Some(path) = resolve_symlinks(&resolved.path)
        {
            resolved.path = path;
        }
        resolved
    }

    /// Adds a file that no recorded process has opened, and whose inode is therefore unknown.
    fn add_unknown_file(&mut self, path: &[u8], sink: &mut EventSink) -> FileId {
        self.unknown_files += 1;
        let identity = FileIdentity { generation: self.unknown_files, ..FileIdentity::default() };
        sink.add_file(identity, path)
    }

    /// Removes the file at `root` or the files under it. Returns each with its path after `root`.
    fn remove_subtree(&mut self, root: &NamespacePath) -> Vec<(Vec<u8>, FileId)> {
        // `0` is the byte after `/`, so this range covers every path that starts with `root/`.
        let subtree = root.with_suffix(b"/")..root.with_suffix(b"0");
        let mut removed: Vec<_> = self
            .known
            .extract_if(subtree, |_, _| true)
            .map(|(key, file)| (key.path[root.path.len()..].to_vec(), file))
            .collect();
        removed.extend(self.known.remove(root).map(|file| (Vec::new(), file)));
        removed
    }

    fn rename(
        &mut self,
        header: &RecordHeader,
        mut latency: Option<Nanos>,
        source: &NamespacePath,
        target: &NamespacePath,
        files: &mut FileTracker,
        sink: &mut EventSink,
    ) {
        let mut moved = self.remove_subtree(source);
        let mut displaced = self.remove_subtree(target);
        if header.tag != tag::EXCHANGE {
            displaced.drain(..).for_each(|(_, file)| files.unlink(header, None, file, sink));
        }
        if moved.is_empty() {
            moved.push((Vec::new(), self.add_unknown_file(&source.path, sink)));
        }

        // Only the first event carries the call's latency.
        for (subtree, new_root) in [(moved, target), (displaced, source)] {
            for (suffix, file) in subtree {
                let new_path = new_root.with_suffix(&suffix);
                let file = files.add_path(file, &new_path.path, sink);
                self.known.insert(new_path, file);
                let event = FileEvent::new(FileOp::Rename, file, Bytes::ZERO, Bytes::ZERO);
                sink.emit(header, latency.take(), Kind::File(event));
            }
        }
    }
}

/// Builds a path from its zero-terminated components, which the kernel sends in reverse order.
pub fn from_components(components: &[u8], flags: u32) -> Vec<u8> {
    let mut path = if flags & flag::PARTIAL_PATH != 0 { b"...".to_vec() } else { Vec::new() };
    for component in components.rsplit(|&byte| byte == 0).filter(|component| !component.is_empty())
    {
        path.push(b'/');
        path.extend(component);
    }
    path
}

fn join(mut path: Vec<u8>, relative: &[u8]) -> Vec<u8> {
    for part in relative.split(|&byte| byte == b'/' || byte == 0) {
        match part {
            b"" | b"." => {}
            b".." => path.truncate(path.iter().rposition(|&byte| byte == b'/').unwrap_or(0)),
            _ => path.extend([b"/", part].concat()),
        }
    }
    path
}

/// Resolves the symbolic links in all but the last component.
fn resolve_symlinks(path: &[u8]) -> Option<Vec<u8>> {
    let path = Path::new(OsStr::from_bytes(path));
    let directory = crate::sys::resolve_cached(path.parent()?)?;
    Some(directory.join(path.file_name()?).into_os_string().into_vec())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_relative_path_is_resolved_against_its_directory() {
        let base = from_components(b"c\0b\0a\0", 0);
        assert_eq!(join(base.clone(), b"./../d//e\0"), b"/a/b/d/e");
        assert_eq!(join(base, b"../../../../x\0"), b"/x");
        assert_eq!(from_components(b"c\0", flag::PARTIAL_PATH), b".../c");
    }
}
