//! A full filesystem.

use std::fs::File;

use rustix::fs::fstatvfs;
use xfs_core::ErrorKind::NoSpace;
use xfs_core::{IfExists, Monitor};
use xfs_testkit::{Mount, requires};

use crate::support::*;

const PIECE: u64 = 16 << 10;

#[test]
fn there_is_as_much_room_as_the_kernel_would_give() {
    if !requires(KERNEL) {
        return;
    }
    for (options, block) in
        [("-m rmapbt=1", 4096), ("-m rmapbt=1 -b size=1024", 1024), ("-m reflink=0,rmapbt=0", 4096)]
    {
        let input = image_with(options, &[("file", b"")]);
        let available = |image: &_| {
            let mount = Mount::read_write(image);
            fstatvfs(File::open(mount.path()).unwrap()).unwrap().f_bavail * block
        };
        let (kernels, fs) = (available(&input), open(&input));
        let (file, piece) = (ino(&fs, "file"), [1; PIECE as usize]);

        let mut doomed = fs.edit(input.sibling("out"), IfExists::Fail, &mut Monitor::none()).unwrap();
        let pieces =
            (0..).take_while(|index| doomed.write(file, index * PIECE, &piece).is_ok()).count() as u64;
        assert!(
            (pieces * PIECE).abs_diff(kernels) <= 16 * block + PIECE,
            "{options}: {} for {kernels}",
            pieces * PIECE
        );
        assert_refused(doomed.punch(file, 0, 1), NoSpace, "no space");
        assert_refused(doomed.commit(&mut Monitor::none()), NoSpace, "no space");
        assert!(!input.sibling("out").exists());

        // What is not shared can still be overwritten, and what is freed can be used again.
        let full =
            edit(&fs, |edit| (0..pieces).try_for_each(|index| edit.write(file, index * PIECE, &piece)));
        let again = edit(&open(&full), |edit| {
            edit.write(file, 5, &[2; 1 << 20])?;
            (0..400).try_for_each(|tooth| edit.punch(file, 2 * tooth * block, block))?;
            edit.write(file, pieces * PIECE, &vec![3; 300 * block as usize])
        });

        // The kernel can still free blocks, which takes some of its reserves.
        let mount = Mount::read_write(&again);
        std::fs::remove_file(mount.join("file")).unwrap();
        drop(mount);
        assert_repair_finds_nothing(&again);
        assert!(available(&again).abs_diff(kernels) <= 32 * block);
    }
}
