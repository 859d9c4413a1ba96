//! Made-up filesystems, so small that nearly everything overlaps.

use xfs_core::{Ino, Inventory, Layout, Run, Subject, UsageOptions};
use xfs_testkit::{Rng, rng};

use crate::model::{Asked, File, Model, figures, histogram, is_at_or_below};

const BLOCK_SIZE: u32 = 512;
const FIRST_FILE: u64 = 1000;

struct World {
    model: Model,
    /// Each directory's path. Its index is its inode number.
    directories: Vec<Vec<u8>>,
    runs: Vec<Vec<Run>>,
}

fn joined(directory: &[u8], name: &[u8]) -> Vec<u8> {
    [directory, if directory == b"/" || name.is_empty() { b"" } else { b"/" }, name].concat()
}

impl World {
    fn new(rng: &mut Rng) -> Self {
        let mut directories = vec![b"/".to_vec()];
        let reach = rng.usize(1..8);
        for number in 1..rng.usize(1..30) {
            let parent = &directories[rng.usize(number.saturating_sub(reach)..number)];
            directories.push(joined(parent, format!("d{number}").as_bytes()));
        }
        let (disk, mut model, mut runs) =
            (rng.u64(4..200), Model { block_size: BLOCK_SIZE.into(), files: [].into() }, Vec::new());
        for ino in FIRST_FILE..FIRST_FILE + rng.u64(2..16) {
            let links = 0..[0, 1, 1, 1, 1, 2, 2, 4][rng.usize(..8)];
            let path = |link| {
                joined(&directories[rng.usize(..directories.len())], format!("f{ino}-{link}").as_bytes())
            };
            let mut file = File { paths: links.map(path).collect(), ..File::default() };
            let (mut own, mut offset) = (Vec::new(), 0);
            for _ in 0..rng.usize(..6) {
                offset += rng.u64(..3);
                // As in clones, many runs lie at the place that their offset suggests.
                let position = if rng.bool() { offset } else { rng.u64(..disk) };
                let run = Run::new(offset, position, rng.u64(1..9), rng.u8(..8) == 0);
                file.blocks.extend((0..run.len).map(|i| (offset + i, (position + i, run.unwritten))));
                offset += run.len;
                own.push(run);
            }
            file.size = rng.u64(..=(offset + 2) * u64::from(BLOCK_SIZE));
            model.files.insert(ino, file);
            runs.push(own);
        }
        Self { model, directories, runs }
    }

    fn runs_of(&self, ino: u64) -> &[Run] {
        &self.runs[(ino - FIRST_FILE) as usize]
    }

    fn layout(&self, ino: u64) -> Layout {
        Layout::new(BLOCK_SIZE, self.model.files[&ino].size, self.runs_of(ino).to_vec())
    }

    /// Every name but the root's, with its inode.
    fn entries(&self) -> impl Iterator<Item = (&[u8], u64)> {
        let links = self
            .model
            .files
            .iter()
            .flat_map(|(&ino, file)| file.paths.iter().map(move |path| (&path[..], ino)));
        self.directories.iter().map(Vec::as_slice).zip(0..).skip(1).chain(links)
    }

    fn split<'a>(&self, path: &'a [u8]) -> (Ino, &'a [u8]) {
        let slash = path.iter().rposition(|&byte| byte == b'/').unwrap();
        let parent =
            self.directories.iter().position(|directory| *directory == path[..slash.max(1)]).unwrap();
        (Ino(parent as u64), &path[slash + 1..])
    }

    fn pick(&self, rng: &mut Rng) -> (Asked, Subject) {
        let entries: Vec<_> = self.entries().chain([(&b"/"[..], 0)]).collect();
        match entries[rng.usize(..entries.len())] {
            _ if rng.u8(..8) == 0 => {
                let ino = FIRST_FILE + rng.u64(..self.runs.len() as u64);
                (Asked::Inode(ino), Subject::inode(Ino(ino)))
            }
            (path, ino @ ..FIRST_FILE) => (Asked::Path(path.to_vec()), Subject::inode(Ino(ino))),
            (path, ino) => {
                (Asked::Path(path.to_vec()), Subject::link(self.split(path).0, self.split(path).1, Ino(ino)))
            }
        }
    }

    /// What a walk of `asked` would find, and the other files either as counts or as mappings.
    fn inventory(&self, asked: &[Asked], options: UsageOptions, rng: &mut Rng) -> Inventory {
        let mut inventory = Inventory::new(BLOCK_SIZE, options);
        let is_below = |path: &[u8]| {
            asked.iter().any(|it| matches!(it, Asked::Path(top) if top != path && is_at_or_below(path, top)))
        };
        let mut entries: Vec<_> = self.entries().filter(|(path, _)| is_below(path)).collect();
        rng.shuffle(&mut entries);
        for (path, ino) in entries {
            let add = if ino < FIRST_FILE { Inventory::add_subdirectory } else { Inventory::add_link };
            add(&mut inventory, self.split(path).0, self.split(path).1, Ino(ino));
        }
        let (members, by_counts) = (self.model.members(asked), rng.bool());
        for (&ino, file) in &self.model.files {
            if members.contains_key(&ino) {
                inventory.add_file(Ino(ino), file.paths.len() as u32, self.runs_of(ino));
            } else if !by_counts {
                self.runs_of(ino).iter().for_each(|run| inventory.add_outsider(run.span()));
            }
        }
        let mut counts: Vec<_> =
            self.model.refcounts().into_iter().filter(|&(_, count)| by_counts && count > 1).collect();
        counts.sort_unstable();
        for run in counts.chunk_by(|a, b| (a.0 + 1, a.1) == *b) {
            inventory.add_refcount(run[0].0..run[0].0 + run.len() as u64, run[0].1 as u32);
        }
        inventory
    }
}

