//! The command line that ddrescue records at the head of its map, which says where the copy lies.
//!
//! A map counts from the start of the disk that was read. With `-i IPOS -o OPOS`, byte `IPOS` of that
//! disk became byte `OPOS` of the copy, and only this comment tells.

use crate::error::{Error, ErrorKind, Result};

const PREFIX: &str = "Command line:";
/// The short options that take a value, in any version.
const WITH_VALUE: &str = "abceEFHiKlmorsTxXZ";

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct RescueCommand {
    /// What to add to a position in the map to get one in the copy.
    pub shift: i128,
    /// The copy's path, or its last word: the line has no quoting.
    pub copy: Option<String>,
}

impl RescueCommand {
    /// The command in the map `text`. A map that has none counts as the copy does.
    pub fn find(text: &str) -> Result<Self> {
        let lines = text.split(['\n', '\r']).filter_map(|line| Some(line.split_once(PREFIX)?.1));
        let mut commands = lines.filter_map(|line| Self::parse(line).transpose());
        let first = commands.next().transpose()?.unwrap_or_default();
        for command in commands {
            if command?.shift != first.shift {
                let message = "the map joins rescues whose input and output positions differ";
                return Err(Error::new(ErrorKind::InvalidInput, message));
            }
        }
        Ok(first)
    }

    /// `None` for another program's line: ddrescuelog has a `-i` and a `-o` of its own.
    fn parse(line: &str) -> Result<Option<Self>> {
        let mut words = line.split_whitespace();
        let mut programs = words.by_ref().filter_map(|word| word.rsplit(['/', '\\']).next());
        if programs.find(|name| name.contains("ddrescue")).is_none_or(|name| name.contains("ddrescuelog")) {
            return Ok(None);
        }
        let (mut sector, mut input, mut output, mut operands) = (512, 0, None, Vec::new());
        while let Some(word) = words.next() {
            let (option, attached) = match word.strip_prefix('-') {
                Some("-") => {
                    operands.extend(words.by_ref());
                    break;
                }
                None | Some("") => {
                    operands.push(word);
                    continue;
                }
                Some(options) => match option_with_value(options) {
                    Some(found) => found,
                    None => continue,
                },
            };
            let value = attached.or_else(|| words.next()).unwrap_or_default();
            // As for ddrescue, the multiplier `s` is the sector size so far.
            let bytes = bytes(value, sector).ok_or_else(|| {
                let what = format_args!("ddrescue's -{option} in the map's header");
                Error::new(ErrorKind::InvalidInput, what).comparing("a number", format_args!("{value:?}"))
            });
            match option {
                'b' => sector = bytes?,
                'i' => input = bytes?,
                'o' => output = Some(bytes?),
                _ => {}
            }
        }
        let shift = i128::from(output.unwrap_or(input)) - i128::from(input);
        Ok(Some(Self { shift, copy: operands.iter().rev().nth(1).map(|&copy| copy.to_owned()) }))
    }
}

/// The option that needs a value in a word less its first dash, as a letter, and the value if the word holds it.
fn option_with_value(word: &str) -> Option<(char, Option<&str>)> {
    let Some(long) = word.strip_prefix('-') else {
        let mut rest = word[word.find(|letter| WITH_VALUE.contains(letter))?..].chars();
        return Some((rest.next()?, Some(rest.as_str()).filter(|value| !value.is_empty())));
    };
    let (name, value) = long.split_once('=').map_or((long, None), |(name, value)| (name, Some(value)));
    let known =
        [("input-position", 'i'), ("output-position", 'o'), ("sector-size", 'b'), ("block-size", 'b')];
    // A long option may be cut short. Two letters tell these from all others.
    let (_, letter) = known.into_iter().find(|(full, _)| name.len() >= 2 && full.starts_with(name))?;
    Some((letter, value))
}

/// A C integer, then perhaps an SI or binary prefix, then perhaps `B` for bytes or `s` for sectors.
fn bytes(text: &str, sector: u64) -> Option<u64> {
    let text = text.strip_prefix('+').unwrap_or(text).replace('_', "");
    let (digits, radix) = match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(hexadecimal) => (hexadecimal, 16),
        None => (&text[..], if text.starts_with('0') { 8 } else { 10 }),
    };
    let (digits, suffix) = digits.split_at(digits.find(|c: char| !c.is_digit(radix)).unwrap_or(digits.len()));
    // Old versions wrote `b`, for blocks.
    let (prefix, unit) = match suffix.strip_suffix(['s', 'b']) {
        Some(prefix) => (prefix, sector),
        None => (suffix.strip_suffix('B').unwrap_or(suffix), 1),
    };
    let (letter, base) = prefix.strip_suffix('i').map_or((prefix, 1000_u64), |letter| (letter, 1024));
    let power =
        ["", "K", "M", "G", "T", "P", "E"].iter().position(|each| each.eq_ignore_ascii_case(letter))?;
    u64::from_str_radix(digits, radix).ok()?.checked_mul(base.pow(power as u32))?.checked_mul(unit)
}
