//! Whatever an image claims, every verb ends soon and under a memory cap, and `check` does not pass it.

use std::path::Path;
use std::process::{Command, Stdio};

use xfs_testkit::{Need, crc_offset, image, requires, temp_dir};

use crate::absurd::{Field, Forgery, extent, inode, sb, set};
use crate::support::BINARY;

/// `FILE` is the file that the forgery is about.
const VERBS: &[&str] = &[
    "info IMAGE",
    "dump IMAGE bno",
    "dump IMAGE ino",
    "dump IMAGE rmap",
    "owners IMAGE",
    "owners IMAGE --no-rmap",
    "owners IMAGE --sector 100+2000",
    "ls IMAGE -R",
    "ls IMAGE --deleted",
    "stat IMAGE FILE",
    "cat IMAGE FILE --range 0+1M",
    "extents IMAGE FILE",
    "extents IMAGE FILE --attr",
    "extents IMAGE FILE --from-rmap",
    "du IMAGE / --all",
    "shared IMAGE FILE",
    "diff IMAGE FILE FILE",
    "used IMAGE",
    "map IMAGE -o out -f",
    "recover IMAGE FILE -o out -f",
    "check IMAGE",
    "clone IMAGE FILE FILE --range 0+4K --at 8K -o out -f",
    "write IMAGE FILE --at 0 -o out -f",
    "punch IMAGE FILE --range 0+4K -o out -f",
    "dedupe IMAGE",
    "rebuild IMAGE -o out -f",
];

/// The shell's counts include those of the children that it has waited for.
const CAPPED: &str = r#"ulimit -v 262144; ulimit -t 30; "$@" --json --threads 2 > rows 2> errors; echo "status: $?"; times; cat /proc/$$/io"#;
const MAX_READS: u64 = 100_000;
const MAX_BYTES_READ: u64 = 128 << 20;
const MAX_BYTES_WRITTEN: u64 = 128 << 20;

/// Runs every verb. `check` must not call the image clean, and `witness` must say `words`.
#[track_caller]
fn assert_survived(image: impl AsRef<Path>, file: &str, (witness, words): (&str, &str)) {
    if !requires(&[Need::File("/proc/self/io")]) {
        return;
    }
    assert!(VERBS.contains(&witness));
    let folder = temp_dir();
    for verb in VERBS {
        let arguments = verb.split(' ').map(|word| match word {
            "IMAGE" => image.as_ref().as_os_str(),
            "FILE" => file.as_ref(),
            _ => word.as_ref(),
        });
        let mut shell = Command::new("sh");
        shell.args(["-c", CAPPED, "sh", BINARY]).args(arguments).current_dir(&folder).stdin(Stdio::null());
        let counts = xfs_testkit::run(&mut shell);
        let count = |name: &str| -> u64 {
            counts.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": ")?.parse().ok()).unwrap()
        };
        let text = |name: &str| {
            String::from_utf8_lossy(&std::fs::read(folder.path().join(name)).unwrap()).into_owned()
        };
        let (status, errors) = (count("status"), text("errors"));

        println!("{verb}: {}", counts.replace('\n', " "));
        assert!(status <= 3, "{verb} died with status {status}: {errors}");
        // A recovery has to read the file that it is asked for.
        let recovered = folder.path().join("out").metadata().ok().filter(|_| verb.starts_with("recover"));
        let is_bounded = count("syscr") <= MAX_READS
            && count("rchar") <= MAX_BYTES_READ + recovered.map_or(0, |file| file.len())
            && count("wchar") <= MAX_BYTES_WRITTEN;
        assert!(is_bounded, "{verb} did too much:\n{counts}");
        assert!(status != 0 || *verb != "check IMAGE", "check found nothing: {errors}");
        if *verb == witness {
            let said = errors + &text("rows");
            assert!(
                status != 0 && said.contains(words),
                "{verb} exits {status} without {words:?}: {said:.2000}"
            );
        }
    }
}

const PHOTO: &str = "/copies/photo.raw";
/// A file and a directory of `v4-quota`.
const V4_FILE: &str = "/files/extents-300";
const V4_DIRECTORY: &str = "/dirs/150";

fn demo_claiming(fields: &[(Field, u64)]) -> Forgery {
    Forgery::of("demo").headers(0, fields)
}

