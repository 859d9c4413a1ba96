//! The page that `map` writes: a fixed template, and the figures as JSON inside it.

use std::cmp::Reverse;

use xfs_core::{Cell, Geometry, Names, RefcountBytes, SpaceKind, SpaceMap, Strip, Usage, UsageRow};

use crate::output::{Value, escape, json};

pub const LISTED_DIRECTORIES: usize = 10;
/// A longer path loses its middle. This keeps the tables of directories under 150 kB, whatever their names.
const MAX_NAME_CHARACTERS: usize = 1024;
/// What the names of files may add to the page. The cells take at most 1.4 MB.
const NAME_BUDGET: usize = 300_000;

pub struct Page<'a> {
    pub title: &'a [u8],
    pub geometry: &'a Geometry,
    pub map: &'a SpaceMap,
    /// The root, then directories below it.
    pub directories: &'a [UsageRow],
    /// Of the files that the cells name, in order of their inodes.
    pub names: &'a [Names],
    pub notes: &'a [String],
}

impl Page<'_> {
    pub fn html(&self) -> String {
        let (before, after) =
            include_str!("page.html").split_once("{{data}}").expect("the template has a place for it");
        let before = before.replace("{{style}}", include_str!("page.css"));
        let after = after.replace("{{script}}", include_str!("page.js"));
        // Without a `<`, no name can end the element that holds it.
        [before, self.json().replace('<', "\\u003c"), after].concat()
    }

    fn json(&self) -> String {
        let geometry = self.geometry;
        let (title, label, uuid) =
            (readable(self.title), readable(&geometry.label), geometry.uuid.to_string());
        let files = self.file_names();
        let (exclusive, shared) = (self.largest(|usage| usage.exclusive), self.largest(|usage| usage.shared));
        let mut json = Vec::new();
        json::object(
            &mut json,
            &[
                ("title", Value::Text(&title)),
                ("label", Value::Text(&label)),
                ("uuid", Value::Text(&uuid)),
                ("blockSize", geometry.block_size.into()),
                ("agBlocks", geometry.ag_blocks.into()),
                ("agCount", geometry.ag_count.into()),
                ("notes", list(self.notes, |note| Value::Text(note))),
                ("kinds", list(SpaceKind::ALL, |kind| kind.name().into())),
                ("strips", list(&self.map.strips, |strip| self.strip(strip))),
                ("files", list(&files, |name| Value::Text(name))),
                (
                    "free",
                    list(&self.map.free, |bucket| numbers([bucket.min_len, bucket.extents, bucket.blocks])),
                ),
                ("refcounts", self.refcounts()),
                ("byExclusive", list(&exclusive, directory)),
                ("byShared", list(&shared, directory)),
            ],
        );
        String::from_utf8_lossy(&json).into_owned()
    }

    fn strip(&self, strip: &Strip) -> Value<'static> {
        let cell = |cell: &Cell| {
            let file =
                cell.longest.and_then(|ino| self.names.binary_search_by_key(&ino, |names| names.ino).ok());
            // Only on a damaged filesystem can a kind have more blocks than the cell.
            let kinds = SpaceKind::ALL.iter().map(|&kind| cell.blocks(kind).min(cell.len).into());
            let fields = [
                cell.len.into(),
                cell.shared_mappings.into(),
                cell.max_refcount.into(),
                file.map(|index| index as u64).into(),
            ];
            Value::List(fields.into_iter().chain(kinds).collect())
        };
        Value::Object(vec![
            ("ag", strip.ag.into()),
            ("agCount", strip.ag_count.into()),
            ("cells", list(&strip.cells, cell)),
        ])
    }

    /// A path for each of `names` while they fit, and its inode number otherwise.
    fn file_names(&self) -> Vec<String> {
        let mut room = NAME_BUDGET;
        let name = |names: &Names| {
            let path = names.paths.first().map(|path| readable(path));
            // In the page, a character grows to at most six bytes.
            let cost = |path: &str| path.len() + 5 * path.matches(['<', '\\', '"']).count();
            let fitting = path.filter(|path| cost(path) <= room).inspect(|path| room -= cost(path));
            fitting.unwrap_or_else(|| format!("inode {}", names.ino))
        };
        self.names.iter().map(name).collect()
    }

    /// The directories with the most of one figure. The root would always win, so it is listed only if no other is.
    fn largest(&self, figure: fn(&Usage) -> u64) -> Vec<(String, Usage)> {
        let mut rows: Vec<&UsageRow> = self.directories.iter().filter(|row| figure(&row.usage) > 0).collect();
        rows.sort_by_key(|row| (row.path.is_empty(), Reverse(figure(&row.usage))));
        rows.truncate(LISTED_DIRECTORIES.min(rows.len().max(2) - 1));
        rows.iter().map(|row| (readable(&[b"/", &row.path[..]].concat()), row.usage)).collect()
    }

    /// For 1, 2, 3 to 4, 5 to 8 and so on: the lowest count, the highest, the bytes, and the bytes as mapped.
    fn refcounts(&self) -> Value<'static> {
        let class = |row: &RefcountBytes| (row.refcount - 1).checked_ilog2();
        let summarise = |rows: &[RefcountBytes]| {
            let sum = |of: fn(&RefcountBytes) -> u64| rows.iter().map(of).fold(0, u64::saturating_add);
            let mapped = sum(|row| row.bytes.saturating_mul(row.refcount));
            numbers([rows[0].refcount, rows[rows.len() - 1].refcount, sum(|row| row.bytes), mapped])
        };
        Value::List(self.map.by_refcount.chunk_by(|a, b| class(a) == class(b)).map(summarise).collect())
    }
}

fn list<'a, 'v, T>(items: &'a [T], value: impl Fn(&'a T) -> Value<'v>) -> Value<'v> {
    Value::List(items.iter().map(value).collect())
}

fn numbers<const N: usize>(numbers: [u64; N]) -> Value<'static> {
    Value::List(numbers.map(Value::Number).into())
}

fn directory((path, usage): &(String, Usage)) -> Value<'_> {
    Value::Object(vec![
        ("path", Value::Text(path)),
        ("total", usage.total.into()),
        ("exclusive", usage.exclusive.into()),
        ("shared", usage.shared.into()),
    ])
}

/// A name as the terminal shows it, and of bounded length.
fn readable(name: &[u8]) -> String {
    let mut escaped = Vec::new();
    escape::name(&mut escaped, name);
    let mut characters: Vec<char> = String::from_utf8_lossy(&escaped).chars().collect();
    if characters.len() > MAX_NAME_CHARACTERS {
        characters.splice(MAX_NAME_CHARACTERS / 2..characters.len() - MAX_NAME_CHARACTERS / 2, ['…']);
    }
    characters.into_iter().collect()
}
