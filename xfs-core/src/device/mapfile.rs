//! Parsing the lists of bad places that GNU ddrescue and badblocks write. They say which bytes to find the
//! owners of, and which bytes of a rescued copy are not to be believed.

use std::ops::Range;
use std::path::Path;

use super::file::open_image;
use super::ranges::ByteRanges;
use super::rescue_command::RescueCommand;
use super::text::{decode, for_each_line};
use crate::answer::{Answer, Caveats, WarningKind};
use crate::error::{Error, ErrorKind, Result};

/// The bytes that a GNU ddrescue map file lists with any status but rescued (`+`).
///
/// They count from the start of the copy: where the map's header shows that ddrescue ran with `-i`
/// and `-o`, they are moved as the data was. For the disk itself, see [`parse_ddrescue_for`].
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

/// The same for `image`, which may be the copy or the failing disk itself.
///
/// The two differ only if the map's header shows `-i` or `-o`. Then `image` is taken for the disk if it has
/// that size and is not named like the copy, and a warning tells which it was taken for.
pub fn parse_ddrescue_for(contents: &[u8], image: impl AsRef<Path>) -> Result<Answer<ByteRanges>> {
    let (map, mut caveats) = (RescueMap::parse(contents)?, Caveats::default());
    let shift = map.command.shift;
    if shift == 0 {
        return Ok(Answer::new(map.lost, caveats));
    }
    let (lost, taken_for) = match map.is_source(image.as_ref()) {
        true => (map.lost, "the disk itself, whose size it has"),
        false => (map.lost_in_copy(), "that copy"),
    };
    let (distance, direction) = (shift.abs(), if shift < 0 { "earlier" } else { "later" });
    let message = format_args!(
        "by the map's header, the copy has everything {distance} bytes {direction} than the disk; \
         the image is taken for {taken_for}"
    );
    caveats.warn(WarningKind::ShiftedMap, message);
    Ok(Answer::new(lost, caveats))
}

/// A map file for `ddrescue --domain-mapfile` that has it copy only `wanted`, such as the
/// [`used_bytes`](crate::Filesystem::used_bytes).
pub fn format_ddrescue_domain(wanted: &ByteRanges) -> String {
    let mut map = String::from(
        "# Domain mapfile. Created by xfslens\n\
         # current_pos  current_status  current_pass\n\
         0x00000000     ?               1\n\
         #      pos        size  status\n",
    );
    // The domain is what a map marks as finished, with `+`. Its lines leave no gaps.
    let mut position = 0;
    for range in wanted.as_slice() {
        for (Range { start, end }, status) in [(position..range.start, '?'), (range.clone(), '+')] {
            if start < end {
                map += &format!("0x{start:08X}  0x{:08X}  {status}\n", end - start);
            }
        }
        position = range.end;
    }
    map
}

/// A GNU ddrescue map file: what was not rescued from a disk, and where the copy of that disk lies.
struct RescueMap {
    /// Counted in the disk.
    lost: ByteRanges,
    /// Where the last line ends, which is the size of the disk in a map that ddrescue wrote.
    source_size: u64,
    command: RescueCommand,
}

impl RescueMap {
    fn parse(contents: &[u8]) -> Result<Self> {
        let (lost, source_size) = parse_blocks(contents)?;
        Ok(Self { lost, source_size, command: RescueCommand::find(&decode(contents))? })
    }

    /// The lost bytes where the copy would have them. Those that would lie before its start are left out.
    fn lost_in_copy(&self) -> ByteRanges {
        let moved = |byte: u64| (i128::from(byte) + self.command.shift).clamp(0, u64::MAX.into()) as u64;
        self.lost.as_slice().iter().map(|&Range { start, end }| moved(start)..moved(end)).collect()
    }

    /// Whether `image` is the disk that was read, and not the copy.
    fn is_source(&self, image: &Path) -> bool {
        let size = open_image(image).ok().and_then(|image| image.size().ok());
        let copy_name = self.command.copy.as_deref().and_then(|copy| Path::new(copy).file_name());
        size == Some(self.source_size) && copy_name != image.file_name()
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
