//! Block devices: their page caches, their bad sectors, their mounts, and what they lie on.

use std::fs;
use std::path::Path;

use xfs_testkit::{LoopDevice, Mount, Need, Scratch, image, requires, run, tool};

use crate::support::{BINARY, xfslens};

const NOTES: &str = "/docs/notes.txt";

fn first_byte(path: &str) -> u64 {
    let truth = image("demo").truth();
    let extent = truth.extents(path)[0];
    truth.info.block_offset(extent.ag.unwrap(), extent.start as u32)
}

#[test]
fn a_write_below_the_device_is_seen() {
    if !requires(&[Need::Mount]) {
        return;
    }
    let file = image("demo").scratch();
    let device = LoopDevice::attach(&file, &["--read-only"]);
    // The kernel keeps a device's cache only while someone has it open.
    let _held = fs::File::open(device.path()).unwrap();
    for version in [b"one", b"two"] {
        file.write(first_byte(NOTES), version);
        assert_eq!(xfslens!("cat", device.path(), NOTES, "--range", "0+3").exits(0).stdout, version);
    }
}

#[test]
fn on_a_read_write_mount_no_sector_is_called_free() {
    if !requires(&[Need::Mount]) {
        return;
    }
    let (file, truth) = (image("demo").scratch(), image("demo").truth());
    let free = truth.trees.bno.last().unwrap();
    let [free, used] =
        [truth.info.block_offset(free.ag, free.start), first_byte(NOTES)].map(|it| it.to_string());
    let _mount = Mount::read_write(&file);
    let ran = xfslens!("owners", file.path(), "--byte", free, "--summary", "--json");
    assert_eq!(ran.fails_with(&["mounted read-write", "may be in use"]).rows()[0]["kind"], "unknown");
    assert!(
        xfslens!("owners", file.path(), "--json").exits(2).rows().iter().all(|row| row["owner"] != "free")
    );
    assert_eq!(
        xfslens!("owners", file.path(), "--byte", used, "--json").exits(0).rows()[0]["paths"][0],
        NOTES
    );
    assert_eq!(xfslens!("used", file.path(), "--json").exits(0).rows()[0]["len"], 64 << 20);
}

/// Runs `script` in the folder of `disk`, under a kernel that has device-mapper and md.
fn under_old_kernel(disk: &Scratch, script: &str) {
    let modules = "for m in dm-mod md-mod raid1; do insmod /usr/lib/uml/modules/$(uname -r)/kernel/drivers/md/$m.ko; done";
    let script = format!("{modules}; mount -t devtmpfs dev /dev; lens={BINARY}; {script}");
    let runner = Path::new(env!("CARGO_MANIFEST_DIR")).join("../scripts/with-old-kernel");
    run(tool(runner.to_str().unwrap()).args(["bash", "-c", &script]).current_dir(disk.sibling("")));
}

#[test]
fn through_device_mapper_and_md() {
    if !requires(&[Need::Long]) || !requires(&["linux.uml", "insmod", "dmsetup", "mdadm"].map(Need::Tool)) {
        return;
    }
    let (disk, truth) = (image("demo").scratch(), image("demo").truth());
    let (photo, neighbour) = ("/copies/photo.raw", "/docs/readme.txt");
    let mut bad = [first_byte(photo) / 512 + 11, truth.info.inode_offset(truth.file(NOTES).ino) / 512];
    assert_eq!(bad[1] / 8, truth.info.inode_offset(truth.file(neighbour).ino) / 4096);
    bad.sort_unstable();
    let linear = |start: u64, end: u64| format!("{start} {} linear $loop {start}\n", end - start);
    let [a, b] = bad;
    let table =
        format!("{}{a} 1 error\n{}{b} 1 error\n{}", linear(0, a), linear(a + 1, b), linear(b + 1, 131072));
    let script = format!(
        r#"loop=$(losetup -f --show scratch.img)
        echo "{table}" | dmsetup create --noudevsync failing
        $lens cat /dev/dm-0 {photo} >photo 2>photo.err; $lens cat /dev/dm-0 {neighbour} >neighbour
        dmsetup remove --noudevsync failing

        dmsetup create --noudevsync slice --table "0 131072 linear $loop 0"
        MDADM_NO_UDEV=1 mdadm --build /dev/md0 --level=1 --raid-devices=2 /dev/dm-0 missing
        top=$(losetup -f --show /dev/md0)
        $lens used $top -o scratch.img --force 2>guard.err
        mkdir mnt; mount $top mnt; touch mnt/new; sync
        for at in scratch.img $loop /dev/dm-0 /dev/md0 $top; do $lens info $at >/dev/null; done 2>mounted.err
        umount mnt"#
    );
    under_old_kernel(&disk, &script);

    let read = |name| fs::read(disk.sibling(name)).unwrap();
    let said = |name| String::from_utf8(read(name)).unwrap();
    let mut expected = xfslens!("cat", image("demo").path(), photo).stdout;
    expected[11 * 512..][..512].fill(0);
    assert!(
        read("photo") == expected && said("photo.err").contains("its bytes 5632-6143"),
        "{}",
        said("photo.err")
    );
    assert_eq!(Some(xfs_testkit::sha256(read("neighbour"))), truth.file(neighbour).sha256);
    assert!(said("guard.err").contains("is an input"), "{}", said("guard.err"));
    assert_eq!(said("mounted.err").matches("mounted read-write on").count(), 5, "{}", said("mounted.err"));
}
