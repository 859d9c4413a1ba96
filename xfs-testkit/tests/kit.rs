//! The kit's own arithmetic, held to the images and to xfsprogs.

use xfs_testkit::{
    Mount, Need, crc_offset, image, images, metadumps, requires, sha256, xfs_db_field, xfs_repair_n,
};

#[test]
fn recorded_inodes_are_where_the_kit_says() {
    use std::os::unix::fs::FileExt;
    for image in images() {
        let (truth, device) = (image.truth(), std::fs::File::open(image.path()).unwrap());
        for file in &truth.files {
            let mut magic = [0; 2];
            device.read_exact_at(&mut magic, truth.info.inode_offset(file.ino)).unwrap();
            assert_eq!(&magic, b"IN", "{image}: inode {}", file.ino);
        }
    }
    assert!(metadumps().all(|dump| dump.is_metadump() && !dump.truth().files.is_empty()));
}

#[test]
fn a_patched_inode_has_a_checksum_that_xfs_repair_accepts() {
    if !requires(&[Need::Tool("xfs_db"), Need::Tool("xfs_repair")]) {
        return;
    }
    let (copy, truth) = (image("rmap-4k").scratch(), image("rmap-4k").truth());
    let ino = truth.file("/files/empty").ino;
    let (inode, uid) = (truth.info.inode_offset(ino), 8);
    copy.flip(inode + uid + 3);
    assert!(xfs_repair_n(&copy, &[]).is_err());
    copy.fix_crc(inode, 512, crc_offset::INODE);
    assert_eq!(xfs_repair_n(&copy, &[]), Ok(()));
    assert_eq!(xfs_db_field(&copy, &[&format!("inode {ino}")], "core.uid"), 1);
}

#[test]
fn a_mount_shows_the_recorded_contents_and_goes_away() {
    if !requires(&[Need::Mount]) {
        return;
    }
    let (copy, truth) = (image("rmap-4k").scratch(), image("rmap-4k").truth());
    let mount = Mount::read_only(&copy);
    let path = mount.join("/links/original");
    assert_eq!(Some(sha256(std::fs::read(&path).unwrap())), truth.file("/links/original").sha256);
    drop(mount);
    assert!(!path.exists());
}
