//! Turning an ACL attribute into the form that Linux shows, for extraction and the FUSE mount.

use super::xattr::Xattr;
use crate::error::Result;
use crate::format::acl;

impl Xattr {
    /// If this is an ACL as XFS stores it, the same as `system.posix_acl_access` or `system.posix_acl_default`.
    ///
    /// That is the form which `getxattr` returns and `setxattr` takes, on any filesystem.
    pub fn to_posix_acl(&self) -> Result<Option<Self>> {
        let names = acl::NAMES.iter().find(|(stored, _)| *stored == self.name);
        names
            .map(|(_, name)| Ok(Self { name: name.to_vec(), value: acl::to_posix(&self.value)? }))
            .transpose()
    }
}