#[test]
fn superblock_fields_beyond_the_format() {
    let cases = [
        (sb::DBLOCKS, 1 << 62, "number of blocks"),
        (sb::AGCOUNT, u32::MAX.into(), "number of AGs"),
        (sb::AGBLOCKS, u32::MAX.into(), "blocks in an AG"),
        (sb::LOGBLOCKS, u32::MAX.into(), "blocks in the log"),
        (sb::RBLOCKS, u64::MAX, "realtime blocks"),
        (sb::DIRBLKLOG, 255, "directory block"),
    ];
    for (field, value, words) in cases {
        assert_survived(demo_claiming(&[(field, value)]).image, PHOTO, ("info IMAGE", words));
    }
}

#[test]
fn a_million_ags_that_are_not_there() {
    for name in ["demo", "v1-inodes"] {
        let forgery = Forgery::of(name).headers(0, &[(sb::AGCOUNT, 1 << 20), (sb::DBLOCKS, 4096 << 20)]);
        assert_survived(&forgery.image, "/", ("info IMAGE", "number of AGs"));
        forgery.image.set_len(8 << 40);
        assert_survived(&forgery.image, "/", ("info IMAGE", "number of AGs"));
    }
}

#[test]
fn as_many_missing_ags_as_are_trusted() {
    let forgery = demo_claiming(&[(sb::AGCOUNT, 4096), (sb::DBLOCKS, 4096 * 4096)]);
    assert_survived(&forgery.image, PHOTO, ("owners IMAGE", "truncated"));
    forgery.image.set_len(4096 * 4096 * 4096);
    assert_survived(&forgery.image, PHOTO, ("owners IMAGE", "magic number"));
}

#[test]
fn the_largest_ags_and_log() {
    let blocks = 1 << 29;
    let fields = [
        (sb::AGBLOCKS, blocks),
        (sb::AGBLKLOG, 29),
        (sb::DBLOCKS, 4 * blocks),
        (sb::LOGSTART, 5000),
        (sb::LOGBLOCKS, 1 << 20),
    ];
    let forgery = demo_claiming(&fields).headers(1, &[((12, 4), blocks)]).headers(2, &[((12, 4), blocks)]);
    assert_survived(&forgery.image, PHOTO, ("owners IMAGE", "truncated"));
    forgery.image.set_len(4 * blocks * 4096);
    assert_survived(&forgery.image, PHOTO, ("owners IMAGE", "magic number"));
}

#[test]
fn counts_of_inodes_and_of_the_free_list() {
    let forgery = demo_claiming(&[(sb::ICOUNT, 1 << 62)]).headers(2, &[((16, 4), u32::MAX.into())]);
    assert_survived(
        forgery.headers(1, &[((48, 4), u32::MAX.into())]).image,
        PHOTO,
        ("check IMAGE", "4294967295"),
    );
}

#[test]
fn an_exbibyte_of_realtime_space() {
    let fields = [(sb::RBLOCKS, 1 << 46), (sb::REXTENTS, 1 << 46), (sb::RBMBLOCKS, 1 << 31)];
    assert_survived(Forgery::of("realtime").headers(0, &fields).image, V4_FILE, ("check IMAGE", "realtime"));
}

#[test]
fn realtime_groups_that_are_not_there() {
    for (groups, witness) in
        [(1 << 22, ("info IMAGE", "realtime groups")), (1 << 18, ("check IMAGE", "realtime"))]
    {
        let forged = image("rtgroups-empty").scratch();
        let sizes = [(sb::RBLOCKS, groups << 20), (sb::REXTENTS, groups << 20), (sb::RGEXTENTS, 1 << 20)];
        for ag in 0..4 {
            forged.patch(ag * (80 << 20), 512, crc_offset::SUPERBLOCK, |bytes| {
                set(bytes, &[&sizes[..], &[(sb::RGCOUNT, groups), (sb::RGBLKLOG, 20)]].concat());
            });
        }
        assert_survived(forged, "/", witness);
    }
}

#[test]
fn tree_heights() {
    for (height, words) in [(u32::MAX.into(), "height"), (12, "level")] {
        let of_agf = [28, 32, 36, 92].map(|at| ((at, 4), height));
        let forgery = Forgery::of("demo").headers(1, &of_agf).headers(2, &[((24, 4), height)]);
        assert_survived(forgery.image, PHOTO, ("dump IMAGE rmap", words));
    }
}

