//! The text that lists a VMDK's extents and names its parent.
//!
//! ```text
//! # Disk DescriptorFile
//! CID=7e5b80a7
//! parentCID=ffffffff
//! RW 4194304 SPARSE "disk-s001.vmdk"
//! RW 2048 FLAT "disk-f002.vmdk" 0
//! ```

use std::io;
use std::path::PathBuf;

use super::SECTOR;
use crate::virtual_disk::image::{CONVERT, Image};

const MAX_LEN: u64 = 4 << 20;
const NO_PARENT: u32 = u32::MAX;

#[derive(Default)]
pub(super) struct Descriptor {
    /// The content ID, which changes when the disk is written to.
    pub cid: Option<u32>,
    /// What the parent's was when this disk was made.
    pub parent_cid: Option<u32>,
    pub parent: Option<PathBuf>,
    pub extents: Vec<ExtentLine>,
}

pub(super) struct ExtentLine {
    /// In bytes.
    pub len: u64,
    pub kind: ExtentKind,
}

pub(super) enum ExtentKind {
    Zero,
    Flat { file: PathBuf, start: u64 },
    Sparse { file: PathBuf },
}

/// Whether a file that starts like this is a descriptor.
pub(super) fn is_start(start: &[u8]) -> bool {
    let text = String::from_utf8_lossy(start);
    let first = lines(&text).find(|line| !is_comment(line));
    lines(&text).next().is_some_and(|line| line.starts_with("# Disk DescriptorFile"))
        || matches!(first, Some("version=1" | "version=2" | "version=3")) && text.contains("CID=")
}

/// Zeros pad the text to whole sectors.
fn lines(text: &str) -> impl Iterator<Item = &str> {
    let text = text.split_once('\0').map_or(text, |(text, _)| text);
    text.trim_start_matches('\u{feff}').lines().map(str::trim)
}

fn is_comment(line: &str) -> bool {
    line.is_empty() || line.starts_with('#')
}

impl Descriptor {
    pub fn read(image: &Image, offset: u64, len: u64) -> io::Result<Self> {
        if len > MAX_LEN {
            return Err(image.damaged(format_args!("its VMDK descriptor is longer than {MAX_LEN} bytes")));
        }
        let bytes = image.read_vec("the VMDK descriptor", offset, len)?;
        let mut descriptor = Self::default();
        for (number, line) in (1..).zip(lines(&String::from_utf8_lossy(&bytes))) {
            // To skip a line could be to drop an extent, and so to shift all that follow.
            if !is_comment(line) && descriptor.add_line(image, line)?.is_none() {
                return Err(image.damaged(format_args!("line {number} of its VMDK descriptor is malformed")));
            }
        }
        Ok(descriptor)
    }

    /// Gives `None` for a malformed line.
    fn add_line(&mut self, image: &Image, line: &str) -> io::Result<Option<()>> {
        let (before_name, name_and_rest) = line.split_once('"').unwrap_or((line, ""));
        if let Some((key, _)) = before_name.split_once('=') {
            return self.add_setting(image, key.trim(), line[key.len() + 1..].trim().trim_matches('"'));
        }
        let words: Vec<_> = before_name.split_whitespace().collect();
        let ["RW" | "RDONLY" | "NOACCESS", sectors, kind] = words[..] else { return Ok(None) };
        let bytes = |sectors: &str| sectors.parse::<u64>().ok()?.checked_mul(SECTOR);
        let file = name_and_rest.rsplit_once('"');
        let kind = match kind {
            "ZERO" => Some(ExtentKind::Zero),
            "SPARSE" => file.map(|(file, _)| ExtentKind::Sparse { file: file.into() }),
            "FLAT" | "VMFS" => file.and_then(|(file, rest)| {
                let start = rest.split_whitespace().next().map_or(Some(0), bytes)?;
                Some(ExtentKind::Flat { file: file.into(), start })
            }),
            _ => {
                return Err(image.unsupported(format_args!("it has a VMDK extent of type {kind:?}"), CONVERT));
            }
        };
        Ok(bytes(sectors).zip(kind).map(|(len, kind)| self.extents.push(ExtentLine { len, kind })))
    }

    fn add_setting(&mut self, image: &Image, key: &str, value: &str) -> io::Result<Option<()>> {
        match (key.to_ascii_lowercase().as_str(), u32::from_str_radix(value, 16)) {
            ("cid", cid) => self.cid = cid.ok(),
            ("parentcid", Ok(cid)) => self.parent_cid = (cid != NO_PARENT).then_some(cid),
            ("parentcid", Err(_)) => return Ok(None),
            ("parentfilenamehint", _) => self.parent = (!value.is_empty()).then(|| value.into()),
            ("encryption.keysafe" | "encryption.data" | "ddb.crypt.keystore", _) => {
                return Err(image.unsupported("it is an encrypted VMDK", "decrypt it with its hypervisor"));
            }
            _ => {}
        }
        Ok(Some(()))
    }
}
