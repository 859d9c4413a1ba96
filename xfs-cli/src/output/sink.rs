//! Buffered standard output, in the form that was asked for.

use std::fmt::Display;
use std::io::{self, Write};

use super::table::Table;
use super::value::{Field, Value};
use super::{escape, json, text};
use crate::failure::{Failure, Result};

const FLUSH_AT: usize = 64 * 1024;

pub struct Output {
    json: bool,
    buffer: Vec<u8>,
    table: Table,
}

impl Output {
    pub fn new(json: bool) -> Self {
        Self { json, buffer: Vec::new(), table: Table::default() }
    }

    pub fn is_json(&self) -> bool {
        self.json
    }

    /// One of many rows with the same fields: a JSON line, or a line of a table.
    #[inline]
    pub fn row(&mut self, fields: &[Field<'_>]) -> Result {
        if self.json {
            json::object(&mut self.buffer, fields);
            self.buffer.push(b'\n');
        } else {
            self.table.row(&mut self.buffer, fields);
        }
        self.write_if_full()
    }

    /// A quicker way to add a row that starts with `numbers` and is blank after them. If this gives
    /// false, nothing was written, and the caller must use [`row`](Self::row).
    #[inline]
    pub fn try_numbers<const N: usize>(&mut self, numbers: [u64; N]) -> Result<bool> {
        let is_written = self.table.try_numbers(&mut self.buffer, numbers);
        self.write_if_full().map(|()| is_written)
    }

    /// A row that stands alone: a JSON line, or a line for each field and for each object in a list.
    pub fn record(&mut self, fields: &[Field<'_>]) -> Result {
        if self.json {
            return self.row(fields);
        }
        self.table.finish(&mut self.buffer);
        let width = fields.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
        for (name, value) in fields {
            let lines = match value {
                Value::Absent => &[],
                Value::List(items) if matches!(items.first(), None | Some(Value::Object(_))) => &items[..],
                _ => std::slice::from_ref(value),
            };
            for line in lines {
                self.buffer.extend(format!("{:width$}  ", name.replace('_', " ")).bytes());
                text::value(&mut self.buffer, line);
                self.buffer.push(b'\n');
            }
        }
        self.write_if_full()
    }

    /// A line for people, which ends any table. JSON output leaves it out.
    pub fn line(&mut self, text: impl Display) -> Result {
        if !self.json {
            self.table.finish(&mut self.buffer);
            escape::message(&mut self.buffer, &text.to_string());
            self.buffer.push(b'\n');
        }
        self.write_if_full()
    }

    /// Bytes as they are.
    pub fn bytes(&mut self, bytes: &[u8]) -> Result {
        self.flush()?;
        write(bytes)
    }

    /// Ends any table, and writes all that is held.
    pub fn flush(&mut self) -> Result {
        self.table.finish(&mut self.buffer);
        self.write_buffer()
    }

    #[inline]
    fn write_if_full(&mut self) -> Result {
        if self.buffer.len() < FLUSH_AT { Ok(()) } else { self.write_buffer() }
    }

    fn write_buffer(&mut self) -> Result {
        let written = write(&self.buffer);
        self.buffer.clear();
        written
    }
}

fn write(bytes: &[u8]) -> Result {
    let mut stdout = io::stdout().lock();
    stdout.write_all(bytes).and_then(|()| stdout.flush()).map_err(Failure::on_stdout)
}
