//! Writing a pax archive, with holes, attributes and ACLs as GNU tar has them.
//!
//! A member is an extended header with its `length key=value` records, a ustar header, and its data.
//! Each of the three is padded to whole blocks.

mod acl;
mod records;

use std::io::{self, Write};

use tar::{EntryType, Header};
use xfs_core::{Archive, FileType, Member};

use self::records::Records;

const BLOCK: u64 = 512;
const BUFFER_BYTES: usize = 256 << 10;
/// What a ustar header has room for.
const MAX_NAME_LEN: usize = 100;
const MAX_ID: u32 = 0o7777777;
const MAX_NUMBER: u64 = 0o77777777777;

pub struct PaxWriter<W: Write> {
    out: io::BufWriter<W>,
    written: u64,
    records: Records,
    name: Vec<u8>,
}

impl<W: Write> PaxWriter<W> {
    pub fn new(out: W) -> Self {
        let out = io::BufWriter::with_capacity(BUFFER_BYTES, out);
        Self { out, written: 0, records: Records::default(), name: Vec::new() }
    }

    /// Writes the two blocks of zeros that end an archive.
    pub fn finish(mut self) -> io::Result<()> {
        self.pad()?;
        self.write(&[0; 2 * BLOCK as usize])?;
        self.out.flush()
    }

    fn pad(&mut self) -> io::Result<()> {
        self.write(&[0; BLOCK as usize][..(self.written.next_multiple_of(BLOCK) - self.written) as usize])
    }

    fn write_header(&mut self, mut header: Header) -> io::Result<()> {
        header.set_cksum();
        self.pad()?;
        self.write(header.as_bytes())
    }

    fn write_records(&mut self) -> io::Result<()> {
        let (mut header, records) = (Header::new_ustar(), std::mem::take(&mut self.records));
        header.set_entry_type(EntryType::XHeader);
        header.set_mode(0o644);
        header.set_size(records.bytes().len() as u64);
        put(&mut header.as_old_mut().name, b"PaxHeader");
        self.write_header(header)?;
        self.write(records.bytes())?;
        self.records = records.cleared();
        Ok(())
    }

    /// Fills in what fits the header, and adds a record for what does not.
    fn describe(&mut self, member: &Member<'_>, header: &mut Header) -> io::Result<()> {
        let metadata = member.metadata;
        header.set_mode(metadata.mode & 0o7777);
        header.set_uid(metadata.uid.min(MAX_ID).into());
        header.set_gid(metadata.gid.min(MAX_ID).into());
        for (key, id) in
            [("uid", metadata.uid), ("gid", metadata.gid)].into_iter().filter(|&(_, id)| id > MAX_ID)
        {
            self.records.add_number(key, id.into());
        }
        header.set_mtime(metadata.mtime.seconds.clamp(0, MAX_NUMBER as i64) as u64);
        self.records.add_time("mtime", metadata.mtime);
        self.records.add_time("atime", metadata.atime);
        if let Some((major, minor)) = metadata.device {
            header.set_device_major(major)?;
            header.set_device_minor(minor)?;
        }
        let link = member.hard_link.map_or(member.target, |path| &path[1..]);
        put(&mut header.as_old_mut().linkname, link);
        if link.len() > MAX_NAME_LEN {
            self.records.add(b"linkpath", link);
        }
        if member.hard_link.is_none() {
            member.xattrs.iter().for_each(|xattr| self.records.add_xattr(xattr));
        }
        Ok(())
    }
}

impl<W: Write> Archive for PaxWriter<W> {
    fn start(&mut self, member: &Member<'_>) -> io::Result<()> {
        let (kind, mut header) = (entry_type(member)?, Header::new_ustar());
        header.set_entry_type(kind);
        self.describe(member, &mut header)?;

        self.name.clear();
        self.name.extend_from_slice(member.path.get(1..).unwrap_or(b"."));
        self.name.extend(kind.is_dir().then_some(b'/'));
        let stored: u64 = member.data.iter().map(|range| range.end - range.start).sum();
        let mut map = Vec::new();
        if kind.is_file() && stored < member.metadata.size {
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
        put(&mut header.as_old_mut().name, &self.name);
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
        _ if member.hard_link.is_some() => EntryType::Link,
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

/// As much of `text` as the field holds.
fn put(field: &mut [u8], text: &[u8]) {
    let len = text.len().min(field.len());
    field[..len].copy_from_slice(&text[..len]);
}
