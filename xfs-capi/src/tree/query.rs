//! The source of an iterator over a tree, which can be aimed again and again.

use std::mem::MaybeUninit;
use std::ops::Range;

use xfs_core::{Cursor, KeyRange, Overlapping, Scan, Seek, Tree};

use super::group::XFSLENS_RT_GROUP;
use super::kind::{Kind, Span};
use crate::boundary::{Failure, Result, Slots};
use crate::iter::{Aim, Gaps, Source, Yield, fill, xfslens_key};

pub(super) struct Query<'a, K: Kind> {
    home: &'a K::Home,
    /// `XFSLENS_RT_GROUP` if every group that it is aimed at is a realtime one, and otherwise 0.
    section: u32,
    /// Of the records that `mode` gives.
    ag: u32,
    mode: Mode<'a, K>,
}

/// With a plain tag, which is quicker to test than one hidden in a field.
#[repr(u8)]
#[expect(clippy::large_enum_variant, reason = "aiming an iterator must not allocate")]
enum Mode<'a, K: Kind> {
    Nothing,
    Scan { current: Option<Scan<'a, K>>, further_ags: Range<u32> },
    Overlapping { records: Overlapping<'a, K>, then: Option<(&'a Tree<K>, Span<K>)> },
    Range(KeyRange<'a, K>),
    Steps(Steps<'a, K>),
}

/// A cursor as an iterator.
struct Steps<'a, K: Kind> {
    cursor: Cursor<'a, K>,
    /// The record that the seek found, until it has been given.
    sought: Option<K::Record>,
    backward: bool,
}

impl<K: Kind> Iterator for Steps<'_, K> {
    type Item = xfs_core::Result<K::Record>;

    fn next(&mut self) -> Option<Self::Item> {
        let step = if self.backward { Cursor::backward } else { Cursor::forward };
        self.sought.take().map(Ok).or_else(|| step(&mut self.cursor).transpose())
    }
}

impl<'a, K: Kind> Query<'a, K> {
    /// Until it is aimed, it gives every record of `ags`. Reads nothing.
    pub fn new(home: &'a K::Home, ags: Range<u32>) -> Self {
        Self {
            home,
            section: ags.start & XFSLENS_RT_GROUP,
            ag: 0,
            mode: Mode::Scan { current: None, further_ags: ags },
        }
    }

    #[inline(always)]
    fn overlapping(&mut self, tree: &'a Tree<K>, start: u64, len: u64) -> Result<()> {
        let Some(last) = len.checked_sub(1).map(|rest| start.saturating_add(rest)) else {
            self.stop();
            return Ok(());
        };
        let (span, second) = (K::span(start, last)?, K::second_span(start, last).map(|span| (tree, span)));
        if let Mode::Overlapping { records, then } = &mut self.mode {
            records.aim(tree, span);
            *then = second;
        } else {
            self.begin_overlapping(tree, span, second);
        }
        Ok(())
    }