#[test]
fn usage_agrees_with_the_model() {
    let mut rng = rng("usage");
    for _ in 0..3000 {
        let world = World::new(&mut rng);
        let (asked, subjects): (Vec<Asked>, Vec<Subject>) =
            (0..rng.usize(..7)).map(|_| world.pick(&mut rng)).unzip();
        let (depth, all) = ([0, 0, 1, 2, u32::MAX][rng.usize(..5)], rng.bool());
        let report =
            world.inventory(&asked, UsageOptions::new().depth(depth).all(all), &mut rng).usage(&subjects);

        let refcounts = world.model.refcounts();
        let found = (figures(report.total), histogram(&report.by_refcount));
        assert_eq!(found, world.model.usage(&asked, &refcounts), "{asked:?} of {:?}", world.model);

        let mut expected = Vec::new();
        for (subject, asked) in asked.iter().enumerate() {
            expected.push((
                subject,
                Vec::new(),
                world.model.usage(std::slice::from_ref(asked), &refcounts).0,
            ));
            let Asked::Path(top) = asked else { continue };
            for (path, ino) in world.entries().filter(|(path, _)| path != top && is_at_or_below(path, top)) {
                let below = &path[joined(top, b"x").len() - 1..];
                if below.split(|&byte| byte == b'/').count() <= depth as usize && (all || ino < FIRST_FILE) {
                    expected.push((
                        subject,
                        below.to_vec(),
                        world.model.usage(&[Asked::Path(path.to_vec())], &refcounts).0,
                    ));
                }
            }
        }
        let mut rows: Vec<_> =
            report.rows.into_iter().map(|row| (row.subject, row.path, figures(row.usage))).collect();
        assert!(rows.is_sorted_by_key(|(subject, path, _)| (*subject, !path.is_empty())));
        rows.sort();
        expected.sort();
        assert_eq!(rows, expected, "{asked:?} to depth {depth} of {:?}", world.model);
    }
}

#[test]
fn sharers_and_diff_agree_with_the_model() {
    let mut rng = rng("sharers and diff");
    for _ in 0..3000 {
        let world = World::new(&mut rng);
        let others = world
            .model
            .files
            .keys()
            .skip(1)
            .flat_map(|&ino| world.runs_of(ino).iter().map(move |&run| (Ino(ino), run)));
        let mut others: Vec<_> = others.collect();
        rng.shuffle(&mut others);
        let first = world.layout(FIRST_FILE);
        world.model.assert_sharers(FIRST_FILE, &first.sharers(others, true));
        assert_eq!(
            first.diff(&world.layout(FIRST_FILE + 1)).as_slice(),
            world.model.diff(FIRST_FILE, FIRST_FILE + 1)
        );
    }
}

/// Any step that took a visit to each ancestor, or to each pair of owners, would need 10^10 of them.
#[test]
fn a_block_shared_all_the_way_down_a_deep_tree() {
    const DEPTH: u64 = 100_000;
    let mut inventory = Inventory::new(1, UsageOptions::new());
    for level in 0..DEPTH {
        inventory.add_subdirectory(Ino(level), b"d", Ino(level + 1));
        inventory.add_link(Ino(level), b"f", Ino(2 * DEPTH + level));
        inventory.add_file(
            Ino(2 * DEPTH + level),
            1,
            &[Run::new(0, 0, 1, false), Run::new(1, level + 1, 1, false)],
        );
    }
    let subjects: Vec<Subject> = (0..DEPTH).map(|level| Subject::inode(Ino(level))).collect();
    for (level, row) in (0..).zip(inventory.usage(&subjects).rows) {
        let files = DEPTH - level;
        assert_eq!(figures(row.usage), [2 * files, files + 1, files + u64::from(level == 0), 1]);
    }
}

#[test]
fn runs_too_long_for_an_extent_and_figures_too_large_for_a_number() {
    let mut inventory = Inventory::new(4096, UsageOptions::new());
    inventory.add_file(Ino(1), 1, &[Run::new(0, 5, 1 << 34, false)]);
    inventory.add_outsider(0..6);
    let usage = inventory.usage(&[Subject::inode(Ino(1))]).total;
    assert_eq!(figures(usage), [1 << 46, 1 << 46, (1 << 46) - 4096, 4096]);

    let far = Layout::new(65536, u64::MAX, vec![Run::new((1 << 48) - 1, u64::MAX - 1, 9, false)]);
    assert_eq!(far.diff(&Layout::new(65536, 0, Vec::new())).bytes(), 65535);
}
