//! ddrescue maps and badblocks lists, as people save and edit them.

use xfs_core::{ByteRanges, ErrorKind, parse_badblocks, parse_ddrescue};
use xfs_testkit::{Need, Scratch, requires, run, tool};

const MAP: &str = "\
# Mapfile. Created by GNU ddrescue version 1.27
# Command line: ddrescue /dev/sdb d\u{e9}j\u{e0}-\u{1f4be}.img map
# current_pos  current_status  current_pass
0x00120000     ?               1
#      pos        size  status
0x00000000  0x00117000  +
0x00117000  0x00000200  -
0x00117200  0x00001000  /
0x00118200  0x00007E00  +
0x00120000  0x00000400  *
0x00120400  0x00047C00  ?
";

/// `text` as editors, shells and other systems would save it.
fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let edited = [
        text.to_owned(),
        text.trim_end().to_owned(),
        text.to_uppercase(),
        text.to_lowercase(),
        text.replace('\n', "\r\n"),
        text.replace('\n', "\r"),
        text.replace('\n', "\n\n \t\n"),
        text.replace('\n', " # checked\n"),
        text.replace(' ', "\t"),
        text.replace(' ', "\u{a0}"),
        text.lines().rev().collect::<Vec<_>>().join("\n"),
    ];
    let encode = |text: String| {
        [
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars().map(u32::from).flat_map(u32::to_le_bytes).collect(),
            text.into_bytes(),
        ]
    };
    edited.into_iter().flat_map(|text| [format!("\u{feff}{text}"), text]).flat_map(encode).collect()
}

#[test]
fn a_map_means_the_same_however_it_is_saved() {
    for form in saved_forms(MAP) {
        let lost = parse_ddrescue(&form).unwrap_or_else(|error| panic!("{}: {error}", form.escape_ascii()));
        assert_eq!(lost.as_slice(), [0x117000..0x118200, 0x120000..0x168000]);
    }
}

#[test]
fn a_list_means_the_same_however_it_is_saved() {
    for form in saved_forms("# sdb\n7\n  010\n8\n7\n0xff\n20-22\n") {
        let bad = parse_badblocks(&form, 100).unwrap();
        assert_eq!(bad.as_slice(), [700..900, 1000..1100, 2000..2300, 25500..25600]);
    }
}

#[test]
fn edited_maps_keep_every_lost_byte() {
    let lost = |map: &[u8]| parse_ddrescue(map).unwrap().as_slice().to_vec();
    assert_eq!(lost(b"0x200 0x200 -"), [512..1024], "no status line");
    assert_eq!(lost(b"0 +\n512 01000 -"), [512..1024], "no pass; decimal and octal");
    assert_eq!(lost(b"100 50 -\n0 4096 +\n90 20 ?\n7 0 -"), [90..150], "overlaps");
    assert_eq!(lost(b"# caf\xe9\n0 1 -"), [0..1], "a comment in Latin-1");
    assert_eq!(lost(b"0 + 1\n0 4096 +"), []);
    assert_eq!(parse_badblocks(b"", 1024).unwrap().as_slice(), []);
}

#[test]
fn a_senseless_line_is_named() {
    let huge = "0xffffffffffffffff 2 -";
    for line in
        ["0x200 -", "0x200 0x200", "0 1 x", "0 -1 -", "0xg 1 -", "09 1 -", "0 - 2", "0 1 - 1", "77", huge]
    {
        let error = parse_ddrescue(format!("# map\r\n\r\n0 + 1\r\n{line}\r\n").as_bytes()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
        assert!(error.to_string().starts_with("line 4: ") && error.to_string().contains(line), "{error}");
    }
    for line in ["12 8", "-3", "1.5", "1,024", "9-2", "0x0 0x200 -", "18446744073709551615", "\x1b[2J"] {
        let message = parse_badblocks(format!("1\n{line}").as_bytes(), 1024).unwrap_err().to_string();
        assert!(message.starts_with("line 2: ") && !message.contains('\x1b'), "{message}");
    }
    assert!(parse_ddrescue(b"# nothing\n0 + 1\n").unwrap_err().to_string().contains("no blocks"));
    assert!(parse_badblocks(b"1", 0).unwrap_err().to_string().contains("block size"));
}

#[test]
fn any_three_ranges_make_the_set_of_their_bytes() {
    let ranges = || (0..6).flat_map(|start| (start..6).map(move |end| start..end));
    for three in ranges()
        .flat_map(|a| ranges().map(move |b| (a.clone(), b)))
        .flat_map(|(a, b)| ranges().map(move |c| [a.clone(), b.clone(), c]))
    {
        let set: ByteRanges = three.iter().cloned().collect();
        let expected: Vec<u64> =
            (0..6).filter(|byte| three.iter().any(|range| range.contains(byte))).collect();
        assert_eq!(set.as_slice().iter().cloned().flatten().collect::<Vec<_>>(), expected);
        assert_eq!(set.bytes(), expected.len() as u64);
        assert!(set.as_slice().windows(2).all(|pair| pair[0].end < pair[1].start));
    }
}

#[test]
fn lost_bytes_are_where_ddrescue_left_the_copy_blank() {
    if !requires(&[Need::Tool("ddrescue")]) {
        return;
    }
    let disk = Scratch::blank(0);
    disk.write(0, &[1; 1 << 16]);
    std::fs::write(disk.sibling("faults"), "0 + 1\n0 0x8000 +\n0x8000 0x1000 -\n0x9000 0x7000 +").unwrap();
    let commands = [
        "-i 4Ki",
        "-i4Ki -o0",
        "-o 0x2000",
        "-Si 010000 -r 0 -o 2kB",
        "--input-position=8s --output-position 1KiB",
        "-b 4096 --in 2s --ou=1s",
        "-i 8s -b 4096 -o 0",
    ];
    for (index, options) in commands.into_iter().enumerate() {
        let [copy, map] = ["copy", "map"].map(|name| disk.sibling(&format!("{name} {index}")));
        let mut command = tool("ddrescue");
        command.arg("-qH").arg(disk.sibling("faults")).args(options.split(' '));
        run(command.arg(disk.path()).args([&copy, &map]));
        let (copy, lost) =
            (std::fs::read(copy).unwrap(), parse_ddrescue(&std::fs::read(map).unwrap()).unwrap());
        let end = copy.iter().rposition(|&byte| byte == 0).unwrap() as u64 + 1;
        assert_eq!(lost.as_slice().last(), Some(&(end - 0x1000..end)), "{options}");
    }
}

#[test]
fn a_header_that_cannot_be_followed_is_refused() {
    let parse = |header: &str| parse_ddrescue(format!("# Command line: {header}\n0x200 0x200 -").as_bytes());
    assert_eq!(parse("ddrescuelog -i 512 -o 0 -c-").unwrap().as_slice(), [0x200..0x400]);
    assert!(
        parse("ddrescue -i $START -o 0 a b c").unwrap_err().to_string().contains("-i in the map's header")
    );
    assert!(parse("ddrescue -o 1 a b c\n# Command line: ddrescue a b c").is_err());
}
