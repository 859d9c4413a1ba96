//! `du`, `shared` and `diff` on the demo image, whose figures follow from how it was made.

use serde_json::{Value, json};
use xfs_testkit::image;

use crate::support::xfslens;

const KIB: u64 = 1024;

fn column(rows: &[Value], name: &str) -> Value {
    rows.iter().map(|row| row[name].clone()).collect()
}

#[test]
fn du_has_a_row_for_each_argument_and_one_for_the_set() {
    let demo = image("demo").path();
    let rows =
        xfslens!("du", demo, "/backups/monday.img", "133", "/latest", "--total", "--json").exits(0).rows();
    let row = |path: Option<&str>, [total, distinct, exclusive, shared]: [u64; 4]| json!({"path": path, "total": total * KIB, "distinct": distinct * KIB, "exclusive": exclusive * KIB, "shared": shared * KIB});
    let expected = [
        row(Some("/backups/monday.img"), [8192, 8192, 1024, 7168]),
        row(Some("/backups/tuesday.img"), [8192, 8192, 256, 7936]),
        row(Some("/latest"), [0; 4]),
        row(None, [16384, 9216, 1536, 7936]),
    ];
    assert_eq!(rows, expected);
}

#[test]
fn du_descends_and_sorts() {
    let demo = image("demo").path();
    let rows = xfslens!("du", demo, "--depth", "1", "--json").exits(0).rows();
    assert_eq!(column(&rows, "path"), json!(["/", "/backups", "/copies", "/docs", "/vms"]));
    let rows = xfslens!("du", demo, "/backups/", "--all", "--sort", "exclusive", "--json").exits(0).rows();
    assert_eq!(
        column(&rows, "path"),
        json!(["/backups", "/backups/wednesday.img", "/backups/monday.img", "/backups/tuesday.img"])
    );
    assert!(xfslens!("du", demo, "/copies").text().contains("2.0 MiB"));
    assert!(xfslens!("du", demo, "/copies", "--bytes").text().contains("2097152"));
}

#[test]
fn du_lists_bytes_by_reference_count() {
    let demo = image("demo").path();
    let rows = xfslens!("du", demo, "/backups/monday.img", "--by-refcount", "--json").exits(0).rows();
    assert_eq!(column(&rows, "refcount"), json!([1, 2, 3]));
    assert_eq!(column(&rows, "bytes"), json!([1024 * KIB, 256 * KIB, 6912 * KIB]));
    assert_eq!(
        xfslens!("du", demo, "--by-refcount").exits(0).text(),
        xfslens!("du", demo, "/", "--by-refcount").text()
    );
}

#[test]
fn du_goes_on_without_what_it_cannot_read_and_says_which_figures_suffer() {
    let ran =
        xfslens!("du", image("demo").path(), "/none", "/copies", "--total", "--json").fails_with(&["/none"]);
    assert_eq!(
        (&ran.rows()[0]["bounds"], &ran.rows()[1]["bounds"][0]),
        (&Value::Null, &json!("total at least"))
    );

    let (copy, truth) = (image("demo").scratch(), image("demo").truth());
    copy.flip(truth.info.inode_offset(truth.file("/copies/photo.raw").ino) + 200);
    let rows =
        xfslens!("du", copy.path(), "/copies", "--json").fails_with(&["checksum", "incomplete"]).rows();
    assert_eq!((&rows[0]["total"], &rows[0]["bounds"][0]), (&json!(1024 * KIB), &json!("total at least")));
}

#[test]
fn shared_names_the_others_and_their_ranges() {
    let web = image("demo").truth().file("/vms/web.img").ino;
    let rows =
        xfslens!("shared", image("demo").path(), "/vms/base.img", "--ranges", "--json").exits(0).rows();
    let range = |offset: u64, len: u64| json!({"offset": offset * KIB, "other_offset": offset * KIB, "len": len * KIB});
    let ranges = [range(0, 2048), range(2304, 1792)];
    assert_eq!(rows, [json!({"ino": web, "paths": ["/vms/web.img"], "bytes": 3840 * KIB, "ranges": ranges})]);
    assert!(
        xfslens!("shared", image("demo").path(), "/copies/photo.raw", "--json").exits(0).rows().is_empty()
    );
}

#[test]
fn diff_lists_what_was_rewritten_or_appended() {
    let ran =
        xfslens!("diff", image("demo").path(), "/backups/tuesday.img", "/backups/wednesday.img", "--json");
    let expected = [(5120, 256), (7168, 256), (8192, 1024)]
        .map(|(offset, len)| json!({"offset": offset * KIB, "len": len * KIB}));
    assert_eq!(ran.exits(0).rows(), expected);
}

#[test]
fn wrong_arguments_are_named() {
    let demo = image("demo").path();
    xfslens!("diff", demo, "/vms/base.img").fails_with(&["2 FILEs"]);
    xfslens!("shared", demo).fails_with(&["one FILE"]);
    xfslens!("shared", demo, "/vms").fails_with(&["is a directory, not a regular file"]);
    xfslens!("du", demo.parent().unwrap()).fails_with(&["--live"]);
    xfslens!("du", "--live", "/proc").fails_with(&["not on a mounted XFS"]);
    xfslens!("du", "--live", "--partition", "1", "/proc").fails_with(&["--partition"]);
}
