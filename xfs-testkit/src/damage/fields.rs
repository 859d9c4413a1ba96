//! The fields of each structure, written from the format and not from the code under test.

use crate::Rng;

/// At most 64 bits of a structure, counted from the top bit of its first byte.
#[derive(Clone, Debug)]
pub struct Field {
    pub name: &'static str,
    first_bit: usize,
    pub bits: usize,
}

impl Field {
    fn positions(&self) -> impl Iterator<Item = (usize, u8)> {
        (self.first_bit..self.first_bit + self.bits).map(|bit| (bit / 8, 0x80 >> (bit % 8)))
    }

    pub fn get(&self, bytes: &[u8]) -> u64 {
        self.positions().fold(0, |value, (at, mask)| value << 1 | u64::from(bytes[at] & mask != 0))
    }

    pub fn set(&self, bytes: &mut [u8], value: u64) {
        for ((at, mask), shift) in self.positions().zip((0..self.bits).rev()) {
            bytes[at] = bytes[at] & !mask | if value >> shift & 1 != 0 { mask } else { 0 };
        }
    }
}

pub const SUPERBLOCK: &str = "magic:4 blocksize:4 dblocks:8 rblocks:8 rextents:8 uuid:16 logstart:8 rootino:8 \
    rbmino:8 rsumino:8 rextsize:4 agblocks:4 agcount:4 rbmblocks:4 logblocks:4 versionnum:2 sectsize:2 inodesize:2 \
    inopblock:2 fname:12 blocklog:1 sectlog:1 inodelog:1 inopblog:1 agblklog:1 rextslog:1 inprogress:1 imax_pct:1 \
    icount:8 ifree:8 fdblocks:8 frextents:8 uquotino:8 gquotino:8 qflags:2 flags:1 shared_vn:1 inoalignmt:4 unit:4 \
    width:4 dirblklog:1 logsectlog:1 logsectsize:2 logsunit:4 features2:4 bad_features2:4 | compat:4 ro_compat:4 \
    incompat:4 log_incompat:4 -:4 spino_align:4 pquotino:8 lsn:8 meta_uuid:16";
pub const AGF: &str = "magic:4 version:4 seqno:4 length:4 bnoroot:4 cntroot:4 rmaproot:4 bnolevel:4 cntlevel:4 \
    rmaplevel:4 flfirst:4 fllast:4 flcount:4 freeblks:4 longest:4 btreeblks:4 | uuid:16 rmapblocks:4 \
    refcntblocks:4 refcntroot:4 refcntlevel:4 -:112 lsn:8";
pub const AGI: &str = "magic:4 version:4 seqno:4 length:4 count:4 root:4 level:4 freecount:4 newino:4 dirino:4 \
    unlinked:4 -:252 | uuid:16 -:8 lsn:8 free_root:4 free_level:4 iblocks:4 fblocks:4";
pub const AGFL: &str = "| magic:4 seqno:4 uuid:16 lsn:8 -:4";
pub const SHORT_TREE: &str =
    "magic:4 level:2 numrecs:2 leftsib:4 rightsib:4 | blkno:8 lsn:8 uuid:16 owner:4 -:4";
pub const LONG_TREE: &str =
    "magic:4 level:2 numrecs:2 leftsib:8 rightsib:8 | blkno:8 lsn:8 uuid:16 owner:8 -:8";
pub const EXTENT: &str = "unwritten:1b offset:54b start:52b len:21b";
pub const INODE: &str = "magic:2 type:4b permissions:12b version:1 format:1 onlink:2 uid:4 gid:4 nlink:4 projid:4 \
    pad:8 -:8 mtime:4 mtime_ns:4 -:8 size:8 nblocks:8 extsize:4 nextents:4 naextents:2 forkoff:1 aformat:1 -:6 \
    flags:2 gen:4 next_unlinked:4 | -:12 lsn:8 flags2:8 cowextsize:4 -:20 ino:8 uuid:16";
pub const DIR_HEADER: &str = "magic:4 | -:4 blkno:8 lsn:8 uuid:16 owner:8";
pub const INDEX_HEADER: &str = "forw:4 back:4 magic:2 -:2 | -:4 blkno:8 lsn:8 uuid:16 owner:8";
pub const REMOTE_HEADER: &str = "| magic:4 offset:4 bytes:4 -:4 uuid:16 owner:8 blkno:8 lsn:8";
pub const QUOTA: &str = "magic:2 version:1 type:1 id:4 blk_hard:8 blk_soft:8 ino_hard:8 ino_soft:8 bcount:8 \
    icount:8 itimer:4 btimer:4 -:24 rtbcount:8 -:8 | -:8 lsn:8 uuid:16";

/// Lays out fields over the bytes of one structure.
pub struct Layout<'a> {
    pub bytes: &'a [u8],
    pub v5: bool,
    pub rng: &'a mut Rng,
    /// The byte where the next field goes.
    pub at: usize,
    pub fields: Vec<Field>,
}

