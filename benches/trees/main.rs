//! Point lookups, range lookups and scans of every tree, named `TREE/WORK/warm|cold/rust|c`.
//!
//! A cold query is the first after opening: the library has cached nothing, though the kernel has.

mod api;
mod c_tree;
mod kinds;
mod workload;

use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::{Criterion, criterion_group, criterion_main};
use xfs_core::{Bno, Cnt, Extents, Filesystem, Finobt, Inobt, Refcount, Rmap};

use api::{Api, CAbi};
use kinds::Kind;
use workload::{Work, Workload};

/// Its 1 KiB blocks make the deepest trees among the test images.
const IMAGE: &str = "rmap-1k";

fn timed(answer: impl FnOnce() -> usize) -> Duration {
    let start = Instant::now();
    black_box(answer());
    start.elapsed()
}

/// Returns how many records the queries give.
fn bench<K: Kind, A: Api>(criterion: &mut Criterion, name: &str, load: &Workload<K>, work: Work) -> usize {
    let warm = A::open_image(load.image);
    let records = warm.answer(work, load.home, load.queries.iter());
    let mut queries = load.queries.iter().cycle();
    criterion.bench_function(&format!("{name}/warm/{}", A::NAME), |bencher| {
        bencher.iter_custom(|count| {
            timed(|| warm.answer(work, load.home, queries.by_ref().take(count as usize)))
        });
    });
    criterion.bench_function(&format!("{name}/cold/{}", A::NAME), |bencher| {
        let first_query = |query| {
            let cold = A::open_image(load.image);
            timed(|| cold.answer(work, load.home, [query].into_iter()))
        };
        bencher.iter_custom(|count| queries.by_ref().take(count as usize).map(first_query).sum());
    });
    records
}

fn tree<K: Kind>(criterion: &mut Criterion) {
    let load = Workload::<K>::draw(xfs_testkit::image(IMAGE).path());
    for (work, name) in [(Work::Point, "point"), (Work::Range, "range"), (Work::Scan, "scan")] {
        let name = format!("{}/{name}", K::NAME);
        let from_rust = bench::<K, Filesystem>(criterion, &name, &load, work);
        let from_c = bench::<K, CAbi>(criterion, &name, &load, work);
        assert!(from_rust >= load.queries.len(), "{name}: every query is aimed at a record");
        assert_eq!(from_c, from_rust, "{name}: both ways do the same work");
    }
}

/// There are 84 cases, and each is steady within a fraction of a second.
fn brisk() -> Criterion {
    Criterion::default()
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(300))
        .sample_size(20)
        .nresamples(5000)
}

criterion_group! {
    name = trees;
    config = brisk();
    targets = tree::<Bno>, tree::<Cnt>, tree::<Inobt>, tree::<Finobt>,
        tree::<Rmap>, tree::<Refcount>, tree::<Extents>
}
criterion_main!(trees);
