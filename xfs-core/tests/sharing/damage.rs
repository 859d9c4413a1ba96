//! A damaged tree costs time and earns a warning. A damaged file makes the answer partial.

use xfs_core::{Answer, ErrorKind, Filesystem, Monitor, UsageOptions, UsageReport, WarningKind};
use xfs_testkit::{Need, Scratch, crc_offset, image, requires, xfs_db_write};

use crate::model::{Asked, Model, figures};
use crate::support::{assert_fails, number, set_number};

const AGF_BNO_ROOT: usize = 16;
const AGF_CNT_ROOT: usize = 20;
const AGF_RMAP_ROOT: usize = 24;
const AGF_REFCOUNT_ROOT: usize = 88;
const FIRST_RECORD: usize = 56;
const MONDAY: &str = "/backups/monday.img";

/// A copy of the demo image, and where one of the roots lies in the AG that holds Monday's backup.
fn copy_with_root(field: usize) -> (Scratch, u64) {
    let (copy, info) = (image("demo").scratch(), &image("demo").truth().info);
    let root = number(&copy.read(info.header_offset(1, 1), 512), field, 4);
    (copy, info.block_offset(1, root as u32))
}

fn ask(fs: &Filesystem, path: &str) -> Answer<UsageReport> {
    fs.usage(&[fs.subject(path).unwrap()], UsageOptions::new(), &mut Monitor::none()).unwrap()
}

#[track_caller]
fn despite<T>(kind: WarningKind, answer: Answer<T>) -> T {
    assert_eq!(answer.caveats().warnings().iter().map(|warning| warning.kind()).collect::<Vec<_>>(), [kind]);
    answer.complete().unwrap()
}

fn assert_right_usage(copy: &Scratch, path: &str) {
    let model = Model::of(image("demo").truth());
    let report = despite(WarningKind::RefcountDamaged, ask(&Filesystem::open(copy.path()).unwrap(), path));
    assert_eq!(figures(report.total), model.usage(&[Asked::Path(path.into())], &model.refcounts()).0);
}

fn assert_right_sharers(copy: &Scratch, kind: WarningKind) {
    let fs = Filesystem::open(copy.path()).unwrap();
    let monday = fs.resolve(MONDAY).unwrap();
    let sharers = despite(kind, monday.sharers(true, &mut Monitor::none()).unwrap());
    Model::of(image("demo").truth()).assert_sharers(monday.ino().0, &sharers);
}

#[test]
fn the_inodes_stand_in_for_a_refcount_tree() {
    let (copy, root) = copy_with_root(AGF_REFCOUNT_ROOT);
    copy.flip(root + 100);
    assert_right_usage(&copy, MONDAY);
    assert_right_sharers(&copy, WarningKind::RefcountDamaged);
}

#[test]
fn a_reference_count_that_is_too_low_is_noticed() {
    let (copy, root) = copy_with_root(AGF_REFCOUNT_ROOT);
    copy.patch(root, 4096, crc_offset::SHORT_BTREE, |block| {
        assert_eq!(number(block, FIRST_RECORD + 8, 4), 3);
        set_number(block, FIRST_RECORD + 8, 4, 2);
    });
    assert_right_usage(&copy, "/backups");
    assert_right_sharers(&copy, WarningKind::RmapDamaged);
}

#[test]
fn the_inodes_stand_in_for_an_rmap_tree() {
    let (copy, root) = copy_with_root(AGF_RMAP_ROOT);
    copy.flip(root + 100);
    assert_right_sharers(&copy, WarningKind::RmapDamaged);

    let (copy, root) = copy_with_root(AGF_RMAP_ROOT);
    copy.patch(root, 4096, crc_offset::SHORT_BTREE, |block| set_number(block, 6, 2, 3));
    assert_right_sharers(&copy, WarningKind::RmapDamaged);
}

#[test]
fn an_unreadable_file_is_a_gap_and_keeps_its_blocks() {
    let (copy, truth) = (image("demo").scratch(), image("demo").truth());
    copy.flip(truth.info.inode_offset(truth.file(MONDAY).ino) + 200);
    let (report, caveats) = ask(&Filesystem::open(copy.path()).unwrap(), "/backups").into_parts();
    assert_eq!(caveats.gaps().iter().map(|gap| gap.kind()).collect::<Vec<_>>(), [ErrorKind::Checksum]);
    let (model, others) = (Model::of(truth), ["/backups/tuesday.img", "/backups/wednesday.img"]);
    assert_eq!(
        figures(report.total),
        model.usage(&others.map(|path| Asked::Path(path.into())), &model.refcounts()).0
    );
}

