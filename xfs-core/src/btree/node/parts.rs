//! The index of a leaf whose records overlap: coarse bounds that rule out most of its cache lines.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::u8x32;

use super::line::{LINE, Probe};
use super::matches::{Bits, Matches, lowest_bits};
use super::packed::Packed;

const PARTS: usize = 32;
const LINES_AT_ONCE: usize = Matches::ROOM / LINE;

/// The top byte of each part's least start, and of its greatest end.
pub(super) struct Parts {
    firsts: [u8; PARTS],
    lasts: [u8; PARTS],
    /// A part is `1 << lines_log` lines: just one, up to a block size of 4 KiB.
    lines_log: u8,
}

impl Parts {
    pub fn new(records: &Packed, len: usize) -> Self {
        let lines_log = len.div_ceil(PARTS * LINE).next_power_of_two().ilog2() as u8;
        let (mut firsts, mut lasts) = ([u8::MAX; PARTS], [0; PARTS]);
        for (index, &word) in records.words()[..len].iter().enumerate() {
            let (part, (first, last)) = ((index / LINE) >> lines_log, records.coarse(word, word));
            (firsts[part], lasts[part]) = (firsts[part].min(first), lasts[part].max(last));
        }
        Self { firsts, lasts, lines_log }
    }

    /// A bit for each part that may have a match. Past the leaf's end, they mean nothing.
    #[inline(always)]
    fn meeting<S: Simd>(&self, simd: S, records: &Packed, probe: Probe) -> u64 {
        let (latest, earliest) = records.coarse(probe.latest_start, probe.earliest_end);
        let firsts = u8x32::load_array_ref(simd, &self.firsts);
        let lasts = u8x32::load_array_ref(simd, &self.lasts);
        (firsts.simd_le(latest) & lasts.simd_ge(earliest)).to_bitmask()
    }

    /// The first line from `line` on that lies in one of `parts`; beyond any leaf if there is none.
    #[inline(always)]
    fn next_line(&self, parts: u64, line: usize) -> usize {
        let part = line >> self.lines_log;
        line.max((part + (parts >> part).trailing_zeros() as usize) << self.lines_log)
    }

    /// Tests those of `among`, which starts a line, that lie in parts that may have a match.
    #[inline(always)]
    pub fn matches<S: Simd>(&self, simd: S, records: &Packed, among: Range<usize>, probe: Probe) -> Matches {
        let parts = self.meeting(simd, records, probe);
        let first = self.next_line(parts, among.start / LINE);
        let count = among.end.saturating_sub(first * LINE).min(Matches::ROOM);
        if count == 0 {
            return Matches::default();
        }
        // The lines of larger parts are simply all tested.
        let lines = if self.lines_log == 0 { parts >> first } else { u64::MAX };
        let mut bits = 0;
        for line in Bits(lines & lowest_bits(count.div_ceil(LINE))) {
            bits |= probe.meeting(simd, records.line(first + line)) << (line * LINE);
        }
        let resume = self.next_line(parts, first + LINES_AT_ONCE) * LINE;
        Matches::new(first * LINE, bits & lowest_bits(count), (resume < among.end).then_some(resume))
    }

    /// Asks the CPU for the lines that [`matches`](Self::matches) will test.
    #[inline(always)]
    pub fn prefetch<S: Simd>(&self, simd: S, records: &Packed, probe: Probe) {
        for part in Bits(self.meeting(simd, records, probe)) {
            records.prefetch((part << self.lines_log) * LINE);
        }
    }
}
