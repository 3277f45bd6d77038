//! Calls that name a file by its path. No tracepoint shows the inode that they reach, so the path
//! is looked up among those of the files seen so far.

use super::Joiner;
use forecache_collector_ebpf::record::{Head, Path, flag, tag};
use forecache_formats::{Bytes, FileEvent, FileId, FileIdentity, FileOp, Kind, Nanos};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

/// A mount namespace, and a path in it.
type Place = (u64, Vec<u8>);

#[derive(Default)]
pub struct Paths {
    pub known: BTreeMap<Place, FileId>,
    /// The first path of each thread's rename or link.
    sources: FxHashMap<u32, Place>,
    strangers: u64,
}

/// From the parts that the kernel gives, last first.
pub fn folder(parts: &[u8], flags: u32) -> Vec<u8> {
    let mut path = if flags & flag::CUT != 0 { b"...".to_vec() } else { Vec::new() };
    for part in parts.rsplit(|&byte| byte == 0).filter(|part| !part.is_empty()) {
        path.push(b'/');
        path.extend(part);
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

/// Known paths hold no symbolic links, and a program's may.
fn without_links(path: &[u8]) -> Option<Vec<u8>> {
    let path = std::path::Path::new(OsStr::from_bytes(path));
    Some(
        crate::sys::resolve_cached(path.parent()?)?
            .join(path.file_name()?)
            .into_os_string()
            .into_vec(),
    )
}

impl Joiner {
    pub(super) fn on_path(&mut self, (record, text): (Path, &[u8])) {
        let (head, latency, (parts, given)) = (
            &record.head,
            Some(Nanos(record.latency)),
            text.split_at(record.folder_bytes as usize),
        );
        let mut place = (record.tree, join(folder(parts, head.flags), given));
        let is_direct = !given.contains(&b'/') || self.paths.known.contains_key(&place);
        if let Some(path) = (!is_direct).then(|| without_links(&place.1)).flatten() {
            place.1 = path;
        }
        match (head.tag, self.paths.sources.remove(&head.tid)) {
            (tag::SOURCE, _) => {
                self.paths.sources.insert(head.tid, place);
            }
            (tag::UNLINK, _) => {
                let file =
                    self.paths.known.remove(&place).unwrap_or_else(|| self.stranger(&place.1));
                self.unlink(head, latency, file);
            }
            (tag::TRUNCATE_PATH, _) => {
                let file = self
                    .paths
                    .known
                    .get(&place)
                    .copied()
                    .unwrap_or_else(|| self.stranger(&place.1));
                self.truncate(head, latency, file, Bytes(record.size));
            }
            (tag::LINK, Some(source)) => {
                if let Some(&file) = self.paths.known.get(&source) {
                    self.inode(file).links += 1;
                    self.name_anew(file, place);
                }
            }
            (_, Some(source)) if source != place => self.rename(head, latency, &source, &place),
            _ => {}
        }
    }

    /// A file that no recorded process had open, whose inode is therefore unknown.
    fn stranger(&mut self, path: &[u8]) -> FileId {
        self.paths.strangers += 1;
        let identity = FileIdentity { generation: self.paths.strangers, ..FileIdentity::default() };
        self.catalog.add_file(identity, &self.names.show(path))
    }

    fn unlink(&mut self, head: &Head, latency: Option<Nanos>, file: FileId) {
        let inode = self.inode(file);
        inode.links = inode.links.saturating_sub(1);
        if inode.links == 0 {
            inode.address = None;
            self.emit(
                head,
                latency,
                Kind::File(FileEvent::new(FileOp::Unlink, file, Bytes::ZERO, Bytes::ZERO)),
            );
        }
    }

    fn name_anew(&mut self, file: FileId, place: Place) -> FileId {
        let file = self.catalog.add_file(self.catalog.identity(file), &self.names.show(&place.1));
        if let Some(address) = &mut self.inode(file).address {
            address.path.clone_from(&place.1);
        }
        self.paths.known.insert(place, file);
        file
    }

    /// Takes out the file at a place, or those below it, each with the rest of its path.
    fn take(&mut self, (tree, path): &Place) -> Vec<(Vec<u8>, FileId)> {
        // `0` comes right after `/`.
        let [first, end] = [b"/", b"0"].map(|next| (*tree, [path, &next[..]].concat()));
        let below = self.paths.known.extract_if(first..end, |_, _| true);
        let mut taken: Vec<_> =
            below.map(|((_, inner), file)| (inner[path.len()..].to_vec(), file)).collect();
        taken
            .extend(self.paths.known.remove(&(*tree, path.clone())).map(|file| (Vec::new(), file)));
        taken
    }

    fn rename(&mut self, head: &Head, mut latency: Option<Nanos>, source: &Place, target: &Place) {
        let (mut moved, mut displaced) = (self.take(source), self.take(target));
        if head.tag != tag::EXCHANGE {
            displaced.drain(..).for_each(|(_, file)| self.unlink(head, None, file));
        }
        if moved.is_empty() {
            moved.push((Vec::new(), self.stranger(&source.1)));
        }
        for (files, (tree, path)) in [(moved, target), (displaced, source)] {
            for (rest, file) in files {
                let file = self.name_anew(file, (*tree, [&path[..], &rest].concat()));
                self.emit(
                    head,
                    latency.take(),
                    Kind::File(FileEvent::new(FileOp::Rename, file, Bytes::ZERO, Bytes::ZERO)),
                );
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_starts_from_its_folder() {
        let base = folder(b"c\0b\0a\0", 0);
        assert_eq!(join(base.clone(), b"./../d//e\0"), b"/a/b/d/e");
        assert_eq!(join(base, b"../../../../x\0"), b"/x");
        assert_eq!(folder(b"c\0", flag::CUT), b".../c");
    }
}
