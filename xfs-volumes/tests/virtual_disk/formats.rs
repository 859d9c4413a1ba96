//! Every variant of every format gives the bytes that QEMU gives.

use xfs_testkit::rng;

use crate::qemu::{Folder, MIB, assert_holds};

fn assert_variants_agree(kind: &str, variants: &[&str]) {
    let Some(folder) = Folder::new() else { return };
    let name = format!("disk.{kind}");
    for options in variants {
        println!("{kind} {options}");
        folder.convert(&name, options);
        let disk = folder.assert_agrees(&name);
        assert_eq!((disk.kind, disk.warnings), (kind, vec![]));
        assert!(disk.device.as_layer().unwrap().is_disk());
    }
}

#[test]
fn qcow2() {
    let variants = [
        "",
        "-o compat=0.10",
        "-o cluster_size=512",
        "-o cluster_size=2M",
        "-o preallocation=metadata,lazy_refcounts=on",
        "-o extended_l2=on",
        "-o extended_l2=on,cluster_size=16k",
        "-o data_file=data.raw",
        "-o data_file=data.raw,data_file_raw=on,extended_l2=on",
    ];
    assert_variants_agree("qcow2", &variants);
}

#[test]
fn compressed_qcow2() {
    let variants = [
        "-c",
        "-c -o compat=0.10,cluster_size=512",
        "-c -o cluster_size=2M",
        "-c -o extended_l2=on",
        "-c -o compression_type=zstd",
        "-c -o compression_type=zstd,cluster_size=4k",
        "-c -o compression_type=zstd,cluster_size=2M",
    ];
    assert_variants_agree("qcow2", &variants);
}

#[test]
fn vmdk() {
    let variants = [
        "-o subformat=monolithicSparse",
        "-o subformat=monolithicFlat",
        "-o subformat=twoGbMaxExtentSparse",
        "-o subformat=twoGbMaxExtentFlat",
        "-o subformat=streamOptimized",
    ];
    assert_variants_agree("vmdk", &variants);
}

#[test]
fn vhdx() {
    assert_variants_agree("vhdx", &["", "-o block_size=1M", "-o subformat=fixed,block_size=2M"]);
}

#[test]
fn vhd() {
    assert_variants_agree(
        "vhd",
        &["", "-o subformat=fixed", "-o force_size=on", "-o subformat=fixed,force_size=on"],
    );
}

/// Random writes of data and of zeros, for `qemu-io`.
fn scribbles(label: &str, size: u64) -> String {
    let mut rng = rng(label);
    let commands = (1..=30).map(|pattern| {
        let unit = [512, 2048, 65_536][rng.usize(..3)];
        let len = rng.u64(1..4) * unit;
        let offset = rng.u64(..(size - len) / unit) * unit;
        let what = if pattern % 3 == 0 { "-z".into() } else { format!("-P {}", rng.u8(1..)) };
        format!("write -q {what} {offset} {len}")
    });
    commands.collect::<Vec<_>>().join(";")
}

#[test]
fn a_chain_whose_files_differ_in_format_and_length() {
    let Some(folder) = Folder::new() else { return };
    folder.convert("base.qcow2", "-c -o compression_type=zstd");
    // The short one hides the end of the base from those above it.
    let overlays = [("extended_l2=on", 4), ("compat=0.10,cluster_size=4k", 2), ("cluster_size=64k", 5)];
    let mut below = String::from("base.qcow2");
    for (level, (options, mib)) in overlays.into_iter().enumerate() {
        let name = format!("{level}.qcow2");
        folder.img(&format!("create -f qcow2 -o {options} -F qcow2 -b {below} {name} {mib}M"));
        folder.io(&name, &scribbles(&name, mib * MIB));
        let disk = folder.assert_agrees(&name);
        assert_eq!(disk.device.as_layer().unwrap().members().len(), level + 2);
        below = name;
    }
}

#[test]
fn qcow2_over_every_other_format() {
    let Some(folder) = Folder::new() else { return };
    for (base, format) in [("b.raw", "raw"), ("b.vmdk", "vmdk"), ("b.vhdx", "vhdx"), ("b.vhd", "vpc")] {
        folder.convert(base, "");
        folder.img(&format!("create -f qcow2 -F {format} -b {base} top.qcow2 4M"));
        folder.io("top.qcow2", &scribbles(base, 4 * MIB));
        folder.assert_agrees("top.qcow2");
    }
}

