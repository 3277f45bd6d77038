//! Looks up struct members, enum values and tracepoints in the kernel's BTF type information. aya
//! parses BTF too, but does not expose these.

use anyhow::{Context, Result, ensure};
use rustc_hash::FxHashMap;

const POINTER: u32 = 2;
const STRUCT: u32 = 4;
const UNION: u32 = 5;
const ENUM: u32 = 6;
const TYPEDEF: u32 = 8;
const FUNCTION_TYPE: u32 = 13;

#[derive(Clone)]
struct BtfType {
    kind: u32,
    /// The id of the type that it refers to, for kinds such as pointers and typedefs.
    target: u32,
    has_bitfields: bool,
    /// The range of [`Btf::words`] that describes its members, values or parameters.
    words: std::ops::Range<usize>,
}

#[derive(Clone, Default)]
pub struct Btf {
    words: Vec<u32>,
    strings: Vec<u8>,
    /// Type ids start at 1, so type n is at index n - 1.
    types: Vec<BtfType>,
    by_name: FxHashMap<(u32, Vec<u8>), u32>,
}

impl Btf {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        Self::default().extended(bytes)
    }

    /// Adds the types of a kernel module, whose type ids and string offsets continue the kernel's.
    pub fn extended(mut self, bytes: &[u8]) -> Result<Self> {
        let words = |bytes: &[u8]| {
            bytes.as_chunks().0.iter().copied().map(u32::from_ne_bytes).collect::<Vec<u32>>()
        };
        let header = words(bytes.get(..24).context("it is truncated")?);
        ensure!(bytes[..2] == 0xeb9f_u16.to_ne_bytes(), "it is not BTF");
        let section = |at: usize| {
            bytes.get(header[1] as usize + header[at] as usize..)?.get(..header[at + 1] as usize)
        };
        let (types, strings) = section(2).zip(section(4)).context("it is truncated")?;

        let mut at = self.words.len();
        self.words.extend(words(types));
        self.strings.extend(strings);
        let mut btf = self;

        while let Some(&[name, info, target]) = btf.words.get(at..at + 3) {
            let kind = info >> 24 & 31;
            let count = (info & 0xffff) as usize;
            // The number of extra words depends on the kind; see the kernel's Documentation/bpf/btf.rst.
            let length = match kind {
                1 | 14 | 17 => 1,
                3 => 3,
                STRUCT | UNION | 15 | 19 => 3 * count,
                ENUM | FUNCTION_TYPE => 2 * count,
                2 | 7..=12 | 16 | 18 => 0,
                _ => anyhow::bail!("it has a type of the unknown kind {kind}"),
            };

            let words = at + 3..at + 3 + length;
            ensure!(words.end <= btf.words.len(), "it is truncated");
            at = words.end;
            btf.types.push(BtfType { kind, target, has_bitfields: info >> 31 == 1, words });
            if matches!(kind, STRUCT | ENUM | TYPEDEF) {
                btf.by_name
                    .entry((kind, btf.name(name).to_vec()))
                    .or_insert(btf.types.len() as u32);
            }
        }
        Ok(btf)
    }

    fn name(&self, offset: u32) -> &[u8] {
        let rest = self.strings.get(offset as usize..).unwrap_or_default();
        rest.split(|&byte| byte == 0).next().unwrap_or_default()
    }

    fn find(&self, kind: u32, name: &str) -> Option<u32> {
        self.by_name.get(&(kind, name.into())).copied()
    }

    /// Looks a type up, following typedefs and qualifiers.
    fn resolve(&self, id: u32) -> Option<&BtfType> {
        let found = self.types.get((id as usize).checked_sub(1)?)?;
        if matches!(found.kind, TYPEDEF..=11 | 18) {
            self.resolve(found.target)
        } else {
            Some(found)
        }
    }

    /// Returns a member's byte offset and type. Anonymous structs and unions are searched too.
    fn member(&self, id: u32, name: &str) -> Option<(u64, u32)> {
        let parent = self.resolve(id).filter(|parent| matches!(parent.kind, STRUCT | UNION))?;
        self.words[parent.words.clone()].as_chunks().0.iter().find_map(
            |&[own_name, own_type, bits]| {
                let offset =
                    u64::from(if parent.has_bitfields { bits & 0xff_ffff } else { bits }) / 8;
                match self.name(own_name) {
                    [] => self.member(own_type, name).map(|(inner, found)| (offset + inner, found)),
                    own => (own == name.as_bytes()).then_some((offset, own_type)),
                }
            },
        )
    }

    /// Returns the byte offset of a path of the form `struct.member.member`.
    pub fn offset(&self, path: &str) -> Option<u64> {
        let mut names = path.split('.');
        let start = (0, self.find(STRUCT, names.next()?)?);
        let step = |(offset, id), name| {
            self.member(id, name).map(|(inner, found)| (offset + inner, found))
        };
        Some(names.try_fold(start, step)?.0)
    }

    pub fn constant(&self, enumeration: &str, name: &str) -> Option<u32> {
        let values = self.resolve(self.find(ENUM, enumeration)?)?.words.clone();
        self.words[values]
            .as_chunks()
            .0
            .iter()
            .find(|&&[own, _]| self.name(own) == name.as_bytes())
            .map(|&[_, value]| value)
    }

    /// How many arguments a tracepoint has, if it exists.
    pub fn arguments(&self, tracepoint: &str) -> Option<usize> {
        let pointer = self.resolve(self.find(TYPEDEF, &format!("btf_trace_{tracepoint}"))?);
        let function = self.resolve(pointer.filter(|pointer| pointer.kind == POINTER)?.target)?;
        // The first parameter is the tracer's own.
        (function.words.len() / 2).checked_sub(1)
    }
}
