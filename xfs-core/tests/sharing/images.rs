//! Filesystems that the kernel wrote, against the model of what xfs_db saw in them.

use std::ops::ControlFlow;

use xfs_core::{ErrorKind, Filesystem, Ino, Monitor, OpenOptions, Subject, UsageOptions, UsageReport};
use xfs_testkit::{image, rng};

use crate::model::{Asked, Model, figures, histogram};
use crate::support::{Recorder, assert_fails, images_and_metadumps, open, open_with};

/// The usage of `paths`, which nothing stood in the way of.
pub fn usage(fs: &Filesystem, paths: &[impl AsRef<[u8]>], options: UsageOptions) -> UsageReport {
    let subjects: Vec<Subject> = paths.iter().map(|path| fs.subject(path).unwrap()).collect();
    let answer = fs.usage(&subjects, options, &mut Monitor::none()).unwrap();
    assert_eq!(answer.caveats().warnings(), []);
    answer.complete().unwrap()
}

/// The files with the most extents, and a few others.
fn interesting(model: &Model) -> Vec<u64> {
    let mut inodes: Vec<u64> = model.files.keys().copied().collect();
    let breaks = |ino: &u64| {
        let blocks = model.files[ino].blocks.values();
        blocks.clone().zip(blocks.skip(1)).filter(|(a, b)| a.0 + 1 != b.0).count()
    };
    inodes.sort_by_cached_key(|ino| std::cmp::Reverse(breaks(ino)));
    let named = |ino: &&u64| matches!(&model.files[ino].paths[0][..], b"/shared/wide" | b"/shared/stairs/7");
    inodes.iter().take(6).chain(inodes.iter().filter(named)).copied().collect()
}

#[test]
fn usage_of_random_sets() {
    let mut rng = rng("usage of images");
    for image in images_and_metadumps() {
        let (fs, model) = (open(image), Model::of(image.truth()));
        let refcounts = model.refcounts();
        let files = image.truth().files.iter();
        let directories = files.clone().filter(|file| file.kind == "dir" && file.path.len() < 20);
        let notable =
            files.filter(|file| file.kind == "symlink" || file.kind == "file" && file.nlink > 1).take(20);
        let mut pool: Vec<&[u8]> = directories.take(40).chain(notable).map(|file| &file.path[..]).collect();
        pool.extend(interesting(&model).iter().map(|ino| &model.files[ino].paths[0][..]));
        for count in [1, 3, 8] {
            let paths: Vec<&[u8]> = (0..count).map(|_| pool[rng.usize(..pool.len())]).collect();
            let asked: Vec<Asked> = paths.iter().map(|path| Asked::Path(path.to_vec())).collect();
            let report = usage(&fs, &paths, UsageOptions::new());
            let found = (figures(report.total), histogram(&report.by_refcount));
            assert_eq!(found, model.usage(&asked, &refcounts), "{image}: {asked:?}");
            let each: Vec<_> = asked.chunks(1).map(|one| model.usage(one, &refcounts).0).collect();
            assert_eq!(report.rows.iter().map(|row| figures(row.usage)).collect::<Vec<_>>(), each, "{image}");
        }
    }
}

#[test]
fn rows_below_a_subject() {
    for image in ["rmap-4k", "v4-quota", "realtime"].map(image) {
        let model = Model::of(image.truth());
        let (report, refcounts) =
            (usage(&open(image), &["/"], UsageOptions::new().depth(2)), model.refcounts());
        let is_shallow = |path: &[u8]| path.iter().filter(|&&byte| byte == b'/').count() <= 2;
        let directories =
            image.truth().files.iter().filter(|file| file.kind == "dir" && is_shallow(&file.path));
        let row = |file: &xfs_testkit::truth::File| {
            (file.path[1..].to_vec(), file.ino, model.usage(&[Asked::Path(file.path.clone())], &refcounts).0)
        };
        let mut expected: Vec<_> = directories.map(row).collect();
        expected.sort();
        let found: Vec<_> =
            report.rows.into_iter().map(|row| (row.path, row.ino.0, figures(row.usage))).collect();
        assert_eq!(found, expected, "{image}");
    }
}

