//! Random queries of one tree.

use std::path::Path;

use xfs_core::Filesystem;
use xfslens::xfslens_key;

use crate::kinds::Kind;

const QUERIES: usize = 512;
const RANGE_RECORDS: usize = 16;

#[derive(Clone, Copy)]
pub enum Work {
    Point,
    Range,
    Scan,
}

/// Two records, with their keys as C takes them. Only a range uses the second.
pub struct Query<K: Kind> {
    pub ends: [K::Record; 2],
    pub c_keys: [xfslens_key; 2],
}

pub struct Workload<K: Kind> {
    pub image: &'static Path,
    pub home: u64,
    pub queries: Vec<Query<K>>,
}

impl<K: Kind> Workload<K> {
    /// Takes the image's largest tree of this kind.
    pub fn draw(image: &'static Path) -> Self {
        let fs = Filesystem::open(image).unwrap();
        let records_at =
            |home| K::with_tree(&fs, home, |tree| tree.scan().map(Result::unwrap).collect::<Vec<_>>());
        let home = K::homes(&fs).into_iter().max_by_key(|&home| records_at(home).len()).unwrap();
        let records = records_at(home);
        let (mut rng, span) = (xfs_testkit::rng(K::NAME), RANGE_RECORDS.min(records.len()));
        let query = |_| {
            let first = rng.usize(..=records.len() - span);
            let ends = [records[first], records[first + span - 1]];
            Query { ends, c_keys: ends.each_ref().map(K::c_key) }
        };
        Self { image, home, queries: (0..QUERIES).map(query).collect() }
    }
}