impl Layout<'_> {
    /// Adds `name:bytes` or `name:bitsb` fields. `-` is skipped, and only v5 has what follows `|`.
    pub fn add(&mut self, spec: &'static str) -> &mut Self {
        let mut bit = self.at * 8;
        for word in spec.split_whitespace().take_while(|&word| self.v5 || word != "|") {
            let Some((name, size)) = word.split_once(':') else { continue };
            let bits = size
                .strip_suffix('b')
                .map_or_else(|| size.parse().map(|n: usize| n * 8), str::parse)
                .unwrap();
            self.fields.extend((name != "-").then_some(Field { name, first_bit: bit, bits: bits.min(64) }));
            bit += bits;
        }
        self.seek(bit / 8)
    }

    pub fn seek(&mut self, at: usize) -> &mut Self {
        self.at = at;
        self
    }

    /// Goes to any one of the next `count` items of `size` bytes.
    pub fn pick(&mut self, count: usize, size: usize) -> &mut Self {
        self.at += self.rng.usize(..count.max(1)) * size;
        self
    }

    /// The value of the latest field called `name`.
    pub fn value(&self, name: &str) -> usize {
        self.fields.iter().rfind(|field| field.name == name).unwrap().get(self.bytes) as usize
    }

    pub fn number(&self, at: usize, len: usize) -> usize {
        Field { name: "", first_bit: at * 8, bits: len * 8 }.get(self.bytes) as usize
    }

    /// A block of a B+tree. `entry` is its record, or its keys and pointer, with the size of each.
    pub fn tree(&mut self, header: &'static str, record: (&'static str, usize), key: (&'static str, usize)) {
        let count = self.add(header).value("numrecs");
        if self.value("level") == 0 {
            self.pick(count, record.1).add(record.0);
        } else {
            self.links(count, key, if header == LONG_TREE { 8 } else { 4 }, self.bytes.len());
        }
    }

    pub fn links(&mut self, count: usize, key: (&'static str, usize), pointer: usize, end: usize) {
        let pointers = self.at + (end - self.at) / (key.1 + pointer) * key.1;
        self.pick(count, key.1).add(key.0);
        self.seek(pointers).pick(count, pointer).add(if pointer == 8 { "pointer:8" } else { "pointer:4" });
    }

    /// One byte of the name of `len` bytes that starts here.
    fn name(&mut self, len: usize) -> &mut Self {
        let end = self.at + len;
        self.pick(len, 1).add("name:1").seek(end)
    }

    pub fn short_directory(&mut self, typed: bool) {
        self.add("count:1 i8count:1 parent:4");
        for _ in 0..self.rng.usize(..self.value("count").max(1)) {
            self.at += 7 + self.number(self.at, 1) + usize::from(typed);
        }
        let len = self.add("namelen:1 offset:2").value("namelen");
        self.name(len).add(if typed { "filetype:1 inumber:4" } else { "inumber:4" });
    }

    pub fn short_attributes(&mut self) {
        let len = self.add("totsize:2 count:1 -:1 namelen:1 valuelen:1 flags:1").value("namelen");
        self.name(len).add("value:1");
    }

    pub fn directory_data(&mut self, typed: bool, alone: bool) {
        self.add(DIR_HEADER).add("best0_offset:2 best0_length:2 best1_offset:2 best1_length:2 -:4 | -:4");
        let (mut at, mut end) = (self.at, self.bytes.len());
        if alone {
            let count = self.seek(end - 8).add("count:4 stale:4").value("count");
            end -= 8 + 8 * count;
            self.seek(end).pick(count, 8).add("hash:4 address:4");
        }
        let (mut entries, mut unused) = (Vec::new(), Vec::new());
        while at < end {
            let (list, len) = match self.number(at, 2) {
                0xffff => (&mut unused, self.number(at + 2, 2)),
                _ => (&mut entries, (11 + self.number(at + 8, 1) + usize::from(typed)).next_multiple_of(8)),
            };
            list.push(at..at + len);
            at += len;
        }
        if alone {
            self.seek(entries[0].start).add("dot:8").seek(entries[1].start).add("dotdot:8");
        }
        if let Some(entry) = self.rng.choice(entries) {
            let len = self.seek(entry.start).add("inumber:8 namelen:1").value("namelen");
            self.name(len).add(if typed { "filetype:1" } else { "" }).seek(entry.end - 2).add("tag:2");
        }
        if let Some(run) = self.rng.choice(unused) {
            self.seek(run.start).add("freetag:2 unused_length:2").seek(run.end - 2).add("unused_tag:2");
        }
    }

    pub fn attribute_leaf(&mut self) {
        self.add(INDEX_HEADER)
            .add("count:2 usedbytes:2 firstused:2 holes:1 -:1 free_base:2 free_size:2 -:8 | -:4");
        self.pick(self.value("count"), 8).add("hash:4 nameidx:2 flags:1");
        let is_local = self.value("flags") & 1 != 0;
        self.seek(self.value("nameidx"));
        self.add(if is_local { "valuelen:2 namelen:1" } else { "valueblk:4 valuelen:4 namelen:1" });
        self.name(self.value("namelen"));
    }
}
