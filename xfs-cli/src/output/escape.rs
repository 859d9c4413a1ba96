//! Keeping bytes from an image from acting on a terminal.

/// Control characters, and those that break a line or reorder the text around them.
pub fn is_unsafe(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Appends a name in the notation of bash's `$'...'`, so that two names never look the same.
pub fn name(out: &mut Vec<u8>, bytes: &[u8]) {
    if bytes.iter().all(|&byte| matches!(byte, b' '..=b'~') && byte != b'\\') {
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
