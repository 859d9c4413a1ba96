//! Numbers and ranges as people type them. The errors are for clap to print.

use xfs_core::AgNumber;

/// `len` units from `start`. It is never empty, and its last unit is below 2^64.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    pub start: u64,
    pub len: u64,
}

impl Span {
    /// One past the last unit.
    pub fn end(self) -> u64 {
        self.start + self.len
    }
}

/// Decimal, or hex after `0x`.
pub fn number(text: &str) -> Result<u64, String> {
    let (digits, radix) =
        text.strip_prefix("0x").or(text.strip_prefix("0X")).map_or((text, 10), |hex| (hex, 16));
    if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) {
        return Err(format!("'{text}' is not a decimal or 0x number"));
    }
    u64::from_str_radix(digits, radix).map_err(|_| format!("{text} is too large"))
}

pub fn ag_number(text: &str) -> Result<AgNumber, String> {
    u32::try_from(number(text)?).map(AgNumber).map_err(|_| format!("{text} is too large for an AG number"))
}

/// A number with an optional K, M, G or T, each 1024 times the last.
pub fn bytes(text: &str) -> Result<u64, String> {
    let bare = text.strip_suffix("iB").unwrap_or(text);
    let Some(power) = bare.chars().last().and_then(|unit| "KMGT".find(unit.to_ascii_uppercase())) else {
        return number(text).map_err(|error| format!("{error} (K, M, G or T may follow)"));
    };
    number(&bare[..bare.len() - 1])?
        .checked_mul(1 << (10 * (power + 1)))
        .ok_or_else(|| format!("{text} is too large"))
}

/// `START`, `START+LENGTH` or `FIRST-LAST`, in blocks or sectors.
pub fn span(text: &str) -> Result<Span, String> {
    span_of(text, number)
}

/// The same in bytes.
pub fn byte_span(text: &str) -> Result<Span, String> {
    span_of(text, bytes)
}

fn span_of(text: &str, number: fn(&str) -> Result<u64, String>) -> Result<Span, String> {
    let too_large = || format!("{text} is too large");
    let (start, len) = if let Some((start, len)) = text.split_once('+') {
        (number(start)?, number(len)?)
    } else if let Some((first, last)) = text.split_once('-') {
        let (first, last) = (number(first)?, number(last)?);
        let distance = last.checked_sub(first).ok_or_else(|| format!("{text} ends before it starts"))?;
        (first, distance.checked_add(1).ok_or_else(too_large)?)
    } else {
        (number(text)?, 1)
    };
    if len == 0 {
        return Err(format!("{text} is empty"));
    }
    start.checked_add(len).map(|_| Span { start, len }).ok_or_else(too_large)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_each_form_of_range() {
        assert_eq!(span("7"), Ok(Span { start: 7, len: 1 }));
        assert_eq!(span("0x10+0XfF"), Ok(Span { start: 16, len: 255 }));
        assert_eq!(span("10-12"), Ok(Span { start: 10, len: 3 }));
        assert_eq!(byte_span("1k+2MiB"), Ok(Span { start: 1024, len: 2 << 20 }));
        assert_eq!(bytes("0x1T"), Ok(1 << 40));
    }

    #[test]
    fn refuses_what_is_no_range() {
        let max = u64::MAX;
        for text in [
            "",
            "+5",
            "-5",
            "5+",
            "5+0",
            "9-8",
            "1K",
            "1.5",
            "0x",
            "1++2",
            &format!("0-{max}"),
            &format!("{max}+1"),
        ] {
            assert!(span(text).is_err(), "{text}");
        }
        for text in ["K", "16777216T", "1iB", "1KB", "é"] {
            assert!(bytes(text).is_err(), "{text}");
        }
    }
}
