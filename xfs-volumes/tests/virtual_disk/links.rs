//! Which backing files and extents are followed.

use std::fs::{self, File};
use std::io::ErrorKind::{InvalidData, InvalidInput, NotFound, PermissionDenied, Unsupported};
use std::os::unix::fs::symlink;
use std::sync::Arc;

use xfs_core::Device;
use xfs_testkit::{run, tool};
use xfs_volumes::internals::virtual_disk::{self, Links};

use crate::qemu::{Folder, assert_fails, contents};

impl Folder {
    /// An empty image, as long as `source.raw`, over a file that need not exist.
    fn overlay(&self, name: &str, format: &str, backing: &str) {
        self.write(name, "");
        let size = self.read("source.raw").len();
        self.img(&format!("create -f qcow2 -u -F {format} -b {backing} {name} {size}"));
    }

    fn naming(&self, names: &[&str]) -> Links {
        Links { named: names.iter().map(|name| self.path(name)).collect(), anywhere: false }
    }

    #[track_caller]
    fn assert_shows_source(&self, name: &str, links: &Links) {
        assert!(contents(&self.open_with(name, links).unwrap()).unwrap() == self.read("source.raw"));
    }
}

#[test]
fn a_file_outside_the_folder_needs_the_users_word() {
    let Some(folder) = Folder::new() else { return };
    folder.write("vm/sub/empty", "");
    symlink("../source.raw", folder.path("vm/link")).unwrap();
    symlink("..", folder.path("vm/up")).unwrap();
    let absolute = folder.path("source.raw");
    for name in ["../source.raw", "sub/../../source.raw", "link", "up/source.raw", absolute.to_str().unwrap()]
    {
        folder.overlay("vm/backed.qcow2", "raw", name);
        folder.overlay("vm/top.qcow2", "qcow2", "backed.qcow2");
        let sectors = folder.read("source.raw").len() / 512;
        folder.write("vm/flat.vmdk", format!("# Disk DescriptorFile\nRW {sectors} FLAT \"{name}\" 0\n"));
        folder.img(&format!("create -f qcow2 -o data_file=data.raw data.qcow2 {}", sectors * 512));
        folder.img(&format!("amend -o data_file={name} data.qcow2"));
        folder.rename("data.qcow2", "vm/data.qcow2");
        assert_fails(folder.open("vm/data.qcow2"), PermissionDenied, "its data file");
        for image in ["vm/backed.qcow2", "vm/top.qcow2", "vm/flat.vmdk"] {
            assert_fails(folder.open(image), PermissionDenied, &format!("{name} lies outside"));
            folder.assert_shows_source(image, &folder.naming(&["source.raw"]));
            folder.assert_shows_source(image, &Links { anywhere: true, ..Links::default() });
        }
    }
}

#[test]
fn a_folder_whose_name_only_starts_alike_is_outside() {
    let Some(folder) = Folder::new() else { return };
    folder.write("vm2/base.raw", "other");
    folder.overlay("vm/top.qcow2", "raw", "../vm2/base.raw");
    assert_fails(folder.open("vm/top.qcow2"), PermissionDenied, "outside");
}

#[test]
fn names_count_from_the_file_that_holds_them() {
    let Some(folder) = Folder::new() else { return };
    folder.overlay("sub/middle.qcow2", "raw", "../source.raw");
    folder.overlay("top.qcow2", "qcow2", "sub/middle.qcow2");
    folder.assert_agrees("top.qcow2");
}

#[test]
fn a_named_file_stands_in_for_one_that_has_moved() {
    let Some(folder) = Folder::new() else { return };
    folder.overlay("old/disk.qcow2", "raw", "base.raw");
    folder.write("old/base.raw", folder.read("source.raw"));
    for name in ["gone/disk.qcow2", r"C:\VMs\disk.qcow2"] {
        folder.overlay("new/disk.qcow2", "qcow2", name);
        assert_fails(folder.open("new/disk.qcow2"), NotFound, name);
        folder.assert_shows_source("new/disk.qcow2", &folder.naming(&["new/disk.qcow2", "old/disk.qcow2"]));
    }
    folder.write("other/disk.qcow2", "");
    let both = folder.naming(&["old/disk.qcow2", "other/disk.qcow2"]);
    assert_fails(folder.open_with("new/disk.qcow2", &both), InvalidInput, "could be either");
}

