//! Parsing the lists of bad places that GNU ddrescue and badblocks write. They say which bytes to find the
//! owners of, and which bytes of a rescued copy are not to be believed.

use std::ops::Range;
use std::path::Path;

use super::ranges::ByteRanges;
use super::rescue_command::RescueCommand;
use super::text::{decode, for_each_line};
use crate::error::{Error, ErrorKind, Result};

/// The bytes that a GNU ddrescue map file lists with any status but rescued (`+`).
///
/// They count from the start of the copy: where the map's header shows that ddrescue ran with `-i`
/// and `-o`, they are moved as the data was. [`RescueMap`] also has them as the disk counts.
///
/// The file may have been edited: lines can be missing, unsorted or overlapping, in UTF-8 or
/// UTF-16 with any line ending. Bytes that no line covers count as rescued, and bytes listed both
/// ways as lost. A line that makes no sense is [`ErrorKind::InvalidInput`], named by its number.
///
/// ```
/// let map = b"0x0 + 1\n0x0 0x1000 +\n0x1000 0x200 -\n0x1200 0x200 ?\n";
/// assert_eq!(xfs_core::parse_ddrescue(map)?.as_slice(), [0x1000..0x1400]);
/// # Ok::<(), xfs_core::Error>(())
/// ```
pub fn parse_ddrescue(contents: &[u8]) -> Result<ByteRanges> {
    Ok(RescueMap::parse(contents)?.lost_in_copy())
}

/// A GNU ddrescue map file: what was not rescued from a disk, and where the copy of that disk lies.
#[derive(Clone, Debug)]
pub struct RescueMap {
    lost: ByteRanges,
    source_size: u64,
    command: RescueCommand,
}

impl RescueMap {
    /// Reads a map, as [`parse_ddrescue`] describes.
    pub fn parse(contents: &[u8]) -> Result<Self> {
        let (lost, source_size) = parse_blocks(contents)?;
        Ok(Self { lost, source_size, command: RescueCommand::find(&decode(contents))? })
    }

    /// The bytes of the disk that were not rescued.
    pub fn lost_in_source(&self) -> &ByteRanges {
        &self.lost
    }

    /// The same bytes where the copy would have them. Those that would lie before its start are left out.
    pub fn lost_in_copy(&self) -> ByteRanges {
        let moved = |byte: u64| (i128::from(byte) + self.shift()).clamp(0, u64::MAX.into()) as u64;
        self.lost.as_slice().iter().map(|&Range { start, end }| moved(start)..moved(end)).collect()
    }

    /// How much later a byte lies in the copy than in the disk: ddrescue's `-o` less its `-i`.
    pub fn shift(&self) -> i128 {
        self.command.shift
    }

    /// Where the map's last line ends, which is the size of the disk in a map that ddrescue wrote.
    pub fn source_size(&self) -> u64 {
        self.source_size
    }

    /// What the header calls the copy. Of a path with spaces, only the last word is known.
    pub fn copy_path(&self) -> Option<&Path> {
        self.command.copy.as_deref().map(Path::new)
    }
}

/// The bytes that are not rescued, and the end of all that are listed.
fn parse_blocks(contents: &[u8]) -> Result<(ByteRanges, u64)> {
    const BLOCK: &str = "a position, a size and a status (one of + - * / ?)";
    let is_phase = |word: &str| matches!(word, "?" | "*" | "/" | "-" | "F" | "G" | "+");
    let (mut lost, mut listed_end) = (Vec::new(), 0);
    let (mut has_status_line, mut has_blocks) = (false, false);
    for_each_line(contents, |words| {
        let position = c_integer(words[0]).ok_or(BLOCK)?;
        match words[1..] {
            // Old versions write no pass. Further down, that would be a block without its size.
            [phase] if is_phase(phase) && !has_status_line && !has_blocks => has_status_line = true,
            [phase, pass] if is_phase(phase) && !has_status_line && digits(pass, 10).is_some() => {
                has_status_line = true;
            }
            [size, status @ ("+" | "-" | "*" | "/" | "?")] => {
                let size = c_integer(size).ok_or(BLOCK)?;
                let end = position.checked_add(size).ok_or("a range that ends below byte 2^64")?;
                (has_blocks, listed_end) = (true, end.max(listed_end));
                if status != "+" {
                    lost.push(position..end);
                }
            }
            _ => return Err(BLOCK),
        }
        Ok(())
    })?;
    if !has_blocks {
        // Calling this "nothing is damaged" would hide a map that was never saved.
        return Err(Error::new(ErrorKind::InvalidInput, "the map lists no blocks, rescued or not"));
    }
    Ok((lost.into_iter().collect(), listed_end))
}

/// The bytes in a list that `badblocks` wrote: a block number, or `FIRST-LAST`, on each line.
///
/// The list does not record its `block_size`, which is 1024 unless `badblocks` ran with `-b`.
/// Encodings, comments and errors are as for [`parse_ddrescue`]. An empty list is an empty set.
pub fn parse_badblocks(contents: &[u8], block_size: u64) -> Result<ByteRanges> {
    const BLOCK: &str = "one block number";
    if block_size == 0 {
        return Err(Error::new(ErrorKind::InvalidInput, "the block size of a badblocks list cannot be 0"));
    }
    let mut bad = Vec::new();
    for_each_line(contents, |words| {
        let [word] = words else { return Err(BLOCK) };
        let (first, last) = word.split_once('-').unwrap_or((word, word));
        // Unlike ddrescue, the e2fsprogs tools read a leading zero as decimal.
        let [first, last] = [first, last].map(|word| hexadecimal(word).or_else(|| digits(word, 10)));
        let (first, last) = first.zip(last).ok_or(BLOCK)?;
        if last < first {
            return Err("a range with its lower block first");
        }
        let end = last.checked_add(1).and_then(|end| end.checked_mul(block_size));
        let end = end.ok_or("a block that ends below byte 2^64")?;
        bad.push(first * block_size..end);
        Ok(())
    })?;
    Ok(bad.into_iter().collect())
}

/// Hexadecimal, octal or decimal, as ddrescue reads its own maps.
fn c_integer(word: &str) -> Option<u64> {
    hexadecimal(word).or_else(|| digits(word, if word.starts_with('0') { 8 } else { 10 }))
}

fn hexadecimal(word: &str) -> Option<u64> {
    digits(word.strip_prefix("0x").or_else(|| word.strip_prefix("0X"))?, 16)
}

fn digits(word: &str, radix: u32) -> Option<u64> {
    u64::from_str_radix(word, radix).ok().filter(|_| !word.starts_with('+'))
}
