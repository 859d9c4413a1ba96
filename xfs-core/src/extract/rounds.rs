//! Reading a plan's inodes in disk order, in *rounds* of as many as fit a budget of memory. The writers of
//! folders and archives take one round at a time.

use std::ops::Range;

use super::node::Node;
use super::plan::{Link, Plan};
use super::report::{Meter, Tally};
use crate::error::{Error, Result, Structure};
use crate::format::file_type::FileType;
use crate::fs::{Inode, InodeBatch};
use crate::monitor::Monitor;

/// About a quarter of a million small files.
const ROUND_BYTES: usize = 40 << 20;
const LINKS_PER_UNIT: usize = 512;
/// Units that are read between two looks at the budget.
const UNITS_PER_STEP: usize = 16;
/// How many units ahead of the work the device is told what comes.
const UNITS_AHEAD: usize = 32;

/// An inode that is no directory, with all its names.
pub(super) struct Item {
    pub node: Node,
    links: Range<usize>,
}

pub(super) struct Rounds {
    /// The plan's links, cut into units of work. All links of one inode are in one unit.
    units: Vec<Range<usize>>,
    next_unit: usize,
    /// What waits for the last round.
    held: Vec<Item>,
    is_over: bool,
}

impl Plan<'_> {
    pub fn links_of(&self, item: &Item) -> &[Link] {
        &self.links[item.links.clone()]
    }

    /// Whether the walk entered a directory by this link.
    fn is_entered(&self, link: Link) -> bool {
        let directory = self.walked.get(&link.ino).map(|&dir| self.directory(dir));
        directory.is_some_and(|directory| directory.parent == link.dir && *directory.name == *self.name(link))
    }
}

impl Rounds {
    /// Puts the plan's links in order, and leaves out those that it has as directories.
    pub fn new(plan: &mut Plan<'_>) -> Self {
        let mut links = std::mem::take(&mut plan.links);
        links.retain(|&link| !plan.is_entered(link));
        crate::parallel::sort_by_key(&mut links, plan.fs.volume.threads, &|&link: &Link| link);
        let (mut units, mut start) = (Vec::new(), 0);
        while start < links.len() {
            let last = links[(start + LINKS_PER_UNIT).min(links.len()) - 1].ino;
            let end = links.partition_point(|link| link.ino <= last);
            units.push(start..end);
            start = end;
        }
        let describe = |(link, node)| {
            links.push(link);
            Item { node, links: links.len() - 1..links.len() }
        };
        let held = std::mem::take(&mut plan.described).into_iter().map(describe).collect();
        plan.links = links;
        Self { units, next_unit: 0, held, is_over: false }
    }

    /// The next round, or `None` after the last. What `hold` picks is kept for the last.
    pub fn next(
        &mut self,
        plan: &Plan<'_>,
        tally: &mut Tally,
        meter: &mut Meter<'_, '_>,
        hold: impl Fn(&Node) -> bool,
    ) -> Result<Option<Vec<Item>>> {
        if self.is_over {
            return Ok(None);
        }
        let (mut round, mut bytes) = (Vec::new(), 0);
        while bytes < ROUND_BYTES && self.next_unit < self.units.len() {
            meter.report()?;
            for (links, node) in self.read_step(plan)?.into_iter().flatten() {
                match node {
                    Ok(node) if hold(&node) => self.held.push(Item { node, links }),
                    Ok(node) => {
                        bytes += node.footprint();
                        round.push(Item { node, links });
                    }
                    Err(cause) => {
                        plan.links[links]
                            .iter()
                            .for_each(|&link| tally.lose(plan.not_saved(link, cause.clone())));
                    }
                }
            }
        }
        self.is_over = self.next_unit == self.units.len();
        if self.is_over {
            round = crate::parallel::concat([round, std::mem::take(&mut self.held)]);
        }
        round.iter().for_each(|item| meter.expect(item.node.data_bytes()));
        Ok(Some(round))
    }

    fn read_step(&mut self, plan: &Plan<'_>) -> Result<Vec<Vec<Outcome>>> {
        let (fs, first) = (plan.fs, self.next_unit);
        let groups = |unit: usize| {
            self.units
                .get(unit)
                .map_or(&[][..], |links| &plan.links[links.clone()])
                .chunk_by(|a, b| a.ino == b.ino)
        };
        let inodes = |unit: usize| groups(unit).map(|links| links[0].ino);
        if first == 0 {
            (0..UNITS_AHEAD).for_each(|unit| fs.announce_inodes(inodes(unit)));
        }
        let read = |index: usize| {
            let (unit, mut batch) = (first + index, InodeBatch::default());
            fs.announce_inodes(inodes(unit + UNITS_AHEAD));
            let mut end = self.units[unit].start;
            let describe = |(links, inode): (&[Link], Result<Inode<'_>>)| {
                end += links.len();
                (end - links.len()..end, inode.and_then(|inode| node_of(&inode)))
            };
            groups(unit).zip(batch.read(fs, inodes(unit))).map(describe).collect()
        };
        let count = UNITS_PER_STEP.min(self.units.len() - first);
        let outcomes = fs.thread_pool(&mut Monitor::none()).map("reading inodes", count, read);
        self.next_unit += count;
        outcomes
    }
}

/// Some of the plan's links, and the inode that they name.
type Outcome = (Range<usize>, Result<Node>);

fn node_of(inode: &Inode<'_>) -> Result<Node> {
    if inode.file_type() == FileType::Dir {
        let error = Error::damaged("entry of a directory", "its one name, and its type", "another");
        return Err(error.at(inode.place(Structure::Directory)));
    }
    let node = Node::of(inode);
    match node.damage() {
        Some(cause) if inode.file_type() == FileType::Symlink && node.target().is_empty() => {
            Err(cause.clone())
        }
        _ => Ok(node),
    }
}
