//! Rows in aligned columns, streamed: the first rows set the widths.

use super::value::{Field, Value};
use super::{digits, escape, text};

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
                Value::Text(text) if escape::is_plain(text.as_bytes()) => {
                    line.put(out, column, text.as_bytes(), text.len())
                }
                Value::Bytes(bytes) if escape::is_plain(bytes) => line.put(out, column, bytes, bytes.len()),
                _ => {
                    self.cell.clear();
                    text::value(&mut self.cell, value);
                    line.cell(out, column, &self.cell);
                }
            }
        }
        out.push(b'\n');
    }

    /// A quicker `row`, for one that starts with `numbers` and is blank after them.
    ///
    /// It declines, and writes nothing, until the widths are settled and where a column has to grow.
    #[inline]
    pub fn try_numbers<const N: usize>(&self, out: &mut Vec<u8>, numbers: [u64; N]) -> bool {
        let Some(columns) = self.columns.first_chunk::<N>().filter(|_| self.sample.is_none()) else {
            return false;
        };
        if !columns
            .iter()
            .zip(numbers)
            .all(|(column, number)| column.numeric && digits::fits(number, column.width))
        {
            return false;
        }
        let (start, mut at) = (out.len(), 0);
        out.extend_from_slice([[b' '; digits::MAX_WIDTH + GUTTER]; N].as_flattened());
        let line = &mut out[start..];
        for (column, number) in columns.iter().zip(numbers) {
            digits::write(&mut line[at..], column.width, number);
            at += column.width + GUTTER;
        }
        line[at - GUTTER] = b'\n';
        out.truncate(start + at - GUTTER + 1);
        true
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

/// One line being written. Padding is held back until a cell follows it, so that no line ends in spaces.
#[derive(Default)]
struct Line {
    padding: usize,
}

impl Line {
    /// A cell that is too wide widens its column from then on.
    #[inline]
    fn cell(&mut self, out: &mut Vec<u8>, column: &mut Column, cell: &[u8]) {
        let width = if column.numeric { cell.len() } else { width(cell) };
        self.put(out, column, cell, width);
    }

    /// The same for a cell that is known to have `width` characters.
    #[inline]
    fn put(&mut self, out: &mut Vec<u8>, column: &mut Column, cell: &[u8], width: usize) {
        column.width = column.width.max(width);
        let (before, after) =
            if column.numeric { (column.width - width, 0) } else { (0, column.width - width) };
        self.padding += before;
        if !cell.is_empty() {
            out.resize(out.len() + std::mem::take(&mut self.padding), b' ');
            out.extend_from_slice(cell);
        }
        self.padding += after + GUTTER;
    }

    /// The same for a number, whose digits are written straight into `out`.
    #[inline]
    fn number(&mut self, out: &mut Vec<u8>, column: &mut Column, mut number: u64) {
        column.width = column.width.max(number.checked_ilog10().unwrap_or(0) as usize + 1);
        let end = out.len() + std::mem::replace(&mut self.padding, GUTTER) + column.width;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_way_writes_the_same_table() {
        let mut rng = xfs_testkit::rng("table");
        let [mut plain, mut quick]: [(Table, Vec<u8>); 2] = Default::default();
        let mut taken = 0;
        for row in 0..3 * SAMPLE_ROWS as u32 {
            // The columns keep growing, in the end past what the quick way can do.
            let numbers = [rng.u64(..10), rng.u64(..2 << (row / 48)), rng.u64(..2 << (row / 200))];
            let [a, b, c] = numbers.map(Value::Number);
            let fields = [("a", a), ("b", b), ("c", c), ("flags", Value::List(Vec::new()))];
            plain.0.row(&mut plain.1, &fields);
            match quick.0.try_numbers(&mut quick.1, numbers) {
                true => taken += 1,
                false => quick.0.row(&mut quick.1, &fields),
            }
        }
        assert!(taken > SAMPLE_ROWS, "{taken}");
        assert!(plain.1 == quick.1);
    }
}
