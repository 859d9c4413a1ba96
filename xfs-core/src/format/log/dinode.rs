//! From an inode as it is logged to an inode as it lies on disk.
//!
//! The logged core, `struct xfs_log_dinode` in the kernel, has the fields of the on-disk one at the
//! same offsets, in the machine's byte order. A tree's root is logged in the form it has in memory.

use std::mem::offset_of;

use zerocopy::{FromZeros, IntoBytes};

use crate::error::{Error, Result, expect_within};
use crate::format::btree::{ForkRootHeader, LongHeader, Pointers};
use crate::format::bytes::{Be16, Be32, Be64, put, slice, view};
use crate::format::inode::{Dinode, FLAG2_BIGTIME, FLAG2_NREXT64};

/// The bytes of a core that are logged.
pub(crate) fn logged_core_size(v5: bool) -> usize {
    if v5 { size_of::<Dinode>() } else { offset_of!(Dinode, next_unlinked) }
}

/// The core in on-disk byte order. Its `next_unlinked`, `crc` and `lsn` mean nothing.
pub(crate) fn decode_logged_core(region: &[u8], v5: bool) -> Result<Dinode> {
    let (mut core, size) = (Dinode::new_zeroed(), logged_core_size(v5));
    core.as_mut_bytes()[..size].copy_from_slice(slice(region, 0, size)?);
    macro_rules! swap {
        ($($field:ident)*) => { $(core.$field.set(core.$field.get().swap_bytes());)* };
    }
    swap!(magic mode onlink uid gid nlink projid_lo projid_hi size nblocks extsize nextents anextents);
    swap!(dmevmask dmstate flags generation changecount flags2 cowextsize ino);

    if core.has_flag2(FLAG2_NREXT64) {
        swap!(big_nextents);
    } else {
        // Padding, which on v4 ends with the count of flushes.
        let flushes = if v5 { 0 } else { flush_count(&core).swap_bytes() };
        core.big_nextents.set(flushes.into());
    }
    let is_bigtime = core.has_flag2(FLAG2_BIGTIME);
    for time in [&mut core.atime, &mut core.mtime, &mut core.ctime, &mut core.crtime] {
        // The old form is two numbers of 32 bits, which keep their order.
        let swapped = time.get().swap_bytes();
        time.set(if is_bigtime { swapped } else { swapped.rotate_left(32) });
    }
    Ok(core)
}

/// How often a v4 inode has been written, modulo 2^16: `di_flushiter`.
pub(crate) fn flush_count(core: &Dinode) -> u16 {
    core.big_nextents.get() as u16
}

/// Writes the root that was logged as `logged` into `fork`.
///
/// In memory a root has the header of a whole block. In both forms the pointers start after as many
/// keys as there is room for, so their place depends on the size.
pub(crate) fn write_logged_root(logged: &[u8], fork: &mut [u8], v5: bool) -> Result<()> {
    let level = view::<Be16>(logged, offset_of!(LongHeader, level))?.get();
    let count = view::<Be16>(logged, offset_of!(LongHeader, numrecs))?.get();
    // The sizes of a key and a pointer. Only realtime groups' trees have roots that hold records.
    let pointer = size_of::<Be64>();
    let (key, pointer) = match (&view::<Be32>(logged, 0)?.get().to_be_bytes(), level) {
        (b"BMAP" | b"BMA3", 1..) => (8, pointer),
        (b"MAPR", 0) => (24, 0),
        (b"MAPR", _) => (2 * 20, pointer),
        (b"RCNT", 0) => (12, 0),
        (b"RCNT", _) => (4, pointer),
        (magic, _) => {
            let found = format_args!("magic number {:#x} at level {level}", u32::from_be_bytes(*magic));
            return Err(Error::damaged("root in a fork", "that of a known tree", found));
        }
    };
    let from = logged.get(Pointers::Long.header_size(v5)..).unwrap_or_default();
    expect_within("bytes in a fork with a root", size_of::<ForkRootHeader>(), usize::MAX, fork.len())?;
    put(fork, 0, &ForkRootHeader { level: level.into(), numrecs: count.into() });
    let to = &mut fork[size_of::<ForkRootHeader>()..];
    // On disk, a realtime refcount root allows for two keys in each link, although only one is stored.
    let spare = if logged.starts_with(b"RCNT") && level > 0 { key } else { 0 };
    let (count, from_slots, to_slots) =
        (count.into(), from.len() / (key + pointer), to.len() / (key + spare + pointer));
    expect_within("entries in a root", 0, from_slots.min(to_slots), count)?;
    to[..count * key].copy_from_slice(&from[..count * key]);
    to[to_slots * key..][..count * pointer].copy_from_slice(&from[from_slots * key..][..count * pointer]);
    Ok(())
}
