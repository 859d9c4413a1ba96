//! LVM2: physical volumes, volume groups and logical volumes.
