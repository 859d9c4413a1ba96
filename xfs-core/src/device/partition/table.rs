//! A partition table in one form, whether it was read from a GPT or from an MBR.

use std::ops::Range;

use crate::error::Error;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Partition {
    /// As Linux numbers it: 2 for /dev/sda2.
    pub number: u32,
    /// From the start of the disk.
    pub bytes: Range<u64>,
}

#[derive(Debug, Default)]
pub(crate) struct PartitionTable {
    pub partitions: Vec<Partition>,
    /// Why a backup copy was used, or why partitions may be missing.
    pub damage: Option<Error>,
}