    /// Apart, so that aiming again does not pay for the stack frame of building a query.
    #[inline(never)]
    fn begin_overlapping(&mut self, tree: &'a Tree<K>, span: Span<K>, then: Option<(&'a Tree<K>, Span<K>)>) {
        self.mode = Mode::Overlapping { records: tree.overlapping(span), then };
    }

    #[cold]
    fn stop(&mut self) {
        self.mode = Mode::Nothing;
    }

    /// Keeps the failure of an attempt to aim.
    #[cold]
    fn fail(&mut self, failure: &Failure, gaps: &mut Gaps) {
        self.stop();
        gaps.add(failure.clone());
    }

    fn seek(&mut self, tree: &'a Tree<K>, key: Option<&xfslens_key>, seek: Seek) -> Result<bool> {
        let mut cursor = tree.cursor();
        let sought = match (key, seek) {
            (Some(key), _) => cursor.seek(K::import(key)?, seek)?,
            (None, Seek::GreaterOrEqual) => cursor.first()?,
            (None, Seek::LessOrEqual) => cursor.last()?,
            (None, Seek::Equal) => return Err(Failure::invalid("XFSLENS_SEEK_EQ needs a key")),
        };
        self.mode = Mode::Steps(Steps { cursor, sought, backward: false });
        Ok(sought.is_some())
    }

    fn restart(&mut self, tree: &'a Tree<K>, aim: Aim<'_>) -> Result<bool> {
        match aim {
            Aim::Scan => self.mode = Mode::Scan { current: Some(tree.scan()), further_ags: 0..0 },
            Aim::Range { first, last } => {
                self.mode = Mode::Range(tree.range(K::import(first)?..=K::import(last)?))
            }
            Aim::Seek { key, seek } => return self.seek(tree, key, seek),
        }
        Ok(false)
    }

    /// Moves on to the next part of the answer, if there is one.
    fn advance(&mut self, gaps: &mut Gaps) -> bool {
        match &mut self.mode {
            Mode::Overlapping { records, then } => {
                then.take().map(|(tree, span)| records.aim(tree, span)).is_some()
            }
            Mode::Scan { current, further_ags } => {
                let Some(ag) = further_ags.next() else { return false };
                self.ag = ag;
                scan(current, K::tree(self.home, ag), gaps);
                true
            }
            _ => false,
        }
    }

    #[inline(never)]
    fn fill_from_parts(&mut self, slots: &mut [MaybeUninit<K::Exported>], state: &mut Yield) -> usize {
        let mut count = 0;
        loop {
            count += self.fill_from_part(&mut slots[count..], state);
            if count == slots.len() || !self.advance(&mut state.gaps) {
                return count;
            }
        }
    }

    fn fill_from_part(&mut self, slots: &mut [MaybeUninit<K::Exported>], state: &mut Yield) -> usize {
        let ag = self.ag;
        let export = move |record, _: &mut _| K::export(record, ag);
        match &mut self.mode {
            Mode::Overlapping { records, .. } => fill_from_overlapping(records, ag, slots, &mut state.gaps),
            Mode::Scan { current: Some(records), .. } => {
                let (room, mut count) = (slots.len(), 0);
                records
                    .visit(room, storing::<K>(slots, &mut count, ag))
                    .unwrap_or_else(|error| state.gaps.add(error));
                count
            }
            Mode::Range(records) => fill(slots, records, state, export),
            Mode::Steps(records) => fill(slots, records, state, export),
            Mode::Nothing | Mode::Scan { current: None, .. } => 0,
        }
    }
}

#[inline(always)]
fn storing<K: Kind>(
    slots: &mut [MaybeUninit<K::Exported>],
    count: &mut usize,
    ag: u32,
) -> impl FnMut(K::Record) {
    move |record| {
        slots[*count].write(K::export(record, ag));
        *count += 1;
    }
}

#[inline(always)]
fn fill_from_overlapping<K: Kind>(
    records: &mut Overlapping<'_, K>,
    ag: u32,
    slots: &mut [MaybeUninit<K::Exported>],
    gaps: &mut Gaps,
) -> usize {
    let (room, mut count) = (slots.len(), 0);
    records.visit(room, storing::<K>(slots, &mut count, ag)).unwrap_or_else(|error| gaps.add(error));
    count
}

#[inline(never)]
fn scan<'a, K: Kind>(
    current: &mut Option<Scan<'a, K>>,
    tree: xfs_core::Result<&'a Tree<K>>,
    gaps: &mut Gaps,
) {
    *current = tree.map(Tree::scan).map_err(|error| gaps.add(error)).ok();
}

impl<K: Kind> Source for Query<'_, K> {
    fn fill(&mut self, slots: Slots<'_>, state: &mut Yield) -> Result<usize> {
        let slots = slots.of::<K::Exported>()?;
        Ok(match &mut self.mode {
            Mode::Overlapping { records, then: None } => {
                fill_from_overlapping(records, self.ag, slots, &mut state.gaps)
            }
            _ => self.fill_from_parts(slots, state),
        })
    }

    fn aim(&mut self, ag: u32, aim: Aim<'_>, gaps: &mut Gaps) -> Result<bool> {
        gaps.clear();
        self.ag = ag | self.section;
        let tree = K::tree(self.home, self.ag).map_err(Failure::from);
        tree.and_then(|tree| self.restart(tree, aim)).inspect_err(|failure| self.fail(failure, gaps))
    }

    fn aim_overlapping(&mut self, ag: u32, start: u64, len: u64, gaps: &mut Gaps) -> Result<()> {
        gaps.clear();
        self.ag = ag | self.section;
        let aimed = match K::tree(self.home, self.ag) {
            Ok(tree) => self.overlapping(tree, start, len),
            Err(error) => Err(error.into()),
        };
        aimed.inspect_err(|failure| self.fail(failure, gaps))
    }

    fn turn(&mut self, backward: bool, gaps: &Gaps) -> Result<()> {
        match (&mut self.mode, gaps.first.first()) {
            // The cursor has lost its place, and turning would pass that over in silence.
            (_, Some(failure)) => Err(failure.clone()),
            (Mode::Steps(steps), None) => {
                steps.backward = backward;
                Ok(())
            }
            _ => Err(Failure::invalid("an iterator can be turned only after xfslens_iter_seek()")),
        }
    }
}