#[test]
fn sizes_and_counts_in_an_inode() {
    let largest = i64::MAX as u64;
    let cases = [
        (PHOTO, inode::NEXTENTS, u32::MAX.into(), "extents IMAGE FILE", "extents in the data fork"),
        (PHOTO, inode::SIZE, u64::MAX, "stat IMAGE FILE", "size"),
        (PHOTO, inode::NBLOCKS, u64::MAX, "check IMAGE", "18446744073709551615"),
        (PHOTO, inode::NLINK, u32::MAX.into(), "check IMAGE", "4294967295"),
        (
            "/docs/report.txt",
            inode::ANEXTENTS,
            u16::MAX.into(),
            "stat IMAGE FILE",
            "extents in the attribute fork",
        ),
        ("/docs", inode::SIZE, largest, "ls IMAGE -R", "size"),
        ("/latest", inode::SIZE, largest, "stat IMAGE FILE", "size"),
    ];
    for (path, field, value, witness, words) in cases {
        assert_survived(Forgery::of("demo").inode(path, &[(field, value)]).image, path, (witness, words));
    }
    // That size is legal for a sparse file.
    let forgery = Forgery::of("demo").inode(PHOTO, &[(inode::SIZE, largest), (inode::NBLOCKS, largest)]);
    assert_survived(forgery.image, PHOTO, ("check IMAGE", "9223372036854775807"));
}

#[test]
fn every_slot_of_an_extent_tree_names_one_child() {
    let mut forgery = Forgery::of("v4-quota");
    let mut child = forgery.extent_leaf(&[extent(0, 100, 1)]);
    for level in 1..11 {
        let slots: Vec<_> = (0..Forgery::FAN_OUT as u64).map(|slot| (slot << (level * 4), child)).collect();
        child = forgery.extent_node(level, &slots);
    }
    forgery.plant(forgery.truth.file(V4_FILE).ino, 11, child);
    assert_survived(&forgery.image, V4_FILE, ("extents IMAGE FILE", "key"));

    let itself = forgery.next_block();
    forgery.extent_node(10, &[(0, itself)]);
    forgery.plant(forgery.truth.file(V4_FILE).ino, 11, itself);
    assert_survived(&forgery.image, V4_FILE, ("extents IMAGE FILE", "level"));
}

#[test]
fn every_slot_of_a_free_space_tree_names_one_child() {
    let mut forgery = Forgery::of("v1-inodes");
    let mut child = 0;
    for level in 0..12 {
        child = forgery.block(|bytes| {
            bytes[..4].copy_from_slice(b"ABTB");
            set(bytes, &[((4, 2), level), ((6, 2), if level == 0 { 1 } else { 340 }), ((8, 8), u64::MAX)]);
            for slot in 0..340 {
                let start = 100 + (slot << level) as u64;
                set(
                    bytes,
                    &[
                        ((16 + 8 * slot, 4), start),
                        ((20 + 8 * slot, 4), 1),
                        ((16 + 8 * 340 + 4 * slot, 4), child),
                    ],
                );
            }
        });
    }
    assert_survived(
        forgery.headers(1, &[((16, 4), child), ((28, 4), 12)]).image,
        "/",
        ("dump IMAGE bno", "key"),
    );
}

#[test]
fn two_thousand_inodes_have_one_extent_tree() {
    let mut forgery = Forgery::of("v4-quota");
    let tree = forgery.full_extent_tree(|offset| 1000 + offset % 2 * 2);
    forgery.files().into_iter().for_each(|ino| forgery.plant(ino, 2, tree));
    assert_survived(forgery.image, V4_FILE, ("owners IMAGE", "inodes that point at this block"));
}

#[test]
fn a_directory_maps_one_block_everywhere() {
    let mut forgery = Forgery::of("v4-quota");
    let first = forgery.truth.extents(V4_DIRECTORY)[0];
    let first = u64::from(first.ag.unwrap()) * u64::from(forgery.truth.info.ag_blocks.next_power_of_two())
        + first.start;
    let block = forgery.directory_block(forgery.truth.file(V4_FILE).ino);
    let tree = forgery.full_extent_tree(|offset| if offset == 0 { first } else { block });
    forgery.plant(forgery.truth.file(V4_DIRECTORY).ino, 2, tree);
    assert_survived(forgery.image, V4_DIRECTORY, ("ls IMAGE -R", "pointers to this block"));
}

