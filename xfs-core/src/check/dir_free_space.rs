//! Where a directory keeps track of unused space: in each block, and in a table of all blocks.
//!
//! These are the `bestfree` array of `struct xfs_dir3_data_hdr`, and the `bests` of a leaf or of a free-
//! index block. `directory` calls this with the unused runs that it has seen.

use std::ops::Range;

use super::code::Code;
use super::differences::{differences, or_none};
use super::findings::Findings;
use crate::addr::FileBlock;
use crate::error::{Error, Place, Result, Structure, expect_eq, expect_within};
use crate::format::bytes::{Be16, Be32, array, magic, view};
use crate::format::dabtree::{DaBlock, HashEntry};
use crate::format::dir::{ALIGNMENT, BestFree, DirHeader, SECTION_BYTES};
use crate::format::inode::Fork;
use crate::fs::Inode;

/// Stands in the table for a block that does not exist.
const NO_BLOCK: u16 = u16::MAX;

/// A block of entries, and its longest run of unused bytes.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct BlockSpace {
    pub number: u64,
    pub longest: usize,
}

/// A block's header names its three longest unused runs, the longest first.
pub(super) fn check_block(best: &[BestFree; 3], unused: &[Range<usize>]) -> Result<()> {
    if let Some(pair) = unused.windows(2).find(|pair| pair[0].end == pair[1].start) {
        return Err(Error::damaged(format_args!("unused runs that meet at byte {}", pair[0].end), 1, 2));
    }
    let mut rest = unused.to_vec();
    for named in best {
        let (offset, len) = (usize::from(named.offset.get()), usize::from(named.length.get()));
        let longest = rest.iter().max_by_key(|run| (run.len(), run.start == offset)).cloned().unwrap_or(0..0);
        if longest != (offset..offset + len) {
            let expected = format_args!("{}+{}", longest.start, longest.len());
            return Err(Error::damaged(
                "one of the longest unused runs",
                expected,
                format_args!("{offset}+{len}"),
            ));
        }
        rest.retain(|run| *run != longest);
    }
    Ok(())
}

/// A directory with one leaf keeps the table at the end of it, before the table's length.
pub(super) fn check_leaf_table(
    leaf: &DaBlock<'_>,
    spaces: &[BlockSpace],
    place: Place,
    findings: &mut Findings,
) -> Result<()> {
    let tail_at = leaf.bytes.len() - size_of::<Be32>();
    let count = view::<Be32>(leaf.bytes, tail_at)?.get() as usize;
    let entries_end = leaf.entries_at(size_of::<[Be16; 2]>()) + leaf.count * size_of::<HashEntry>();
    let room = tail_at.saturating_sub(entries_end) / size_of::<Be16>();
    expect_within("length of the free-space table", 1, room, count)?;
    expect_eq(
        "length of the free-space table",
        spaces.last().map_or(0, |last| last.number + 1),
        count as u64,
    )?;
    let table = array(leaf.bytes, tail_at - count * size_of::<Be16>(), count)?;
    compare(spaces, &listed(table, 0).collect::<Vec<_>>(), place, findings);
    Ok(())
}

/// A larger directory keeps the table in blocks of its own, which lie at `offsets`.
pub(super) fn check_index(
    dir: &Inode<'_>,
    offsets: impl Iterator<Item = FileBlock>,
    spaces: &[BlockSpace],
    findings: &mut Findings,
) -> Result<()> {
    let geometry = dir.geometry();
    let (mut found, mut buffer) = (Vec::new(), Vec::new());
    for offset in offsets {
        let source =
            dir.read_metadata(Structure::Directory, Fork::Data, (offset, geometry.dir_blocks), &mut buffer)?;
        let mut read = || {
            let header_end =
                DirHeader::verify(&buffer, (magic(b"XD2F"), magic(b"XDF3")), source.origin, geometry)?;
            if geometry.is_v5() {
                findings.written_at(view::<DirHeader>(&buffer, 0)?.lsn.get(), source.place);
            }
            let [first, valid, used] =
                view::<[Be32; 3]>(&buffer, header_end)?.map(|field| u64::from(field.get()));
            let table_at = (header_end + size_of::<[Be32; 3]>()).next_multiple_of(ALIGNMENT);
            let capacity = ((buffer.len() - table_at) / size_of::<Be16>()) as u64;
            let number =
                (offset.0 - 2 * (SECTION_BYTES >> geometry.block_log)) / u64::from(geometry.dir_blocks);
            expect_eq("first block of a free-space table", number * capacity, first)?;
            expect_within("length of a free-space table", 0, capacity, valid)?;
            let before = found.len();
            found.extend(listed(array(&buffer, table_at, valid as usize)?, first));
            expect_eq("blocks in a free-space table", (found.len() - before) as u64, used)
        };
        read().map_err(|error| error.at(source.place))?;
    }
    compare(spaces, &found, dir.place(Structure::Directory), findings);
    Ok(())
}

fn listed(table: &[Be16], first: u64) -> impl Iterator<Item = BlockSpace> {
    let present = table.iter().zip(first..).filter(|(longest, _)| longest.get() != NO_BLOCK);
    present.map(|(longest, number)| BlockSpace { number, longest: longest.get().into() })
}

fn compare(expected: &[BlockSpace], found: &[BlockSpace], place: Place, findings: &mut Findings) {
    if let Some((expected, found)) = differences(expected, found, |space| space.number).next() {
        let number = expected.or(found).map_or(0, |space| space.number);
        let [expected, found] =
            [expected, found].map(|side| or_none(side, |space| space.longest.to_string()));
        let error =
            Error::damaged(format_args!("longest unused run in directory block {number}"), expected, found);
        findings.add(Code::DirectoryFreeSpace, error.at(place));
    }
}
