//! Writing a pax archive, with holes, attributes and ACLs as GNU tar has them.
//!
//! A member is an extended header with its `length key=value` records, a ustar header, and its data.
//! Each of the three is padded to whole blocks.

mod acl;
mod records;
mod ustar;

use std::io::{self, Write};

use self::records::Records;
use self::ustar::{EntryType, Header, MAX_ID, MAX_NAME_LEN, MAX_NUMBER, put_octal, put_text};
use super::Extraction;
use super::archive::{Archive, Member, cannot_write};
use super::report::Extracted;
use crate::answer::Answer;
use crate::error::Result;
use crate::format::file_type::FileType;
use crate::monitor::Monitor;

const BLOCK: u64 = 512;
const BUFFER_BYTES: usize = 256 << 10;

impl Extraction<'_> {
    /// Writes every file to `out` as a pax archive, with holes, attributes and ACLs as GNU tar has them.
    ///
    /// What cannot be read is zeros, and makes its file [`Incomplete`](super::Incomplete). `out` needs no
    /// buffer. [`create_output`](crate::Filesystem::create_output) makes a file that is safe to write to.
    pub fn write_tar(self, mut out: impl Write, monitor: &mut Monitor<'_>) -> Result<Answer<Extracted>> {
        let mut writer = PaxWriter::new(&mut out as &mut dyn Write);
        let answer = self.archive(&mut writer, monitor)?;
        writer.finish().map_err(cannot_write)?;
        Ok(answer)
    }
}

struct PaxWriter<W: Write> {
    out: io::BufWriter<W>,
    written: u64,
    records: Records,
    name: Vec<u8>,
}

impl<W: Write> PaxWriter<W> {
    fn new(out: W) -> Self {
        let out = io::BufWriter::with_capacity(BUFFER_BYTES, out);
        Self { out, written: 0, records: Records::default(), name: Vec::new() }
    }

    /// Writes the two blocks of zeros that end an archive.
    fn finish(mut self) -> io::Result<()> {
        self.pad()?;
        self.write(&[0; 2 * BLOCK as usize])?;
        self.out.flush()
    }

    fn pad(&mut self) -> io::Result<()> {
        self.write(&[0; BLOCK as usize][..(self.written.next_multiple_of(BLOCK) - self.written) as usize])
    }

    fn write_header(&mut self, mut header: Header) -> io::Result<()> {
        self.pad()?;
        self.write(header.sealed())
    }

    fn write_records(&mut self) -> io::Result<()> {
        let (mut header, records) = (Header::new(EntryType::Extended), std::mem::take(&mut self.records));
        put_octal(&mut header.mode, 0o644);
        header.set_size(records.bytes().len() as u64);
        put_text(&mut header.name, b"PaxHeader");
        self.write_header(header)?;
        self.write(records.bytes())?;
        self.records = records.cleared();
        Ok(())
    }

    /// Fills in what fits the header, and adds a record for what does not.
    fn describe(&mut self, member: &Member<'_>, header: &mut Header) {
        let metadata = member.metadata;
        put_octal(&mut header.mode, (metadata.mode & 0o7777).into());
        put_octal(&mut header.uid, metadata.uid.min(MAX_ID).into());
        put_octal(&mut header.gid, metadata.gid.min(MAX_ID).into());
        for (key, id) in
            [("uid", metadata.uid), ("gid", metadata.gid)].into_iter().filter(|&(_, id)| id > MAX_ID)
        {
            self.records.add_number(key, id.into());
        }
        put_octal(&mut header.mtime, metadata.mtime.seconds.clamp(0, MAX_NUMBER as i64) as u64);
        self.records.add_time("mtime", metadata.mtime);
        self.records.add_time("atime", metadata.atime);
        if let Some((major, minor)) = metadata.device {
            put_octal(&mut header.devmajor, major.into());
            put_octal(&mut header.devminor, minor.into());
        }
        let link = member.hard_link.map_or(member.target, |path| &path[1..]);
        put_text(&mut header.linkname, link);
        if link.len() > MAX_NAME_LEN {
            self.records.add(b"linkpath", link);
        }
        if member.hard_link.is_none() {
            member.xattrs.iter().for_each(|xattr| self.records.add_xattr(xattr));
        }
    }
}

impl<W: Write> Archive for PaxWriter<W> {
    fn start(&mut self, member: &Member<'_>) -> io::Result<()> {
        let kind = entry_type(member)?;
        let mut header = Header::new(kind);
        self.describe(member, &mut header);

        self.name.clear();
        self.name.extend_from_slice(member.path.get(1..).unwrap_or(b"."));
        self.name.extend((kind == EntryType::Directory).then_some(b'/'));
        let stored: u64 = member.data.iter().map(|range| range.end - range.start).sum();
        let mut map = Vec::new();
        if kind == EntryType::Regular && stored < member.metadata.size {
            // Format 1.0 of sparse files. A tar that does not know it unpacks the packed form, under another name.
            self.records.add(b"GNU.sparse.major", b"1");
            self.records.add(b"GNU.sparse.minor", b"0");
            self.records.add(b"GNU.sparse.name", &self.name);
            self.records.add_number("GNU.sparse.realsize", member.metadata.size);
            self.name = format!("GNUSparseFile.0/{}", member.metadata.ino).into();
            map = sparse_map(member);
        } else {
            if self.name.len() > MAX_NAME_LEN {
                self.records.add(b"path", &self.name);
            }
            if stored > MAX_NUMBER {
                self.records.add_number("size", stored);
            }
        }
        put_text(&mut header.name, &self.name);
        header.set_size(map.len() as u64 + stored);
        self.write_records()?;
        self.write_header(header)?;
        self.write(&map)
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.written += bytes.len() as u64;
        self.out.write_all(bytes)
    }
}

fn entry_type(member: &Member<'_>) -> io::Result<EntryType> {
    Ok(match member.metadata.file_type {
        FileType::Socket => return Err(io::Error::new(io::ErrorKind::Unsupported, "tar has no sockets")),
        _ if member.hard_link.is_some() => EntryType::HardLink,
        FileType::File => EntryType::Regular,
        FileType::Dir => EntryType::Directory,
        FileType::Symlink => EntryType::Symlink,
        FileType::Char => EntryType::Char,
        FileType::Block => EntryType::Block,
        FileType::Fifo => EntryType::Fifo,
    })
}

/// The number of ranges, then each one's offset and length, a number a line. An empty one marks the file's end.
fn sparse_map(member: &Member<'_>) -> Vec<u8> {
    let size = member.metadata.size;
    let ranges = member.data.iter().cloned().chain(std::iter::once(size..size));
    let lines: String =
        ranges.map(|range| format!("{}\n{}\n", range.start, range.end - range.start)).collect();
    let mut map = format!("{}\n{lines}", member.data.len() + 1).into_bytes();
    map.resize(map.len().next_multiple_of(BLOCK as usize), 0);
    map
}
