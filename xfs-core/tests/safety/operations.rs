//! Every question that the library answers, asked of any filesystem. The fuzz targets use this file too.

use std::fmt::Debug;

use xfs_core::{
    Ag, AgBlock, Answer, BlockAddr, ByteRanges, Error, FileType, Filesystem, Fork, Inode, LogState, Mapping,
    Monitor, Owner, Result, Seek, Severity, Tree, TreeKind, UsageOptions, Verdict,
};

/// What operations said.
#[derive(Default)]
pub struct Transcript {
    /// `None` where only the errors matter.
    pub rows: Option<Vec<String>>,
    /// The errors, and the gaps of partial answers.
    pub errors: Vec<Error>,
    /// Whether an answer said in a way of its own that it is not the whole truth.
    pub qualified: bool,
}

impl Transcript {
    pub fn row(&mut self, row: impl Debug) {
        if let Some(rows) = &mut self.rows {
            rows.push(format!("{row:?}"));
        }
    }

    pub fn ok<T>(&mut self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.errors.push(error)).ok()
    }

    fn result(&mut self, result: Result<impl Debug>) {
        self.ok(result).into_iter().for_each(|row| self.row(row));
    }

    fn answer<T>(&mut self, answer: Result<Answer<T>>) -> Option<T> {
        let (value, caveats) = self.ok(answer)?.into_parts();
        self.errors.extend_from_slice(caveats.gaps());
        Some(value)
    }

    fn whole(&mut self, answer: Result<Answer<impl Debug>>) {
        self.answer(answer).into_iter().for_each(|row| self.row(row));
    }

    fn list(&mut self, answer: Result<Answer<Vec<impl Debug>>>) {
        self.answer(answer).into_iter().flatten().for_each(|row| self.row(row));
    }
}

pub struct Operation {
    pub name: &'static str,
    pub run: fn(&Filesystem, &mut Transcript),
    /// Whether each row of a partial answer is a row of the whole one. Totals are not.
    pub rows_stand_alone: bool,
}

const fn listing(name: &'static str, run: fn(&Filesystem, &mut Transcript)) -> Operation {
    Operation { name, run, rows_stand_alone: true }
}

const fn summary(name: &'static str, run: fn(&Filesystem, &mut Transcript)) -> Operation {
    Operation { name, run, rows_stand_alone: false }
}

pub const OPERATIONS: &[Operation] = &[
    listing("log", log),
    listing("trees", |fs, said| fs.ags().for_each(|ag| trees(fs, ag, said))),
    listing("files", files),
    listing("owners", owners),
    listing("owners of a few blocks", few_owners),
    listing("owner index", owner_index),
    summary("names", names),
    summary("hits", hits),
    summary("derived refcounts", derived_refcounts),
    listing("derived extents", derived_extents),
    summary("usage", usage),
    summary("sharers and diff", sharers_and_diff),
    summary("space map", |fs, said| said.whole(fs.space_map(&mut Monitor::none()))),
    listing("used blocks", used_blocks),
    listing("check", |fs, said| _ = check(fs, said)),
];

pub fn log(fs: &Filesystem, said: &mut Transcript) {
    match fs.log_state() {
        LogState::Unknown => said.qualified = true,
        state => said.row(state),
    }
}

pub fn trees(fs: &Filesystem, ag: Ag<'_>, said: &mut Transcript) {
    let has = |feature| fs.geometry().features.has(feature);
    tree(ag.bno(), said);
    tree(ag.cnt(), said);
    tree(ag.ino(), said);
    has(xfs_core::Feature::Finobt).then(|| tree(ag.fino(), said));
    has(xfs_core::Feature::Rmap).then(|| tree(ag.rmap(), said));
    has(xfs_core::Feature::Reflink).then(|| tree(ag.refcount(), said));
    for block in [0, ag.blocks() / 40, ag.blocks() - 1] {
        said.result(ag.refcount_of(AgBlock(block)).map(|count| (ag, block, count)));
    }
    said.ok(ag.pieces(AgBlock(0), ag.blocks())).into_iter().flatten().for_each(|piece| said.result(piece));
}

