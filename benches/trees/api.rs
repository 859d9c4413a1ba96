//! The two ways into the library.

use std::ffi::CString;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr;

use xfs_core::Filesystem;
use xfslens::{xfslens_fs, xfslens_iter_range, xfslens_iter_scan, xfslens_open};

use crate::c_tree::{CTree, made};
use crate::kinds::{Kind, consume};
use crate::workload::{Query, Work};

pub trait Api {
    const NAME: &str;

    fn open_image(image: &Path) -> Self;

    /// Answers each query from the tree at `home`, and counts the records.
    fn answer<'a, K: Kind>(
        &self,
        work: Work,
        home: u64,
        queries: impl Iterator<Item = &'a Query<K>>,
    ) -> usize;
}

impl Api for Filesystem {
    const NAME: &str = "rust";

    fn open_image(image: &Path) -> Self {
        Self::open(image).unwrap()
    }

    fn answer<'a, K: Kind>(
        &self,
        work: Work,
        home: u64,
        queries: impl Iterator<Item = &'a Query<K>>,
    ) -> usize {
        K::with_tree(self, home, |tree| {
            let answer = |Query { ends: [first, last], .. }: &Query<K>| match work {
                Work::Point => K::point(tree, first),
                Work::Range => consume(tree.range(K::key(first)..=K::key(last))),
                Work::Scan => consume(tree.scan()),
            };
            queries.map(answer).sum()
        })
    }
}

pub type CAbi = Box<xfslens_fs>;

impl Api for CAbi {
    const NAME: &str = "c";

    fn open_image(image: &Path) -> Self {
        let path = CString::new(image.as_os_str().as_bytes()).unwrap();
        // SAFETY: the path ends in a NUL, and the options may be NULL.
        made(|fs| unsafe { xfslens_open(path.as_ptr(), ptr::null(), fs) })
    }

    fn answer<'a, K: Kind>(
        &self,
        work: Work,
        home: u64,
        queries: impl Iterator<Item = &'a Query<K>>,
    ) -> usize {
        let mut tree = CTree::new(self, K::C_TREE, home, K::C_NEXT);
        let answer = |Query { c_keys: [first, last], .. }: &Query<K>| match work {
            Work::Point => K::c_point(&mut tree, first),
            Work::Range => tree.ask(|iter, ag| xfslens_iter_range(Some(iter), ag, Some(first), Some(last))),
            Work::Scan => tree.ask(|iter, ag| xfslens_iter_scan(Some(iter), ag)),
        };
        queries.map(answer).map(|count| usize::try_from(count).expect("a count, not an errno")).sum()
    }
}
