//! Damaged, truncated and unsupported images get an error that names the cause.

use std::io::ErrorKind::{self, InvalidData, UnexpectedEof, Unsupported};

use xfs_testkit::rng;

use crate::forge::{MIB, VHDX_HEADERS, VHDX_REGION_TABLES, put, seal_vhd, seal_vhdx};
use crate::qemu::{Folder, assert_fails, contents};

/// Bytes to put at an offset, and the error that they must lead to.
type Forgery<'a> = (usize, &'a [u8], ErrorKind, &'a str);

fn assert_each_fails(folder: &Folder, file: &[u8], forgeries: &[Forgery<'_>], finish: impl Fn(&mut [u8])) {
    for &(offset, bytes, kind, words) in forgeries {
        let mut file = file.to_vec();
        put(&mut file, offset, bytes);
        finish(&mut file);
        folder.write("forged", file);
        assert_fails(folder.contents("forged"), kind, words);
    }
}

fn converted(folder: &Folder, name: &str, options: &str) -> Vec<u8> {
    folder.convert(name, options);
    folder.read(name)
}

fn find(file: &[u8], text: &str) -> usize {
    file.windows(text.len()).position(|bytes| bytes == text.as_bytes()).unwrap()
}

/// Where the low half of a qcow2 header field or table entry points.
fn pointer(file: &[u8], offset: usize) -> usize {
    u32::from_be_bytes(file[offset + 4..][..4].try_into().unwrap()) as usize
}

#[test]
fn qcow2() {
    let Some(folder) = Folder::new() else { return };
    let file = converted(&folder, "disk.qcow2", "");
    let l1 = pointer(&file, 40);
    let l2 = pointer(&file, l1);
    let forgeries: &[Forgery<'_>] = &[
        (7, &[1], Unsupported, "qcow version 1"),
        (8, &[0, 0, 0, 0, 0, 0, 4, 0, 0xff, 0, 0, 0], InvalidData, "longer than 1023"),
        (23, &[8], InvalidData, "2^8"),
        (23, &[64], InvalidData, "2^64"),
        (24, &[0xff], InvalidData, "too small"),
        (35, &[1], Unsupported, "encrypted"),
        (35, &[2], Unsupported, "encrypted"),
        (40, &[0x7f], UnexpectedEof, "the L1 table"),
        (47, &[8], InvalidData, "cannot start"),
        (78, &[2], Unsupported, "feature bit 9"),
        (79, &[4], Unsupported, "does not name"),
        (79, &[8], InvalidData, "contradicts"),
        (100, &[0xff], InvalidData, "a header of"),
        (104, &[2], Unsupported, "compression type 2"),
        (116, &[0xff], InvalidData, "too long"),
        (l1 + 1, &[1], UnexpectedEof, "an L2 table"),
        (l1 + 6, &[2], InvalidData, "L1 entry for byte 0 of the disk points into the middle"),
        (l2, &[0x81], InvalidData, "reserved bits"),
        (l2 + 1, &[1], UnexpectedEof, "should hold data"),
        (l2 + 6, &[2], InvalidData, "L2 entry for byte 0 of the disk points into the middle"),
        (l2, &[0x40], InvalidData, "compressed cluster"),
    ];
    assert_each_fails(&folder, &file, forgeries, |_| ());

    folder.patch("disk.qcow2", 79, &[3]);
    assert!(folder.assert_agrees("disk.qcow2").warnings[0].contains("marked it as corrupt"));

    let file = converted(&folder, "disk.qcow2", "-o compat=0.10");
    assert_each_fails(&folder, &file, &[(l2 + 7, &[1], InvalidData, "zero flag")], |_| ());

    let file = converted(&folder, "disk.qcow2", "-o extended_l2=on");
    let forgeries: &[Forgery<'_>] =
        &[(l2 + 11, &[1], InvalidData, "both as stored"), (l2, &[0; 8], InvalidData, "but no cluster")];
    assert_each_fails(&folder, &file, forgeries, |_| ());

    for codec in ["zlib", "zstd"] {
        let file = converted(&folder, "disk.qcow2", &format!("-c -o compression_type={codec}"));
        let forgeries: &[Forgery<'_>] = &[
            (pointer(&file, l2), &[0xff; 8], InvalidData, "compressed cluster"),
            (l2, &[0x40, 0], InvalidData, "compressed cluster"),
        ];
        assert_each_fails(&folder, &file, forgeries, |_| ());
    }
}

#[test]
fn vmdk() {
    let Some(folder) = Folder::new() else { return };
    let file = converted(&folder, "disk.vmdk", "");
    let sector =
        |file: &[u8], at: usize| u32::from_le_bytes(file[at..][..4].try_into().unwrap()) as usize * 512;
    let first_entry = |file: &[u8]| sector(file, sector(file, 56));
    let forgeries: &[Forgery<'_>] = &[
        (0, b"COWD", Unsupported, "VMFSSPARSE"),
        (4, &[4], Unsupported, "version 4"),
        (10, &[4], Unsupported, "flags"),
        (13, &[0], InvalidData, "holds fewer"),
        (20, &[0], InvalidData, "grains of 0"),
        (23, &[1], InvalidData, "grains of"),
        (40, &[1], InvalidData, "descriptor is longer"),
        (44, &[0; 4], InvalidData, "grain tables of 0"),
        (56, &[0xff; 8], UnexpectedEof, "footer"),
        (63, &[1], UnexpectedEof, "the grain directory"),
        (75, b"\n", InvalidData, "text mode"),
        (first_entry(&file), &[1], InvalidData, "among its tables"),
        (find(&file, "parentCID=") + 10, b"0", InvalidData, "does not name its parent"),
        (find(&file, "RW "), b"RX", InvalidData, "malformed"),
        (find(&file, "RW ") + 3, b"-", InvalidData, "malformed"),
        (find(&file, "SPARSE"), b"VMFSRDM", Unsupported, "VMFSRDM"),
        (find(&file, "# Extent"), b"encryption.data=", Unsupported, "encrypted"),
    ];
    assert_each_fails(&folder, &file, forgeries, |_| ());

    let file = converted(&folder, "disk.vmdk", "-o subformat=streamOptimized");
    let marker = sector(&file, first_entry(&file));
    let forgeries: &[Forgery<'_>] = &[
        (marker, &[0x80], InvalidData, "grain marker"),
        (marker + 11, &[0xff], InvalidData, "grain marker"),
        (marker + 100, &[0; 8], InvalidData, "compressed cluster"),
    ];
    assert_each_fails(&folder, &file, forgeries, |_| ());

    for (extents, words) in [("", "no extents"), ("RW 36028797018963967 ZERO\n", "impossible")] {
        folder.write("forged", format!("# Disk DescriptorFile\n{}", extents.repeat(2)));
        assert_fails(folder.open("forged"), InvalidData, words);
    }
}

#[test]
fn vhdx() {
    let Some(folder) = Folder::new() else { return };
    let file = converted(&folder, "disk.vhdx", "-o block_size=1M");
    let ([header, other_header], [regions, other_regions]) = (VHDX_HEADERS, VHDX_REGION_TABLES);
    let (bat, metadata, items) = (2 * MIB, 3 * MIB, 3 * MIB + (64 << 10));
    let forgeries: &[Forgery<'_>] = &[
        (header, b"x", InvalidData, "other copy"),
        (header + 66, &[2], Unsupported, "version 2"),
        (header + 63, &[1, 0, 0, 1, 0, 0, 0, 0, 0xff], Unsupported, "its log"),
        (regions + 11, &[1], InvalidData, "more entries than fit"),
        (regions + 16, &[0], InvalidData, "no BAT region"),
        (regions + 40, &[8, 0, 0, 0], InvalidData, "too small"),
        (regions + 16, &[1; 32], Unsupported, "unknown kind of VHDX region"),
        (metadata + 11, &[0xff], InvalidData, "the metadata table"),
        (metadata + 32, &[0], InvalidData, "lacks the file parameters"),
        (metadata + 96, &[0], Unsupported, "unknown item"),
        (items, &[0; 4], InvalidData, "blocks of 0"),
        (items + 4, &[2], Unsupported, "differencing"),
        (items + 15, &[0xff], InvalidData, "too small"),
        (items + 32, &[0; 4], InvalidData, "sectors of 0"),
        (bat, &[7], InvalidData, "BAT entry for byte 0"),
        (bat + 7, &[0xff], UnexpectedEof, "should hold data"),
    ];
    assert_each_fails(&folder, &file, forgeries, |file| {
        file.copy_within(header..header + 4096, other_header);
        seal_vhdx(file);
    });

    for lost in [header, other_header, regions, other_regions] {
        folder.write("disk.vhdx", &file);
        folder.patch("disk.vhdx", lost as u64 + 20, b"damage");
        assert!(folder.contents("disk.vhdx").unwrap() == folder.read("source.raw"));
    }
}

#[test]
fn vhd() {
    let Some(folder) = Folder::new() else { return };
    let file = converted(&folder, "disk.vhd", "-o force_size=on");
    let footer = file.len() - 512;
    let forgeries: &[Forgery<'_>] = &[
        (footer + 48, &[0xff], InvalidData, "too small"),
        (footer + 63, &[4], Unsupported, "differencing"),
        (footer + 63, &[9], InvalidData, "type 9"),
        (512, b"x", InvalidData, "dynamic disk header"),
        (512 + 16, &[0xff], UnexpectedEof, "the BAT"),
        (512 + 32, &[0; 4], InvalidData, "blocks of 0"),
        (1536, &[0; 4], InvalidData, "points at the header"),
        (1536, &[1], UnexpectedEof, "should hold data"),
    ];
    assert_each_fails(&folder, &file, forgeries, seal_vhd);
    assert_each_fails(&folder, &file, &[(512 + 100, &[1], InvalidData, "dynamic disk header")], |_| ());

    for lost in [0, footer] {
        folder.write("disk.vhd", &file);
        folder.patch("disk.vhd", lost as u64, &[0; 512]);
        assert!(folder.contents("disk.vhd").unwrap() == folder.read("source.raw"));
    }
}

const SAMPLES: [(&str, &str); 7] = [
    ("disk.qcow2", "-o extended_l2=on"),
    ("disk.qcow2", "-c -o cluster_size=4k"),
    ("disk.qcow2", "-c -o compression_type=zstd"),
    ("disk.vmdk", ""),
    ("disk.vmdk", "-o subformat=streamOptimized"),
    ("disk.vhdx", "-o block_size=1M"),
    ("disk.vhd", ""),
];

#[test]
fn what_a_truncated_image_has_lost_is_never_zeros() {
    let Some(folder) = Folder::new() else { return };
    for (name, options) in SAMPLES {
        let file = converted(&folder, name, options);
        let last_data = file[..file.len() - 512].iter().rposition(|&byte| byte != 0).unwrap();
        for len in [600, 70_000, last_data / 2, last_data - 1] {
            println!("{name} {options}, cut to {len}");
            folder.write("cut", &file[..len]);
            assert_fails(folder.contents("cut"), UnexpectedEof, "cut: truncated");
        }
    }
    folder.convert("disk.vmdk", "-o subformat=monolithicFlat");
    folder.write("disk-flat.vmdk", [1; 4096]);
    let disk = folder.open("disk.vmdk").unwrap();
    disk.device.read_exact_at(&mut [0; 4096], 0).unwrap();
    assert_fails(contents(&disk), UnexpectedEof, "disk-flat.vmdk: truncated");
}

#[test]
fn extreme_values_in_headers_and_tables_cause_no_panic() {
    let Some(folder) = Folder::new() else { return };
    let mut rng = rng("extreme values");
    for (name, options) in SAMPLES {
        let file = converted(&folder, name, options);
        // Headers and tables are the only sectors that are mostly zeros, and not entirely.
        let is_sparse = |sector: &[u8]| sector.iter().filter(|&&byte| byte != 0).count() < 250;
        let sectors = file.chunks(512).enumerate().filter(|(_, sector)| is_sparse(sector));
        let used = sectors.flat_map(|(index, sector)| {
            (0..sector.len()).filter(|&at| sector[at] != 0).map(move |at| index * 512 + at)
        });
        let places: Vec<_> = used.filter(|at| (8..file.len() - 8).contains(at)).collect();
        let mut refused = 0;
        for _ in 0..300 {
            let at = places[rng.usize(..places.len())] - rng.usize(..4);
            let at = at.max(8);
            folder.patch(name, at as u64, &[[0, 0x7f, 0x80, 0xff][rng.usize(..4)]; 8][..1 << rng.u32(..4)]);
            let read = folder.open(name).and_then(|disk| {
                let size = disk.device.size()?;
                disk.device.prefetch(0, u64::MAX);
                let mut places = [0, size / 2, size.saturating_sub(4096)].into_iter();
                places.try_for_each(|offset| disk.device.read_exact_at(&mut [0; 4096], offset))
            });
            refused += usize::from(read.is_err());
            folder.patch(name, at as u64, &file[at..at + 8]);
        }
        assert!(refused > 0, "no change to {name} {options} was noticed");
    }
}
