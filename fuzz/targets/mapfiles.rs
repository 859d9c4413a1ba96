//! The text that GNU ddrescue and badblocks write, and the kernel's table of mounts.

#![no_main]

use xfs_core::for_live::parse_mountinfo;
use xfs_core::{parse_badblocks, parse_ddrescue};

const DDRESCUE: &str = "\
# Mapfile. Created by GNU ddrescue version 1.27
# current_pos  current_status  current_pass
0x00120000     ?               1
#      pos        size  status
0x00000000  0x00117000  +
0x00117000  0x00000200  -
0x00117200  0x00001000  /
0x00118200  0x00007E00  *
0x00120000  0x00048000  ?
";
const BADBLOCKS: &str = "1116\n1117\n2048-2051\n";
const MOUNTINFO: &str = "36 35 98:0 / /my\\040files rw shared:2 - xfs /dev/root rw,inode64\n";

fn seeds() -> impl Iterator<Item = Vec<u8>> {
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    [DDRESCUE, BADBLOCKS, MOUNTINFO].into_iter().flat_map(move |text| [text.into(), utf16(text)])
}

libfuzzer_sys::fuzz_target!(init: xfs_fuzz::seed("mapfiles", seeds()), |input: &[u8]| {
    assert!(parse_mountinfo(input).all(|mount| mount.point.as_os_str().len() <= input.len()));
    for bytes in [parse_ddrescue(input), parse_badblocks(input, 1), parse_badblocks(input, 4096)].iter().flatten() {
        let ranges = bytes.as_slice();
        assert!(ranges.iter().all(|range| range.start < range.end));
        assert!(ranges.windows(2).all(|pair| pair[0].end < pair[1].start));
        assert!(bytes.bytes() >= ranges.len() as u64);
    }
});
