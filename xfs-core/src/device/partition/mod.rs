//! Reading a disk's partition table, GPT or DOS, at either usual sector size. `fs/volumes/` then looks for
//! XFS in each partition.

mod gpt;
mod mbr;
mod table;

use std::cmp::Reverse;

use self::mbr::BootRecord;
use self::table::Partition;
pub(crate) use self::table::PartitionTable;
use super::signature::identify;
use super::source::Device;
use super::window::Window;
use crate::error::{Place, Result, Structure};

/// An image does not record the sector size of the disk that it was taken from.
const SECTOR_SIZES: [u64; 2] = [512, 4096];

/// The disk's partitions, or `None` if it has no table.
pub(crate) fn read_partition_table(disk: &dyn Device) -> Result<Option<PartitionTable>> {
    // As in Linux, a DOS table overrules a GPT that an earlier use of the disk left behind.
    if let Some(record) = BootRecord::of_disk(disk) {
        let readings = SECTOR_SIZES.map(|sector_size| record.table(disk, sector_size));
        return Ok(readings.into_iter().min_by_key(|table| Reverse(plausibility(disk, table))));
    }
    let found = SECTOR_SIZES.into_iter().find_map(|sector_size| gpt::read(disk, sector_size).transpose());
    found.transpose().map_err(|error| error.at(Place::of(Structure::PartitionTable)))
}

/// Scores a reading of a DOS table, which does not record the sector size. The best is the one whose
/// partitions start with signatures that we know.
fn plausibility(disk: &dyn Device, table: &PartitionTable) -> impl Ord + use<> {
    let is_known = |partition: &&Partition| identify(&Window::new(disk, partition.bytes.clone())).is_some();
    let end = table.partitions.iter().map(|partition| partition.bytes.end).max().unwrap_or(0);
    let fills_disk = disk.size().is_ok_and(|size| (size / 2..=size).contains(&end));
    (table.partitions.iter().filter(is_known).count(), table.damage.is_none(), fills_disk)
}
