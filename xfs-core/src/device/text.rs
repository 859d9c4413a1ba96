//! Splitting a map file or a badblocks list into lines and words, in any encoding and with any line ending
//! that an editor or a shell may have saved it in.

use crate::error::{Error, ErrorKind, Result};

/// Calls `parse` with the words of each line that has any, comments left out.
///
/// `parse` fails with what it expected; the error adds the line's number and text.
pub(super) fn for_each_line(
    contents: &[u8],
    mut parse: impl FnMut(&[&str]) -> Result<(), &'static str>,
) -> Result<()> {
    // Joining files leaves byte-order marks in the middle, and DOS ends a file with Ctrl-Z.
    let is_blank = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\x1a');
    let text = decode(contents);
    let line_end = if text.contains('\n') { '\n' } else { '\r' };
    let mut words = Vec::new();
    for (line, number) in text.split(line_end).zip(1u64..) {
        // A lone carriage return ends a comment, so that it cannot hide the line after it.
        for part in line.split('\r') {
            let part = part.split('#').next().unwrap_or_default().trim_matches(is_blank);
            words.clear();
            words.extend(part.split(is_blank).filter(|word| !word.is_empty()));
            if !words.is_empty() {
                parse(&words).map_err(|expected| senseless(number, part, expected))?;
            }
        }
    }
    Ok(())
}

fn senseless(number: u64, line: &str, expected: &str) -> Error {
    let shown: String = line.chars().take(60).collect();
    let more = if shown.len() < line.len() { "..." } else { "" };
    Error::new(ErrorKind::InvalidInput, format_args!("line {number}"))
        .comparing(expected, format_args!("{shown:?}{more}"))
}

/// Only ASCII carries meaning in these files, so a comment in some other code page does no harm.
pub(super) fn decode(contents: &[u8]) -> String {
    // Without a byte-order mark, the zeros around the first character give the encoding away.
    let (width, big_endian) = match contents {
        [0xff, 0xfe, 0, 0, ..] | [1..=0x7f, 0, 0, 0, ..] => (4, false),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0x7f, ..] => (4, true),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => (2, false),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => (2, true),
        _ => return String::from_utf8_lossy(contents).into_owned(),
    };
    let append = |code: u32, byte: &u8| code << 8 | u32::from(*byte);
    let character = |unit: &[u8]| {
        let code = if big_endian { unit.iter().fold(0, append) } else { unit.iter().rfold(0, append) };
        char::from_u32(code).filter(|_| unit.len() == width).unwrap_or(char::REPLACEMENT_CHARACTER)
    };
    contents.chunks(width).map(character).collect()
}