#[test]
fn no_diff_is_given_from_part_of_an_extent_tree() {
    let (copy, truth) = (image("rmap-4k").scratch(), image("rmap-4k").truth());
    let ino = truth.file("/files/extents-2500").ino as i64;
    let leaf = truth.trees.rmap.iter().flatten().find(|record| record.owner == ino && record.bmbt).unwrap();
    copy.flip(truth.info.block_offset(leaf.ag, leaf.start) + 200);
    let fs = Filesystem::open(copy.path()).unwrap();
    let diff = fs.resolve("/files/extents-300").unwrap().diff(&fs.resolve("/files/extents-2500").unwrap());
    assert_fails(diff, ErrorKind::Checksum, &["extent map"]);
}

#[test]
fn an_ag_whose_free_space_is_in_doubt_counts_as_used() {
    let (unreadable, root) = copy_with_root(AGF_CNT_ROOT);
    unreadable.flip(root + 100);
    // The first free extent moves onto Monday's blocks, and the checksum is right.
    let (lying, root) = copy_with_root(AGF_BNO_ROOT);
    lying.patch(root, 4096, crc_offset::SHORT_BTREE, |block| set_number(block, FIRST_RECORD, 4, 13));
    for copy in [unreadable, lying] {
        let fs = Filesystem::open(copy.path()).unwrap();
        let mut used = fs.used_blocks(true);
        let presumed: Vec<_> = used
            .by_ref()
            .filter(|used| used.presumed)
            .map(|used| (used.ag.0, used.start.0, used.len))
            .collect();
        assert_eq!(presumed, [(1, 0, 4096)]);
        assert!(used.caveats().warnings()[0].to_string().contains("AG 1"));
    }
}

#[test]
fn a_directory_cycle_is_cut_and_reported() {
    if !requires(&[Need::Tool("xfs_db")]) {
        return;
    }
    let (copy, truth) = (image("demo").scratch(), image("demo").truth());
    let (vms, root) = (format!("inode {}", truth.file("/vms").ino), truth.file("/").ino);
    let entry = "u3.sfdir3.list[0]";
    xfs_db_write(
        &copy,
        &[&vms, &format!("write {entry}.inumber.i4 {root}"), &format!("write {entry}.filetype 2")],
    );
    let fs = Filesystem::open(copy.path()).unwrap();
    assert_eq!(fs.resolve("/vms/base.img").unwrap().ino().0, root);
    let subjects = [fs.subject("/").unwrap(), fs.subject("/vms").unwrap()];
    let answer = fs.usage(&subjects, UsageOptions::new().depth(u32::MAX), &mut Monitor::none());
    let (report, caveats) = answer.unwrap().into_parts();
    assert_eq!(report.rows.iter().map(|row| row.subject).collect::<Vec<_>>(), [0, 0, 0, 0, 0, 1]);
    assert!(caveats.gaps()[0].to_string().contains("parent"), "{caveats:?}");
}

/// The first extent of an inode of the demo image starts here.
const FIRST_EXTENT: usize = 176;

#[test]
fn a_file_with_more_names_than_links_counts_once() {
    let (copy, truth) = (image("rmap-4k").scratch(), image("rmap-4k").truth());
    copy.patch(truth.info.inode_offset(truth.file("/links/original").ino), 512, crc_offset::INODE, |inode| {
        assert_eq!(number(inode, 16, 4), 3);
        set_number(inode, 16, 4, 1);
    });
    let (fs, model) = (Filesystem::open(copy.path()).unwrap(), Model::of(truth));
    let answer = ask(&fs, "/");
    assert_eq!(answer.caveats().warnings(), []);
    let expected = model.usage(&[Asked::Path("/".into())], &model.refcounts()).0;
    assert_eq!(figures(answer.complete().unwrap().total), expected);
}

#[test]
fn two_files_of_one_directory_on_the_same_unshared_blocks_are_noticed() {
    let (copy, truth) = (image("demo").scratch(), image("demo").truth());
    let copies: Vec<_> = truth.files.iter().filter(|file| file.path.starts_with(b"/copies/")).collect();
    let [first, second] = [0, 1].map(|index| truth.info.inode_offset(copies[index].ino));
    let extent = copy.read(first + FIRST_EXTENT as u64, 16);
    copy.patch(second, 512, crc_offset::INODE, |inode| inode[FIRST_EXTENT..][..16].copy_from_slice(&extent));
    let fs = Filesystem::open(copy.path()).unwrap();
    let usage = despite(WarningKind::RefcountDamaged, ask(&fs, "/copies")).total;
    let doubled = u64::from(truth.extents(&copies[0].path)[0].len) * 4096;
    assert_eq!((usage.total - usage.distinct, usage.shared), (doubled, doubled));
}