#[test]
fn without_a_path_only_named_files_are_followed() {
    let Some(folder) = Folder::new() else { return };
    folder.overlay("top.qcow2", "raw", "source.raw");
    let device: Arc<dyn Device> = Arc::new(File::open(folder.path("top.qcow2")).unwrap());
    assert_fails(virtual_disk::open(&device, None, &Links::default()), PermissionDenied, "not known");
    let disk = virtual_disk::open(&device, None, &folder.naming(&["source.raw"])).unwrap().unwrap();
    assert!(contents(&disk).unwrap() == folder.read("source.raw"));
}

#[test]
fn only_regular_files_are_followed() {
    let Some(folder) = Folder::new() else { return };
    run(tool("mkfifo").arg(folder.path("pipe")));
    fs::create_dir(folder.path("folder")).unwrap();
    for name in ["pipe", "folder"] {
        folder.overlay("top.qcow2", "raw", name);
        assert_fails(folder.open("top.qcow2"), PermissionDenied, "not a regular file");
    }
}

#[test]
fn a_cycle_is_refused() {
    let Some(folder) = Folder::new() else { return };
    folder.overlay("a.qcow2", "qcow2", "b.qcow2");
    folder.overlay("b.qcow2", "qcow2", "alias.qcow2");
    fs::hard_link(folder.path("a.qcow2"), folder.path("alias.qcow2")).unwrap();
    assert_fails(folder.open("a.qcow2"), InvalidData, "cycle");
}

#[test]
fn a_chain_may_have_255_backing_files() {
    let Some(folder) = Folder::new() else { return };
    folder.convert("source.qcow2", "");
    folder.rename("source.qcow2", "000");
    folder.img("create -f qcow2 -o cluster_size=512 -F qcow2 -b 000 001");
    let mut bytes = folder.read("001");
    let name = u64::from_be_bytes(bytes[8..16].try_into().unwrap()) as usize;
    for level in 2..=256 {
        bytes[name..name + 3].copy_from_slice(format!("{:03}", level - 1).as_bytes());
        folder.write(&format!("{level:03}"), &bytes);
    }
    folder.assert_shows_source("255", &Links::default());
    assert_fails(folder.open("256"), InvalidData, "over 255 backing files");
}

#[test]
fn a_declared_format_is_kept_to() {
    let Some(folder) = Folder::new() else { return };
    folder.convert("looks-like.qcow2", "");
    folder.overlay("top.qcow2", "raw", "looks-like.qcow2");
    assert!(contents(&folder.assert_agrees("top.qcow2")).unwrap().starts_with(b"QFI"));
    folder.overlay("top.qcow2", "qcow2", "source.raw");
    assert_fails(folder.open("top.qcow2"), InvalidData, "does not start with a qcow2 header");
    folder.overlay("top.qcow2", "vdi", "source.raw");
    assert_fails(folder.open("top.qcow2"), Unsupported, "format \"vdi\"");
}

#[test]
fn an_undeclared_format_is_probed() {
    let Some(folder) = Folder::new() else { return };
    for base in ["base.raw", "base.qcow2", "base.vdi", "base.qed", "base.parallels"] {
        folder.convert(base, "");
        folder.overlay("top.qcow2", "raw", base);
        // The extension that declares it becomes one that means nothing.
        let at = folder.read("top.qcow2").windows(4).position(|bytes| bytes == b"\xe2\x79\x2a\xca").unwrap();
        folder.patch("top.qcow2", at as u64, b"none");
        match &base[5..] {
            "raw" | "qcow2" => folder.assert_shows_source("top.qcow2", &Links::default()),
            foreign => assert_fails(folder.open("top.qcow2"), Unsupported, &format!("format {foreign:?}")),
        }
    }
}

#[test]
fn a_split_vmdk_needs_its_descriptor_and_every_extent() {
    let Some(folder) = Folder::new() else { return };
    folder.img("create -f vmdk -o subformat=twoGbMaxExtentSparse disk.vmdk 5G");
    assert_eq!(folder.open("disk.vmdk").unwrap().device.as_layer().unwrap().members().len(), 4);
    assert_fails(folder.open("disk-s001.vmdk"), InvalidInput, "only one extent");
    fs::remove_file(folder.path("disk-s002.vmdk")).unwrap();
    assert_fails(folder.open("disk.vmdk"), NotFound, "its extent disk-s002.vmdk");
}

#[test]
fn a_vmdk_parent_that_has_changed_is_refused() {
    let Some(folder) = Folder::new() else { return };
    folder.convert("base.vmdk", "");
    folder.img("create -f vmdk -F vmdk -b base.vmdk top.vmdk");
    folder.io("base.vmdk", "write -q 0 512");
    assert_fails(folder.open("top.vmdk"), InvalidData, "another CID");
}