#[test]
fn a_file_dies_with_its_last_name() {
    let fs = open(image("rmap-4k"));
    let freed = |paths: &[&str]| usage(&fs, paths, UsageOptions::new()).total.exclusive;
    assert_eq!(freed(&["/links/original", "links//original", "/names/../links/original"]), 0);
    assert_eq!(freed(&["/links", "/links/original", "/links/second"]), 0);
    assert_eq!(freed(&["/links/original", "/links/second", "/names/third"]), 3 * 4096);
    assert_eq!(freed(&["/links", "/names/third"]), 3 * 4096);

    let whole = [Subject::inode(Ino(image("rmap-4k").truth().file("/links/second").ino))];
    let report = fs.usage(&whole, UsageOptions::new(), &mut Monitor::none()).unwrap().complete().unwrap();
    assert_eq!((report.rows[0].usage.exclusive, report.total.exclusive), (3 * 4096, 3 * 4096));
}

#[test]
fn sharers_and_diffs_with_and_without_rmap() {
    for image in images_and_metadumps() {
        let model = Model::of(image.truth());
        let inodes = interesting(&model);
        for no_rmap in [false, true] {
            let fs = open_with(image, OpenOptions::new().no_rmap(no_rmap));
            let inode = |ino: u64| fs.inode(Ino(ino)).unwrap();
            for (&ino, &next) in inodes.iter().zip(inodes.iter().cycle().skip(1)) {
                let answer = inode(ino).sharers(true, &mut Monitor::none()).unwrap();
                assert_eq!(answer.caveats().warnings(), [], "{image}");
                model.assert_sharers(ino, &answer.complete().unwrap());
                assert_eq!(
                    inode(ino).diff(&inode(next)).unwrap().as_slice(),
                    model.diff(ino, next),
                    "{image}"
                );
            }
        }
    }
}

#[test]
fn a_question_about_a_few_files_reads_no_other_inodes() {
    for (name, file) in [("rmap-4k", "/backups/gen003"), ("normap", "/copies/a")] {
        let (image, elsewhere) = (image(name), "/dirs/2500/".as_bytes());
        let (fs, recorder) = Recorder::open(image, OpenOptions::new());
        assert!(usage(&fs, &["/backups/gen002", file], UsageOptions::new()).total.shared > 0);
        fs.resolve(file).unwrap().sharers(false, &mut Monitor::none()).unwrap().complete().unwrap();
        let (reads, truth) = (recorder.take(), image.truth());
        let others = truth.files.iter().filter(|file| file.path.starts_with(elsewhere));
        let was_read = |file: &&xfs_testkit::truth::File| {
            reads.iter().any(|read| read.contains(&truth.info.inode_offset(file.ino)))
        };
        // The first read, for the superblock, may take a chunk with it.
        assert!(others.clone().count() > 1000 && others.filter(was_read).count() <= 64, "{image}");
    }
}

#[test]
fn many_subjects_read_each_extent_tree_once() {
    let bytes_read = |paths: &[&str]| {
        let (fs, recorder) = Recorder::open(image("rmap-4k"), OpenOptions::new());
        let subjects: Vec<Subject> = paths.iter().map(|path| fs.subject(path).unwrap()).collect();
        recorder.take();
        fs.usage(&subjects, UsageOptions::new().depth(3), &mut Monitor::none()).unwrap().complete().unwrap();
        recorder.take_total()
    };
    let many = ["/", "/shared", "/shared/stairs", "/backups", "/backups/gen001"].repeat(200);
    assert!(bytes_read(&many) < bytes_read(&["/"]) * 11 / 10);
}

#[test]
fn refusals() {
    let (fs, again) = (open(image("demo")), open(image("demo")));
    let (file, directory) = (fs.resolve("/vms/base.img").unwrap(), fs.resolve("/vms").unwrap());
    assert_fails(fs.subject("/vms/none"), ErrorKind::NotFound, &["/vms/none"]);
    assert_fails(
        fs.usage(&[Subject::inode(Ino(5))], UsageOptions::new(), &mut Monitor::none()),
        ErrorKind::NotFound,
        &["5"],
    );
    assert_fails(directory.sharers(false, &mut Monitor::none()), ErrorKind::InvalidInput, &["dir"]);
    assert_fails(file.diff(&directory), ErrorKind::InvalidInput, &["dir"]);
    assert_fails(
        file.diff(&again.resolve("/vms/web.img").unwrap()),
        ErrorKind::InvalidInput,
        &["filesystem"],
    );

    for stage in ["reading inodes", "reading reference counts"] {
        let mut monitor =
            Monitor::new(
                |at| if at.stage == stage { ControlFlow::Break(()) } else { ControlFlow::Continue(()) },
            );
        assert_fails(
            fs.usage(&[fs.subject("/").unwrap()], UsageOptions::new(), &mut monitor),
            ErrorKind::Cancelled,
            &[stage],
        );
    }
}