/// Reads a tree in every way. If a scan passes, the other ways must agree with it.
fn tree<K: TreeKind<Record: Debug + PartialEq>>(tree: Result<&Tree<K>>, said: &mut Transcript) {
    let Some(tree) = said.ok(tree) else { return };
    let scanned = said.ok(tree.scan().collect::<Result<Vec<_>>>());
    scanned.iter().flatten().for_each(|record| said.row(record));

    let mut cursor = tree.cursor();
    let mut step = cursor.last();
    let mut backwards = Vec::new();
    while let Ok(Some(record)) = step {
        backwards.push(record);
        step = cursor.backward();
    }
    let (Some(_), Some(scanned)) = (said.ok(step), scanned) else { return };
    assert!(scanned.iter().eq(backwards.iter().rev()), "a cursor and a scan disagree in {tree:?}");

    let span = |record: &K::Record| K::position(K::key(record))..=K::position(K::high_key(record));
    for record in scanned.iter().step_by(scanned.len() / 3 + 1) {
        if let Some(found) = said.ok(tree.lookup(K::key(record), Seek::Equal)) {
            assert_eq!(found.as_ref(), Some(record), "a lookup in {tree:?}");
        }
        let wanted = span(record);
        if let Some(found) = said.ok(tree.overlapping(wanted.clone()).collect::<Result<Vec<_>>>()) {
            let meets = |other: &&K::Record| {
                span(other).start() <= wanted.end() && span(other).end() >= wanted.start()
            };
            assert!(found.iter().eq(scanned.iter().filter(meets)), "an interval query in {tree:?}");
        }
    }

    let ends = scanned.iter().step_by(scanned.len() / 3 + 1).map(|record| *span(record).end());
    let mut unanswered = ends.clone();
    said.ok(Tree::covering(ends.map(|end| (tree, end)), |found| {
        let point = unanswered.next().unwrap();
        let covering = scanned.iter().filter(|record| span(record).contains(&point));
        assert!(found.iter().eq(covering), "a batch of points in {tree:?}");
        Ok(())
    }));
}

fn files(fs: &Filesystem, said: &mut Transcript) {
    let Some(root) = said.ok(fs.root()) else { return };
    inode(&root, said);
    for entry in said.ok(root.walk(usize::MAX)).into_iter().flatten() {
        let Some(entry) = said.ok(entry) else { continue };
        said.row((&entry.path, entry.inode.ino()));
        inode(&entry.inode, said);
        if entry.inode.ino().0 % 16 == 4 {
            said.result(fs.resolve(&entry.path).map(|found| (&entry.path, found.ino())));
            said.result(fs.inode(entry.inode.ino()).map(|found| found.metadata()));
        }
    }
}

pub fn inode(inode: &Inode<'_>, said: &mut Transcript) {
    said.row(inode.metadata());
    tree(inode.extents(Fork::Data), said);
    tree(inode.extents(Fork::Attr), said);
    said.ok(inode.xattrs()).into_iter().flatten().for_each(|xattr| said.result(xattr));
    match inode.file_type() {
        FileType::Symlink => said.result(inode.target()),
        FileType::File => {
            for offset in [0, inode.size().saturating_sub(40)] {
                let mut bytes = [0; 64];
                said.result(inode.read_at(&mut bytes, offset).map(|len| (inode.ino(), offset, len, bytes)));
            }
        }
        FileType::Dir => {
            said.result(inode.lookup(b".."));
            said.result(inode.lookup(b"no such name"));
            for entry in said.ok(inode.entries()).into_iter().flatten() {
                if let Some(entry) = said.ok(entry).filter(|entry| entry.ino.0 % 64 == 4) {
                    said.result(inode.lookup(&entry.name).map(|found| (entry, found)));
                }
            }
        }
        _ => {}
    }
}

fn all_owners(fs: &Filesystem) -> Result<Answer<Vec<Mapping>>> {
    fs.owners(fs.block_set().add_data_device().add_realtime_section(), &mut Monitor::none())
}

fn owners(fs: &Filesystem, said: &mut Transcript) {
    for mapping in said.answer(all_owners(fs)).into_iter().flatten() {
        // Such runs join blocks of several structures, so a partial answer may hold a part of one.
        if matches!(mapping.owner, Owner::Ag | Owner::Inobt | Owner::Inodes | Owner::Refc)
            || mapping.flags.bmbt
        {
            let blocks = (0..mapping.len.min(4096)).map(|index| mapping.start.block() + index);
            blocks.for_each(|block| said.row((mapping.start.ag(), block, mapping.owner)));
        } else {
            said.row(mapping);
        }
    }
}

