//! Swap files, to which the kernel will not swap once they share a block.
//!
//! The first page is `union swap_header`: a version after 1024 bytes for a boot loader, and a signature
//! in the last ten bytes. The page is that of the machine which ran `mkswap`, which may not be ours.

use crate::error::Result;
use crate::fs::Inode;

const VERSION_AT: u64 = 1024;
/// `mkswap` makes nothing smaller.
const MIN_PAGES: u64 = 10;
/// From 4 KiB to 256 KiB.
const PAGE_LOGS: std::ops::RangeInclusive<u32> = 12..=18;
/// The others replace the first while the file holds a hibernated system.
const SIGNATURES: [&[u8]; 5] = [b"SWAPSPACE2", b"S1SUSPEND", b"S2SUSPEND", b"ULSUSPEND", b"LINHIB0001"];

pub(super) fn is_swap_file(file: &Inode<'_>) -> Result<bool> {
    let mut pages =
        PAGE_LOGS.map(|log| 1 << log).take_while(|page| file.size() >= MIN_PAGES * page).peekable();
    if pages.peek().is_none() {
        return Ok(false);
    }
    // This spares nearly every other file the rest of the reads.
    let mut version = [0; 4];
    file.read_at(&mut version, VERSION_AT)?;
    if !matches!(version, [1, 0, 0, 0] | [0, 0, 0, 1]) {
        return Ok(false);
    }
    for page in pages {
        let mut signature = [0; 10];
        file.read_at(&mut signature, page - 10)?;
        if SIGNATURES.iter().any(|known| signature.starts_with(known)) {
            return Ok(true);
        }
    }
    Ok(false)
}
