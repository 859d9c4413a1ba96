//! [`Runs`]: a map from ranges of numbers to values, which splits and merges ranges as they are set. An edit
//! keeps extent maps, free space and reference counts in it.

use std::collections::BTreeMap;
use std::ops::Range;

/// Runs never overlap, and two that touch have different values.
pub(super) struct Runs<V> {
    /// From each run's start to its end and its value.
    runs: BTreeMap<u64, (u64, V)>,
}

impl<V> Default for Runs<V> {
    fn default() -> Self {
        Self { runs: BTreeMap::new() }
    }
}

impl<V: Copy + Eq> Runs<V> {
    pub fn len(&self) -> usize {
        self.runs.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Range<u64>, V)> {
        self.runs.iter().map(|(&start, &(end, value))| (start..end, value))
    }

    /// The whole run that holds `number`.
    pub fn run_at(&self, number: u64) -> Option<(Range<u64>, V)> {
        self.last_from(number).filter(|(run, _)| run.end > number)
    }

    fn last_from(&self, number: u64) -> Option<(Range<u64>, V)> {
        self.runs.range(..=number).next_back().map(|(&start, &(end, value))| (start..end, value))
    }

    /// All of `range`, cut into the runs and the gaps between them.
    pub fn pieces(&self, mut range: Range<u64>) -> impl Iterator<Item = (Range<u64>, Option<V>)> {
        let first = self.run_at(range.start).map_or(range.start, |(run, _)| run.start);
        let mut runs = self.runs.range(first..).peekable();
        std::iter::from_fn(move || {
            let start = (!range.is_empty()).then_some(range.start)?;
            let (end, value) = match runs.next_if(|&(&run_start, _)| run_start <= start) {
                Some((_, &(end, value))) => (end, Some(value)),
                None => (runs.peek().map_or(range.end, |&(&next, _)| next), None),
            };
            range.start = end.min(range.end);
            Some((start..range.start, value))
        })
    }

    /// The first of the [`pieces`](Self::pieces) of `range`.
    pub fn first_piece(&self, range: Range<u64>) -> (Range<u64>, Option<V>) {
        self.pieces(range.clone()).next().unwrap_or((range, None))
    }

    /// The parts of the runs that lie in `range`.
    pub fn within(&self, range: Range<u64>) -> impl Iterator<Item = (Range<u64>, V)> {
        self.pieces(range).filter_map(|(piece, value)| Some((piece, value?)))
    }

    /// Gives all of `range` one value, or none.
    pub fn set(&mut self, range: Range<u64>, value: Option<V>) {
        if range.is_empty() {
            return;
        }
        let (mut joined, mut remains) = (range.clone(), [None, None]);
        while let Some((run, old)) = self.last_from(range.end).filter(|(run, _)| run.end >= range.start) {
            self.runs.remove(&run.start);
            if Some(old) == value {
                joined = joined.start.min(run.start)..joined.end.max(run.end);
                continue;
            }
            if run.start < range.start {
                remains[0] = Some((run.start, (range.start, old)));
            }
            if run.end > range.end {
                remains[1] = Some((range.end, (run.end, old)));
            }
        }
        self.runs.extend(
            remains.into_iter().flatten().chain(value.map(|value| (joined.start, (joined.end, value)))),
        );
    }
}

/// The number of things in a range.
pub(super) fn count(range: &Range<u64>) -> u64 {
    range.end - range.start
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_an_array() {
        let mut rng = xfs_testkit::rng("runs");
        let (mut runs, mut model) = (Runs::default(), [None; 40]);
        for _ in 0..5000 {
            let (start, value) = (rng.usize(..40), rng.bool().then(|| rng.u8(..3)));
            let end = rng.usize(start..=40.min(start + 8));
            runs.set(start as u64..end as u64, value);
            model[start..end].fill(value);

            let (from, to) = (rng.usize(..20), rng.usize(20..=40));
            let found =
                runs.pieces(from as u64..to as u64).map(|(piece, value)| (count(&piece) as usize, value));
            let expected = model[from..to].chunk_by(|a, b| a == b).map(|run| (run.len(), run[0]));
            assert_eq!(found.collect::<Vec<_>>(), expected.collect::<Vec<_>>());
        }
    }
}