#[test]
fn a_directory_maps_gigabytes_of_free_space() {
    let forgery = Forgery::of("v4-quota");
    forgery.change_inode(forgery.truth.file(V4_DIRECTORY).ino, |bytes| {
        set(bytes, &[(inode::FORMAT, 2), (inode::FORKOFF, 0), (inode::NEXTENTS, 9), (inode::SIZE, 1 << 35)]);
        let extents: Vec<_> = (0..9).map(|index| extent(index << 20, 100, 20_000)).collect();
        bytes[inode::V4_FORK..][..9 * 16].copy_from_slice(extents.as_flattened());
    });
    assert_survived(forgery.image, V4_DIRECTORY, ("ls IMAGE -R", "magic number"));
}

/// An attribute fork of a node and 300 leaves, whose 250 entries each all point at `item`.
fn attributes_that_are_all(item: &[u8], flags: u64) -> Forgery {
    let mut forgery = Forgery::of("v4-quota");
    let node = forgery.block(|bytes| {
        set(bytes, &[((8, 2), 0xfebe), ((12, 2), 300), ((14, 2), 1)]);
        (0..300).for_each(|index| set(bytes, &[((20 + 8 * index, 4), index as u64 + 1)]));
    });
    for _ in 0..300 {
        forgery.block(|bytes| {
            set(bytes, &[((8, 2), 0xfbee), ((12, 2), 250)]);
            (0..250)
                .for_each(|index| set(bytes, &[((36 + 8 * index, 2), 2048), ((38 + 8 * index, 1), flags)]));
            bytes[2048..][..item.len()].copy_from_slice(item);
        });
    }
    forgery.change_inode(forgery.truth.file("/files/empty").ino, |bytes| {
        set(
            bytes,
            &[(inode::FORKOFF, 10), (inode::AFORMAT, 2), (inode::ANEXTENTS, 1), (inode::NBLOCKS, 400)],
        );
        bytes[inode::V4_FORK + 80..][..16].copy_from_slice(&extent(0, node, 400));
    });
    forgery
}

#[test]
fn attributes_that_share_one_value() {
    let remote = |len: u32| [&301_u32.to_be_bytes()[..], &len.to_be_bytes(), b"\x01x"].concat();
    let cases = [
        (remote(1 << 16), 0, "pointers to this block"),
        (remote(u32::MAX), 0, "length of a value"),
        ([&2000_u16.to_be_bytes()[..], b"\x01x"].concat(), 1, "bytes of names and values"),
    ];
    for (item, flags, words) in cases {
        assert_survived(
            attributes_that_are_all(&item, flags).image,
            "/files/empty",
            ("stat IMAGE FILE", words),
        );
    }
}

#[test]
fn a_directory_holds_the_root() {
    let forgery = Forgery::of("demo");
    let root = forgery.truth.file("/").ino;
    forgery.change_inode(forgery.truth.file("/vms").ino, |bytes| {
        // After the header, the first entry has its name's length, an offset, the name, a type and an inode.
        let type_at = 176 + 6 + 3 + usize::from(bytes[176 + 6]);
        set(bytes, &[((type_at, 1), 2), ((type_at + 1, 4), root)]);
    });
    assert_survived(forgery.image, "/vms", ("ls IMAGE -R", "names of a directory"));
}

#[test]
fn two_thousand_directories_form_a_ring() {
    let forgery = Forgery::of("v4-quota");
    let (ring, file) = (forgery.files(), forgery.truth.file("/links/original").ino);
    for (index, &ino) in ring.iter().enumerate() {
        let [parent, child] = [ring.len() - 1, 1].map(|step| ring[(index + step) % ring.len()]);
        forgery.change_inode(ino, |bytes| {
            set(
                bytes,
                &[(inode::MODE, 0o040755), (inode::FORMAT, 1), (inode::SIZE, 22), (inode::NEXTENTS, 0)],
            );
            let entries = [
                ((0, 2), 0x200),
                ((2, 4), parent),
                ((6, 4), 0x0100_3064),
                ((10, 4), child),
                ((14, 4), 0x0100_4066),
                ((18, 4), file),
            ];
            set(&mut bytes[inode::V4_FORK..], &entries);
        });
    }
    assert_survived(forgery.image, "/links/original", ("owners IMAGE", "directory"));
}

#[test]
fn an_unlinked_list_never_ends() {
    let forgery = Forgery::of("demo");
    let ino = forgery.truth.file("/backups/monday.img").ino;
    let forgery = forgery.inode("/backups/monday.img", &[(inode::NLINK, 0), (inode::NEXT_UNLINKED, ino)]);
    assert_survived(
        forgery.headers(2, &[((40 + 4 * (ino as usize % 64), 4), ino)]).image,
        PHOTO,
        ("check IMAGE", "unlinked"),
    );
}
