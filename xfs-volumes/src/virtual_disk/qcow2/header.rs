//! The first cluster of a qcow2 image: the header, its extensions, and the backing file's name.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use zerocopy::big_endian::{U32, U64};
use zerocopy::{FromBytes, IntoBytes};

use super::MAGIC;
use crate::virtual_disk::compressed::Codec;
use crate::virtual_disk::image::{CONVERT, Image, Table};

/// What every version has of QEMU's `QCowHeader`.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Version2 {
    magic: [u8; 4],
    version: U32,
    backing_file_offset: U64,
    backing_file_size: U32,
    cluster_bits: U32,
    size: U64,
    crypt_method: U32,
    l1_size: U32,
    l1_table_offset: U64,
    /// Reading the current state needs neither.
    refcounts_and_snapshots: [u8; 24],
}

/// What follows in version 3. A longer header goes on with the compression type.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Version3 {
    incompatible_features: U64,
    compatible_features: U64,
    autoclear_features: U64,
    refcount_order: U32,
    header_length: U32,
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Extension {
    kind: U32,
    len: U32,
}

const VERSION_2_LEN: u64 = size_of::<Version2>() as u64;
const VERSION_3_LEN: u64 = VERSION_2_LEN + size_of::<Version3>() as u64;

/// Only the reference counts are out of date.
const DIRTY: u64 = 1 << 0;
const CORRUPT: u64 = 1 << 1;
const DATA_FILE: u64 = 1 << 2;
const COMPRESSION_TYPE: u64 = 1 << 3;
const EXTENDED_L2: u64 = 1 << 4;

const END_OF_EXTENSIONS: u32 = 0;
const BACKING_FORMAT: u32 = 0xe279_2aca;
const DATA_FILE_NAME: u32 = 0x4441_5441;

const MAX_NAME: u64 = 1023;
const MAX_EXTENSIONS: usize = 256;

pub(super) struct Header {
    pub size: u64,
    pub cluster_bits: u32,
    pub l1: Table,
    pub codec: Codec,
    pub has_zero_clusters: bool,
    pub has_subclusters: bool,
    pub is_marked_corrupt: bool,
    pub backing_file: Option<PathBuf>,
    pub backing_format: Option<String>,
    pub data_file: Option<PathBuf>,
}

impl Header {
    pub fn read(image: &Image) -> io::Result<Self> {
        let raw: Version2 = image.read_struct("the qcow2 header", 0)?;
        if raw.magic != MAGIC {
            return Err(image.damaged("it does not start with a qcow2 header"));
        }
        let (features, header_len) = match raw.version.get() {
            2 => (0, VERSION_2_LEN),
            3 => {
                let more: Version3 = image.read_struct("the qcow2 header", VERSION_2_LEN)?;
                (more.incompatible_features.get(), more.header_length.get().into())
            }
            version => return Err(image.unsupported(format_args!("it is qcow version {version}"), CONVERT)),
        };
        if raw.crypt_method != 0 {
            let way_on = "decrypt it with `qemu-img convert --object secret,... --image-opts -O raw`";
            return Err(image.unsupported("it is an encrypted qcow2 image", way_on));
        }
        let unknown = features & !(DIRTY | CORRUPT | DATA_FILE | COMPRESSION_TYPE | EXTENDED_L2);
        if unknown != 0 {
            let what = format_args!("it uses qcow2's incompatible feature bit {}", unknown.trailing_zeros());
            return Err(image.unsupported(what, CONVERT));
        }

        let (cluster_bits, has_subclusters) = (raw.cluster_bits.get(), features & EXTENDED_L2 != 0);
        if !(if has_subclusters { 14 } else { 9 }..=21).contains(&cluster_bits) {
            return Err(image.damaged(format_args!("clusters of 2^{cluster_bits} bytes are impossible")));
        }
        let cluster_size = 1 << cluster_bits;
        if raw.version == 3 && !(VERSION_3_LEN..=cluster_size).contains(&header_len) {
            return Err(image.damaged(format_args!("a header of {header_len} bytes is impossible")));
        }

        let (name_offset, name_len) = (raw.backing_file_offset.get(), raw.backing_file_size.get().into());
        let has_backing = name_offset != 0 && name_len != 0;
        // Old images have the name directly behind the header, with no end marker before it.
        let end = if name_offset == 0 { cluster_size } else { name_offset.min(cluster_size) };
        let [backing_format, data_file] = read_extensions(image, header_len, end)?;
        if features & DATA_FILE != 0 && data_file.is_none() {
            return Err(image.unsupported("its data is in a file that it does not name", CONVERT));
        }
        let (offset, entries) = (raw.l1_table_offset.get(), raw.l1_size.get().into());
        Ok(Self {
            size: raw.size.get(),
            cluster_bits,
            l1: Table { what: "the L1 table", offset, entries },
            codec: read_codec(image, features, header_len)?,
            has_zero_clusters: raw.version == 3,
            has_subclusters,
            is_marked_corrupt: features & CORRUPT != 0,
            backing_file: has_backing.then(|| read_name(image, name_offset, name_len)).transpose()?,
            backing_format: backing_format.map(|name| name.to_string_lossy().into_owned()),
            data_file: data_file.filter(|_| features & DATA_FILE != 0),
        })
    }
}

fn read_codec(image: &Image, features: u64, header_len: u64) -> io::Result<Codec> {
    let has_field = header_len > VERSION_3_LEN;
    let kind: u8 = if has_field { image.read_struct("the qcow2 header", VERSION_3_LEN)? } else { 0 };
    match (kind, features & COMPRESSION_TYPE != 0) {
        (0, false) => Ok(Codec::Deflate),
        (1, true) => Ok(Codec::Zstd),
        (0 | 1, _) => Err(image.damaged("its compression type contradicts its feature bits")),
        _ => Err(image.unsupported(format_args!("it uses compression type {kind}"), CONVERT)),
    }
}

/// The backing file's format and the data file's name. Any other extension may be ignored.
fn read_extensions(image: &Image, mut offset: u64, end: u64) -> io::Result<[Option<PathBuf>; 2]> {
    let (mut backing_format, mut data_file) = (None, None);
    for _ in 0..MAX_EXTENSIONS {
        let extension: Option<Extension> =
            (offset < end).then(|| image.read_struct("a header extension", offset)).transpose()?;
        let Some(extension) = extension.filter(|extension| extension.kind != END_OF_EXTENSIONS) else {
            return Ok([backing_format, data_file]);
        };
        let (start, len) = (offset + size_of::<Extension>() as u64, u64::from(extension.len.get()));
        if start + len > end {
            return Err(image.damaged(format_args!("the header extension at byte {offset} is too long")));
        }
        match extension.kind.get() {
            BACKING_FORMAT => backing_format = Some(read_name(image, start, len)?),
            DATA_FILE_NAME => data_file = Some(read_name(image, start, len)?),
            _ => {}
        }
        offset = start + len.next_multiple_of(8);
    }
    Err(image.damaged(format_args!("it has {MAX_EXTENSIONS} header extensions or more")))
}

fn read_name(image: &Image, offset: u64, len: u64) -> io::Result<PathBuf> {
    if len > MAX_NAME {
        return Err(image.damaged(format_args!("the name at byte {offset} is longer than {MAX_NAME} bytes")));
    }
    Ok(OsStr::from_bytes(&image.read_vec("a name", offset, len)?).into())
}
