//! The lines of `/proc/PID/mountinfo`, as proc(5) describes them.
//!
//! It keeps one line at a time, and passes over any line that it cannot read.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use rustix::fs::makedev;

/// One mount.
pub struct MountLine {
    /// As `stat` gives it.
    pub device: u64,
    /// Where it is mounted.
    pub point: PathBuf,
    /// Whether the filesystem is an XFS.
    pub is_xfs: bool,
    /// By the filesystem's own options: a read-only bind mount does not stop writes through another.
    pub is_writable: bool,
}

/// The mounts that `table` lists.
pub fn parse_mountinfo(table: &[u8]) -> impl Iterator<Item = MountLine> {
    table.split(|&byte| byte == b'\n').filter_map(|line| {
        let mut fields = line.split(|&byte| byte == b' ');
        let (major, minor) = str::from_utf8(fields.nth(2)?).ok()?.split_once(':')?;
        let (device, point) = (makedev(major.parse().ok()?, minor.parse().ok()?), unescaped(fields.nth(1)?));
        let mut filesystem = fields.skip_while(|&field| field != b"-").skip(1);
        let is_xfs = filesystem.next()? == b"xfs";
        Some(MountLine { device, point, is_xfs, is_writable: filesystem.nth(1)?.starts_with(b"rw") })
    })
}

/// The kernel writes white space and the backslash as a backslash and three octal digits.
fn unescaped(field: &[u8]) -> PathBuf {
    let mut parts = field.split(|&byte| byte == b'\\');
    let mut path = parts.next().unwrap_or_default().to_vec();
    for (digits, rest) in parts.filter_map(|part| part.split_at_checked(3)) {
        path.extend(str::from_utf8(digits).ok().and_then(|digits| u8::from_str_radix(digits, 8).ok()));
        path.extend(rest);
    }
    OsString::from_vec(path).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn optional_fields_and_escapes_are_read_as_proc_5_has_them() {
        let table =
            b"36 35 98:0 /mnt1 /my\\040files rw,noatime master:1 shared:2 - xfs /dev/root ro,inode64\n\
                      not a mount\n\
                      37 35 0:21 / /proc ro - proc proc rw\n";
        let lines: Vec<_> =
            parse_mountinfo(table).map(|it| (it.device, it.point, it.is_xfs, it.is_writable)).collect();
        assert_eq!(lines, [(98 << 8, "/my files".into(), true, false), (21, "/proc".into(), false, true)]);
    }
}
