//! Keeping bytes from an image from acting on a terminal.

/// Control characters, and those that break a line or reorder the text around them.
pub fn is_unsafe(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Whether all of `bytes` are printable ASCII other than `\` and `"`, which no form of output escapes.
///
/// `ls -R` asks this of every path. Without an early exit the loop takes 16 bytes a step.
#[inline]
pub fn is_plain(bytes: &[u8]) -> bool {
    let is_special = |byte: u8| !(b' '..=b'~').contains(&byte) | (byte == b'\\') | (byte == b'"');
    let any_special = |bytes: &[u8]| bytes.iter().fold(false, |found, &byte| found | is_special(byte));
    match bytes.last_chunk::<16>() {
        Some(last) => !any_special(last) && bytes.as_chunks::<16>().0.iter().all(|chunk| !any_special(chunk)),
        None => !any_special(bytes),
    }
}

/// Appends a name in the notation of bash's `$'...'`, so that two names never look the same.
pub fn name(out: &mut Vec<u8>, bytes: &[u8]) {
    if is_plain(bytes) {
        return out.extend_from_slice(bytes);
    }
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            push(out, character, is_unsafe(character) || character == '\\');
        }
        out.extend(chunk.invalid().escape_ascii());
    }
}

/// Appends a message that may quote names. Its line breaks stay, indented so that none can pass for a new message.
pub fn message(out: &mut Vec<u8>, text: &str) {
    if is_plain(text.as_bytes()) {
        return out.extend_from_slice(text.as_bytes());
    }
    for character in text.chars() {
        match character {
            '\n' => out.extend_from_slice(b"\n  "),
            _ => push(out, character, is_unsafe(character)),
        }
    }
}

fn push(out: &mut Vec<u8>, character: char, escaped: bool) {
    let mut utf8 = [0; 4];
    let bytes = character.encode_utf8(&mut utf8).as_bytes();
    if escaped { out.extend(bytes.escape_ascii()) } else { out.extend_from_slice(bytes) }
}
