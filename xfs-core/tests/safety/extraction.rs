//! Extracting from a disk that may be dying.

use std::fs;
use std::ops::{ControlFlow, Range};

use xfs_core::{BlockAddr, ErrorKind, FileType, Filesystem, Fork, IfExists, Monitor, OpenOptions, Selection};
use xfs_testkit::{image, temp_dir};

use crate::faulty::{Fault, Faulty};

const MONDAY: &str = "/backups/monday.img";

/// Where the bytes of a file's extents lie, each with its offset in the file.
fn extents(fs: &Filesystem, path: &[u8]) -> Vec<(u64, Range<u64>)> {
    let (file, block_size) = (fs.resolve(path).unwrap(), u64::from(fs.geometry().block_size));
    let extents = file.extents(Fork::Data).unwrap().scan().map(Result::unwrap);
    let place = |extent: xfs_core::Extent| {
        let BlockAddr::Data(ag, block) = extent.start else { panic!("{extent:?}") };
        let start = fs.geometry().byte_of(ag, block);
        (extent.offset.0 * block_size, start..start + u64::from(extent.len) * block_size)
    };
    extents.filter(|_| file.file_type() == FileType::File).map(place).collect()
}

#[test]
fn data_is_read_in_disk_order_and_once_however_often_it_is_shared() {
    let (image, out) = (image("rmap-4k"), temp_dir());
    let disk = Faulty::new(image.path(), Fault::None);
    let (fs, monitor) = (OpenOptions::new().open_device(disk.clone()).unwrap(), &mut Monitor::none());
    let extraction = fs.extract(&Selection::new(), monitor).unwrap();
    let extracted = extraction.save_to(out.path(), IfExists::Fail, monitor).unwrap().complete().unwrap();
    let reads = disk.reads();

    let mut data: Vec<Range<u64>> = image
        .truth()
        .files
        .iter()
        .flat_map(|file| extents(&fs, &file.path))
        .map(|(_, bytes)| bytes)
        .collect();
    data.sort_by_key(|bytes| (bytes.start, bytes.end));
    let mapped: u64 = data.iter().map(|bytes| bytes.end - bytes.start).sum();
    data.dedup();
    let of_data: Vec<_> =
        reads.iter().filter(|read| data.iter().any(|bytes| bytes.contains(&read.start))).collect();
    assert!(of_data.len() > 1 && of_data.windows(2).all(|pair| pair[0].end <= pair[1].start), "{of_data:?}");
    assert!(0 < extracted.copied && extracted.copied < mapped / 2);
}

#[test]
fn a_bad_sector_costs_each_file_that_shares_it_512_bytes() {
    let (image, out) = (image("demo"), temp_dir());
    let sound = Filesystem::open(image.path()).unwrap();
    let bad = extents(&sound, MONDAY.as_bytes())[0].1.start + 1024;
    let disk = Faulty::new(image.path(), Fault::Bytes(bad..bad + 512));
    let (fs, monitor) = (OpenOptions::new().open_device(disk).unwrap(), &mut Monitor::none());
    let answer = fs.extract(&Selection::new(), monitor).unwrap().save_to(out.path(), IfExists::Fail, monitor);
    let (extracted, caveats) = answer.unwrap().into_parts();

    let mut expected = Vec::new();
    for path in image.truth().files.iter().filter(|file| file.kind == "file").map(|file| &file.path) {
        let file = sound.resolve(path).unwrap();
        let mut contents = vec![0; file.size() as usize];
        file.read_at(&mut contents, 0).unwrap();
        for (offset, bytes) in extents(&sound, path).into_iter().filter(|(_, bytes)| bytes.contains(&bad)) {
            let start = offset + bad - bytes.start;
            contents[start as usize..][..512].fill(0);
            expected.push((path.clone(), start, start + 512));
        }
        assert!(fs::read(out.path().join(str::from_utf8(&path[1..]).unwrap())).unwrap() == contents);
    }
    expected.sort();
    let named = extracted
        .incomplete
        .iter()
        .flat_map(|file| file.missing.iter().map(|bytes| (file.path.clone(), bytes.start, bytes.end)));
    assert_eq!(named.collect::<Vec<_>>(), expected);
    assert!(expected.len() > 1 && caveats.gap_count() == expected.len() as u64);
}

#[test]
fn cancelling_leaves_no_unfinished_file() {
    let (fs, out) = (Filesystem::open(image("demo").path()).unwrap(), temp_dir());
    let backups = out.path().join("backups");
    let has_unfinished = || {
        let mut entries = fs::read_dir(&backups).into_iter().flatten();
        entries.any(|entry| entry.unwrap().path().extension().is_some_and(|end| end == "partial"))
    };
    let monitor =
        &mut Monitor::new(
            |_| if has_unfinished() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) },
        );
    let outcome =
        fs.extract(&Selection::new(), monitor).unwrap().save_to(out.path(), IfExists::Fail, monitor);
    assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Cancelled);
    assert!(!has_unfinished());
}
