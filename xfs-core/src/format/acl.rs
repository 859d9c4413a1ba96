//! POSIX ACLs. XFS stores one as a `struct xfs_acl` in a trusted attribute; `getxattr` shows it under another
//! name and in another layout. This converts from the first form to the second.

use super::bytes::{Be16, Be32, array, layout, view};
use crate::error::{Error, Result, expect_eq, expect_within};

/// Each attribute that holds an ACL on disk, and what Linux calls it.
pub(crate) const NAMES: [(&[u8], &[u8]); 2] = [
    (b"trusted.SGI_ACL_FILE", b"system.posix_acl_access"),
    (b"trusted.SGI_ACL_DEFAULT", b"system.posix_acl_default"),
];

const POSIX_ACL_XATTR_VERSION: u32 = 2;
const ACL_UNDEFINED_ID: u32 = u32::MAX;

const ACL_USER_OBJ: u32 = 0x01;
const ACL_USER: u32 = 0x02;
const ACL_GROUP_OBJ: u32 = 0x04;
const ACL_GROUP: u32 = 0x08;
const ACL_MASK: u32 = 0x10;
const ACL_OTHER: u32 = 0x20;

layout! {
    /// One ACL entry: `struct xfs_acl_entry`. The entries follow a 32-bit count, `acl_cnt`.
    struct AclEntry: 12 {
        /// `ae_tag`: one of the `ACL_*` tags above.
        tag: Be32,
        /// `ae_id`: the user or group, for `ACL_USER` and `ACL_GROUP`.
        id: Be32,
        /// `ae_perm`: the `rwx` bits.
        perm: Be16,
        /// `ae_pad`
        pad: Be16,
    }
}

/// From the value on disk to a `struct posix_acl_xattr_header` and its entries, which are little-endian.
pub(crate) fn to_posix(value: &[u8]) -> Result<Vec<u8>> {
    let count = view::<Be32>(value, 0)?.get();
    let expected_len = size_of::<Be32>() as u64 + u64::from(count) * size_of::<AclEntry>() as u64;
    expect_eq("length of an ACL", expected_len, value.len() as u64)?;
    let mut posix = POSIX_ACL_XATTR_VERSION.to_le_bytes().to_vec();
    for entry in array::<AclEntry>(value, size_of::<Be32>(), count as usize)? {
        let id = match entry.tag.get() {
            ACL_USER | ACL_GROUP => entry.id.get(),
            ACL_USER_OBJ | ACL_GROUP_OBJ | ACL_MASK | ACL_OTHER => ACL_UNDEFINED_ID,
            tag => return Err(Error::damaged("tag of an ACL entry", "one of six", format_args!("{tag:#x}"))),
        };
        expect_within("permissions of an ACL entry", 0, 7, entry.perm.get())?;
        posix.extend((entry.tag.get() as u16).to_le_bytes());
        posix.extend(entry.perm.get().to_le_bytes());
        posix.extend(id.to_le_bytes());
    }
    Ok(posix)
}