fn few_blocks(fs: &Filesystem) -> xfs_core::BlockSet<'_> {
    let mut blocks = fs.block_set();
    for ag in fs.ags().take(4) {
        for block in [0, 5, 20, 100, 3000].into_iter().filter(|&block| block < ag.blocks()) {
            blocks.add(BlockAddr::Data(ag.number(), AgBlock(block)), 1).expect("the block exists");
        }
    }
    blocks
}

fn few_owners(fs: &Filesystem, said: &mut Transcript) {
    said.list(fs.owners(&few_blocks(fs), &mut Monitor::none()));
}

fn owner_index(fs: &Filesystem, said: &mut Transcript) {
    let Some(index) = said.answer(fs.owner_index(&mut Monitor::none())) else { return };
    said.ok(index.owners(&few_blocks(fs))).into_iter().flatten().for_each(|mapping| said.row(mapping));
}

fn names(fs: &Filesystem, said: &mut Transcript) {
    let mappings = said.answer(all_owners(fs)).unwrap_or_default();
    let inodes = || mappings.iter().filter_map(|mapping| mapping.owner.ino());
    // A few are named in another way than many.
    said.list(fs.names(inodes().rev().take(3), &mut Monitor::none()));
    said.list(fs.names(inodes(), &mut Monitor::none()));
}

fn hits(fs: &Filesystem, said: &mut Transcript) {
    let start = fs.origin().offset;
    let bytes: ByteRanges =
        std::iter::once(start + 100..start + (fs.origin().image_size - start).min(300_000)).collect();
    let Some(blocks) = said.answer(fs.blocks_holding(&bytes)) else { return };
    let Some(mappings) = said.answer(fs.owners(&blocks, &mut Monitor::none())) else { return };
    said.list(fs.hits(&bytes, &mappings, &mut Monitor::none()));
}

fn derived_refcounts(fs: &Filesystem, said: &mut Transcript) {
    fs.ags().take(2).for_each(|ag| said.list(fs.derive_refcounts(ag.number(), &mut Monitor::none())));
}

fn derived_extents(fs: &Filesystem, said: &mut Transcript) {
    if fs.geometry().features.has(xfs_core::Feature::Rmap)
        && let Some(root) = said.ok(fs.root())
    {
        // mkfs puts the first files just after the root and the realtime inodes.
        (4..6).for_each(|after| {
            said.list(fs.derive_extents(root.ino() + after, Fork::Data, &mut Monitor::none()))
        });
    }
}

fn usage(fs: &Filesystem, said: &mut Transcript) {
    let Some(root) = said.ok(fs.subject("/")) else { return };
    said.whole(fs.usage(&[root], UsageOptions::new().depth(2).all(true), &mut Monitor::none()));
}

fn sharers_and_diff(fs: &Filesystem, said: &mut Transcript) {
    let Some(walk) = said.ok(fs.root().and_then(|root| root.walk(2))) else { return };
    let inodes = walk.filter_map(|entry| said.ok(entry)).map(|entry| entry.inode);
    let files: Vec<_> =
        inodes.filter(|inode| inode.file_type() == FileType::File && inode.size() > 0).take(2).collect();
    if let [first, second] = &files[..] {
        said.list(first.sharers(true, &mut Monitor::none()));
        said.result(first.diff(second));
    }
}

fn used_blocks(fs: &Filesystem, said: &mut Transcript) {
    for extent in fs.used_blocks(false) {
        if extent.presumed {
            said.qualified = true;
        } else {
            said.row(extent);
        }
    }
}

/// What could not be read is no proof of damage, so each finding of damage is a row that must be true.
pub fn check(fs: &Filesystem, said: &mut Transcript) -> Verdict {
    let report = fs.check(&mut Monitor::none()).expect("nothing cancels it");
    let damage = report.findings().iter().filter(|finding| finding.severity == Severity::Damage);
    damage.for_each(|finding| said.row((finding.code, &finding.message)));
    match report.verdict() {
        Verdict::Incomplete => said.qualified = true,
        verdict => said.row(verdict),
    }
    report.verdict()
}
