//! The parser for LVM's text metadata. It knows the syntax only; `metadata.rs` gives it meaning.
//!
//! ```text
//! name {                # a section
//!     number = 1
//!     string = "a \"b\""
//!     list = ["pv0", 0]
//! }
//! ```

use std::io;

use crate::problem::{damaged, printable};

const MAX_DEPTH: usize = 16;
const MAX_VALUES: usize = 1 << 20;

pub(super) struct Section<'a> {
    pub name: &'a [u8],
    entries: Vec<(&'a [u8], Value<'a>)>,
    sections: Vec<Section<'a>>,
}

pub(super) enum Value<'a> {
    /// Unquoted, as numbers are.
    Word(&'a [u8]),
    /// With its escapes, which no name or identifier can have.
    String(&'a [u8]),
    List(Vec<Value<'a>>),
}

impl Value<'_> {
    pub fn number(&self) -> Option<u64> {
        let Self::Word(word) = self else { return None };
        str::from_utf8(word).ok()?.parse().ok()
    }

    pub fn string(&self) -> Option<String> {
        let Self::String(string) = self else { return None };
        Some(printable(string))
    }
}

impl<'a> Section<'a> {
    /// The whole of `text`, up to a zero byte, as a section without a name.
    pub fn parse(text: &'a [u8]) -> io::Result<Self> {
        let text = text.split(|&byte| byte == 0).next().unwrap_or_default();
        let mut parser = Parser { rest: text, values: 0 };
        parser.section(b"", 0).map_err(|problem| {
            let line =
                1 + text[..text.len() - parser.rest.len()].iter().filter(|&&byte| byte == b'\n').count();
            damaged(format!("line {line} of its text has {problem}"))
        })
    }

    pub fn sections(&self) -> &[Self] {
        &self.sections
    }

    /// The sections within the one called `name`, if that is there.
    pub fn sections_of(&self, name: &str) -> &[Self] {
        self.sections.iter().find(|section| section.name == name.as_bytes()).map_or(&[], Self::sections)
    }

    pub fn get(&self, key: &str) -> Option<&Value<'a>> {
        self.entries.iter().find(|(name, _)| *name == key.as_bytes()).map(|(_, value)| value)
    }

    pub fn number(&self, key: &str) -> io::Result<u64> {
        self.get(key).and_then(Value::number).ok_or_else(|| self.invalid(key))
    }

    pub fn string(&self, key: &str) -> io::Result<String> {
        self.get(key).and_then(Value::string).ok_or_else(|| self.invalid(key))
    }

    /// Empty if there is no such list.
    pub fn list(&self, key: &str) -> &[Value<'a>] {
        match self.get(key) {
            Some(Value::List(values)) => values,
            _ => &[],
        }
    }

    pub fn invalid(&self, key: &str) -> io::Error {
        damaged(format!("{} has no valid {key}", printable(self.name)))
    }
}

struct Parser<'a> {
    rest: &'a [u8],
    /// How many have been parsed, sections included.
    values: usize,
}

/// The error completes "line 1 has".
type Parsed<T> = Result<T, &'static str>;

impl<'a> Parser<'a> {
    fn section(&mut self, name: &'a [u8], depth: usize) -> Parsed<Section<'a>> {
        if depth > MAX_DEPTH {
            return Err("sections nested more than 16 deep");
        }
        let mut section = Section { name, entries: Vec::new(), sections: Vec::new() };
        while !(if depth == 0 { self.peek().is_none() } else { self.eat(b'}') }) {
            let key = self.word()?;
            if self.eat(b'{') {
                self.count()?;
                section.sections.push(self.section(key, depth + 1)?);
            } else if self.eat(b'=') {
                section.entries.push((key, self.value()?));
            } else {
                return Err("a name with neither = nor { after it");
            }
        }
        section.entries.shrink_to_fit();
        section.sections.shrink_to_fit();
        Ok(section)
    }

    fn value(&mut self) -> Parsed<Value<'a>> {
        if !self.eat(b'[') {
            return self.scalar();
        }
        self.count()?;
        let mut values = Vec::new();
        while !self.eat(b']') {
            values.push(self.scalar()?);
            self.eat(b',');
        }
        Ok(Value::List(values))
    }

    fn scalar(&mut self) -> Parsed<Value<'a>> {
        self.count()?;
        if !self.eat(b'"') {
            return self.word().map(Value::Word);
        }
        let mut escaped = false;
        let string = self.take_while(|byte| {
            let goes_on = escaped || byte != b'"';
            escaped = !escaped && byte == b'\\';
            goes_on
        });
        if self.eat(b'"') { Ok(Value::String(string)) } else { Err("a string without an end") }
    }

    fn word(&mut self) -> Parsed<&'a [u8]> {
        self.peek().ok_or("an early end")?;
        let word = self.take_while(|byte| !byte.is_ascii_whitespace() && !b"#={}[],\"".contains(&byte));
        if word.is_empty() { Err("punctuation where a name or a value belongs") } else { Ok(word) }
    }

    fn count(&mut self) -> Parsed<()> {
        self.values += 1;
        if self.values > MAX_VALUES { Err("a value beyond the limit of 1,048,576") } else { Ok(()) }
    }

    /// The next byte after white space and comments.
    fn peek(&mut self) -> Option<u8> {
        loop {
            self.rest = self.rest.trim_ascii_start();
            match self.rest.first() {
                Some(b'#') => self.take_while(|byte| byte != b'\n'),
                next => return next.copied(),
            };
        }
    }

    fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.rest = &self.rest[usize::from(found)..];
        found
    }

    fn take_while(&mut self, mut wanted: impl FnMut(u8) -> bool) -> &'a [u8] {
        let len = self.rest.iter().take_while(|&&byte| wanted(byte)).count();
        let (taken, rest) = self.rest.split_at(len);
        self.rest = rest;
        taken
    }
}
