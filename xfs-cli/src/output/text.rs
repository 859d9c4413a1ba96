//! Values as people read them.

use super::value::Value;
use super::{escape, json};

#[inline]
pub fn value(out: &mut Vec<u8>, value: &Value<'_>) {
    match value {
        Value::Absent => {}
        Value::Null => out.push(b'-'),
        Value::Bool(flag) => out.extend_from_slice(if *flag { b"yes" } else { b"no" }),
        Value::Number(number) => json::integer(out, *number),
        Value::Signed(number) => json::integer(out, *number),
        Value::Size(bytes) => out.extend_from_slice(human_size(*bytes).as_bytes()),
        Value::Text(text) => escape::message(out, text),
        Value::Bytes(bytes) => escape::name(out, bytes),
        Value::List(items) => joined(out, items, ", "),
        Value::Object(fields) => joined(out, fields.iter().map(|(_, value)| value), " = "),
    }
}

fn joined<'a>(out: &mut Vec<u8>, values: impl IntoIterator<Item = &'a Value<'a>>, separator: &str) {
    for (index, item) in values.into_iter().enumerate() {
        if index > 0 {
            out.extend_from_slice(separator.as_bytes());
        }
        value(out, item);
    }
}

/// `512 B`, `4.0 KiB`, `1.5 GiB`.
pub fn human_size(bytes: u64) -> String {
    let units = ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"].into_iter().zip(1..);
    let mut scaled = units.map(|(unit, power)| (bytes as f64 / 1024f64.powi(power), unit));
    // The first unit in which it does not round up to 1024.
    match scaled.find(|&(size, _)| size < 1023.95) {
        Some((size, unit)) if bytes >= 1024 => format!("{size:.1} {unit}"),
        _ => format!("{bytes} B"),
    }
}
