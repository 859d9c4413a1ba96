//! Values as JSON, appended straight to the output buffer: dumps have millions of rows.

use super::escape;
use super::value::{Field, Value};

#[inline]
pub fn object(out: &mut Vec<u8>, fields: &[Field<'_>]) {
    let present = fields.iter().filter(|(_, value)| !matches!(value, Value::Absent));
    sequence(out, b"{}", present, |out, (name, field)| {
        out.push(b'"');
        out.extend_from_slice(name.as_bytes());
        out.extend_from_slice(b"\":");
        value(out, field);
    });
}

fn value(out: &mut Vec<u8>, value: &Value<'_>) {
    match value {
        Value::Absent | Value::Null => out.extend_from_slice(b"null"),
        Value::Bool(flag) => out.extend_from_slice(if *flag { b"true" } else { b"false" }),
        Value::Number(number) | Value::Size(number) => integer(out, *number),
        Value::Signed(number) => integer(out, *number),
        Value::Text(text) if escape::is_plain(text.as_bytes()) => plain_string(out, text.as_bytes()),
        Value::Bytes(bytes) if escape::is_plain(bytes) => plain_string(out, bytes),
        Value::Text(text) => string(out, text),
        Value::Bytes(bytes) => match str::from_utf8(bytes) {
            Ok(text) => string(out, text),
            Err(_) => sequence(out, b"[]", bytes.iter().copied(), integer),
        },
        Value::List(items) => sequence(out, b"[]", items, self::value),
        Value::Object(fields) => object(out, fields),
    }
}

#[inline]
fn sequence<T>(
    out: &mut Vec<u8>,
    brackets: &[u8; 2],
    items: impl IntoIterator<Item = T>,
    write: impl Fn(&mut Vec<u8>, T),
) {
    out.push(brackets[0]);
    for (index, item) in items.into_iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        write(out, item);
    }
    out.push(brackets[1]);
}

#[inline]
pub(super) fn integer(out: &mut Vec<u8>, number: impl itoa::Integer) {
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

#[inline]
fn plain_string(out: &mut Vec<u8>, text: &[u8]) {
    out.push(b'"');
    out.extend_from_slice(text);
    out.push(b'"');
}

/// Escapes more than JSON requires, since JSON reaches terminals too.
fn string(out: &mut Vec<u8>, text: &str) {
    out.push(b'"');
    for character in text.chars() {
        match character {
            '"' | '\\' => out.extend([b'\\', character as u8]),
            _ if escape::is_unsafe(character) => {
                out.extend(format!("\\u{:04x}", u32::from(character)).bytes())
            }
            _ => out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes()),
        }
    }
    out.push(b'"');
}