#[test]
fn internal_snapshots_leave_the_current_state() {
    let Some(folder) = Folder::new() else { return };
    folder.convert("disk.qcow2", "-c");
    for name in ["first", "second"] {
        folder.img(&format!("snapshot -c {name} disk.qcow2"));
        folder.io("disk.qcow2", &scribbles(name, 3 * MIB));
        folder.assert_agrees("disk.qcow2");
    }
    folder.img("snapshot -a first disk.qcow2");
    assert_holds(&folder.open("disk.qcow2").unwrap(), &folder.read("source.raw"));
}

#[test]
fn a_vmdk_snapshot_with_zeroed_grains() {
    let Some(folder) = Folder::new() else { return };
    folder.convert("base.vmdk", "-o subformat=monolithicFlat");
    for subformat in ["monolithicSparse", "twoGbMaxExtentSparse"] {
        folder.img(&format!(
            "create -f vmdk -o zeroed_grain=on,subformat={subformat} -F vmdk -b base.vmdk top.vmdk"
        ));
        folder.io("top.vmdk", &format!("write -q -z 0 64k;{}", scribbles(subformat, 3 * MIB)));
        folder.assert_agrees("top.vmdk");
    }
}

#[test]
fn a_vmdk_descriptor_as_vmware_writes_it() {
    let Some(folder) = Folder::new() else { return };
    folder.write("a b=c.raw", folder.read("source.raw"));
    let lines = [
        "# Disk DescriptorFile",
        "version=1",
        "encoding=\"windows-1252\"",
        "CID=fffffffe",
        "parentCID=ffffffff",
        "createType=\"twoGbMaxExtentFlat\"",
        "",
        "RW 100 FLAT \"a b=c.raw\" 7",
        "RDONLY 3 ZERO",
        "RW 50 VMFS \"source.raw\"",
        "ddb.adapterType = \"lsilogic\"",
    ];
    folder.write("disk.vmdk", lines.join("\r\n") + "\r\n\0\0\0");
    let source = folder.read("source.raw");
    let expected = [&source[7 * 512..107 * 512], &[0; 3 * 512], &source[..50 * 512]].concat();
    assert_holds(&folder.open("disk.vmdk").unwrap(), &expected);
}

/// VMware writes the stream in one pass, so the header only says that the true one is at the end.
#[test]
fn a_stream_optimized_vmdk_with_a_footer() {
    let Some(folder) = Folder::new() else { return };
    folder.convert("disk.vmdk", "-o subformat=streamOptimized");
    let mut bytes = folder.read("disk.vmdk");
    let mut marker = [0; 512];
    (marker[0], marker[12]) = (1, 3);
    let end = [&marker, &bytes[..512], &[0; 512]].concat();
    bytes[56..64].fill(0xff);
    bytes.resize(bytes.len().next_multiple_of(512), 0);
    folder.write("disk.vmdk", [bytes, end].concat());
    folder.assert_agrees("disk.vmdk");
}

#[test]
fn a_renamed_monolithic_vmdk() {
    let Some(folder) = Folder::new() else { return };
    folder.convert("old.vmdk", "");
    folder.rename("old.vmdk", "new.vmdk");
    folder.assert_agrees("new.vmdk");
}

/// Each write crosses the end of a table's span, of an extent, or of a VHDX chunk.
#[test]
fn far_into_large_disks() {
    let Some(folder) = Folder::new() else { return };
    let disks = [
        ("qcow2 disk", 16 << 40),
        ("qcow2 -o extended_l2=on disk", 16 << 40),
        ("vmdk -o subformat=twoGbMaxExtentSparse disk", 10 << 30),
        ("vmdk -o subformat=twoGbMaxExtentFlat disk", 10 << 30),
        ("vhdx -o block_size=1M,block_state_zero=on disk", 20 << 30),
        ("vpc -o force_size=on disk", 1 << 40),
    ];
    for (how, size) in disks {
        println!("{how}");
        folder.img(&format!("create -f {how} {size}"));
        let places = [(1, (2 << 30) - 512), (2, (4 << 30) - 512), (3, (8 << 30) - 512), (4, size - 1536)];
        folder.io("disk", &places.map(|(pattern, at)| format!("write -q -P {pattern} {at} 1k")).join(";"));
        let disk = folder.open("disk").unwrap();
        assert_eq!(disk.device.size().unwrap(), size);
        for (pattern, at) in places {
            let mut bytes = [0x5a; 2048];
            disk.device.read_exact_at(&mut bytes, at - 512).unwrap();
            assert_eq!(bytes, [[0; 512], [pattern; 512], [pattern; 512], [0; 512]].as_flattened());
        }
    }
}
