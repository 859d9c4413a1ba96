//! Rows in aligned columns, streamed: the first rows set the widths.

use super::text;
use super::value::{Field, Value};

/// Rows that are held back to measure the columns.
const SAMPLE_ROWS: usize = 1000;
const GUTTER: usize = 2;

struct Column {
    heading: &'static str,
    width: usize,
    numeric: bool,
}

#[derive(Default)]
pub struct Table {
    columns: Vec<Column>,
    /// `None` once the widths are settled and the heading is out.
    sample: Option<Vec<Vec<Vec<u8>>>>,
    cell: Vec<u8>,
}

impl Table {
    /// Every row of a table has the same fields.
    #[inline]
    pub fn row(&mut self, out: &mut Vec<u8>, fields: &[Field<'_>]) {
        if self.columns.is_empty() || self.sample.is_some() {
            return self.measure(out, fields);
        }
        let mut line = Line::default();
        for (column, (_, value)) in self.columns.iter_mut().zip(fields) {
            match value {
                &Value::Number(number) if column.numeric => line.number(out, column, number),
                Value::List(items) if items.is_empty() => line.cell(out, column, b""),
                _ => {
                    self.cell.clear();
                    text::value(&mut self.cell, value);
                    line.cell(out, column, &self.cell);
                }
            }
        }
        out.push(b'\n');
    }

    #[cold]
    fn measure(&mut self, out: &mut Vec<u8>, fields: &[Field<'_>]) {
        if self.columns.is_empty() {
            let column = |&(heading, _): &Field<'_>| Column { heading, width: heading.len(), numeric: false };
            self.columns = fields.iter().map(column).collect();
        }
        let render = |(column, (_, value)): (&mut Column, &Field<'_>)| {
            let mut cell = Vec::new();
            text::value(&mut cell, value);
            column.width = column.width.max(width(&cell));
            column.numeric |= matches!(value, Value::Number(_) | Value::Signed(_) | Value::Size(_));
            cell
        };
        let sample = self.sample.get_or_insert_default();
        sample.push(self.columns.iter_mut().zip(fields).map(render).collect());
        if sample.len() == SAMPLE_ROWS {
            self.release_sample(out, false);
        }
    }

    /// Ends the table, so that the next row starts another.
    pub fn finish(&mut self, out: &mut Vec<u8>) {
        self.release_sample(out, true);
        self.columns.clear();
    }

    /// With the whole table in hand, columns that stayed blank are left out.
    fn release_sample(&mut self, out: &mut Vec<u8>, is_whole: bool) {
        let Some(sample) = self.sample.take() else { return };
        let shown: Vec<usize> = (0..self.columns.len())
            .filter(|&index| !is_whole || sample.iter().any(|row| !row[index].is_empty()))
            .collect();
        let headings = self.columns.iter().map(|column| column.heading.to_uppercase().into_bytes()).collect();
        for row in [headings].iter().chain(&sample) {
            let mut line = Line::default();
            shown.iter().for_each(|&index| line.cell(out, &mut self.columns[index], &row[index]));
            out.push(b'\n');
        }
    }
}

/// Spaces are owed until something follows them, so that no line ends in any.
#[derive(Default)]
struct Line {
    owed: usize,
}

impl Line {
    /// A cell that is too wide widens its column from then on.
    #[inline]
    fn cell(&mut self, out: &mut Vec<u8>, column: &mut Column, cell: &[u8]) {
        let width = if column.numeric { cell.len() } else { width(cell) };
        column.width = column.width.max(width);
        let (before, after) =
            if column.numeric { (column.width - width, 0) } else { (0, column.width - width) };
        self.owed += before;
        if !cell.is_empty() {
            out.resize(out.len() + std::mem::take(&mut self.owed), b' ');
            out.extend_from_slice(cell);
        }
        self.owed += after + GUTTER;
    }

    /// The same for a number, written in place: a dump has millions, and copying each costs more than its digits.
    #[inline]
    fn number(&mut self, out: &mut Vec<u8>, column: &mut Column, mut number: u64) {
        column.width = column.width.max(number.checked_ilog10().unwrap_or(0) as usize + 1);
        let end = out.len() + std::mem::replace(&mut self.owed, GUTTER) + column.width;
        while out.len() < end {
            out.extend_from_slice(&[b' '; 16]);
        }
        out.truncate(end);
        for digit in out.iter_mut().rev() {
            (*digit, number) = (b'0' + (number % 10) as u8, number / 10);
            if number == 0 {
                break;
            }
        }
    }
}

/// Characters, not bytes.
#[inline]
fn width(utf8: &[u8]) -> usize {
    utf8.iter().filter(|&&byte| byte & 0xc0 != 0x80).count()
}
