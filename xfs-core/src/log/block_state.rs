//! What a replay remembers about the blocks that it changes, so that it can set their LSNs and checksums at the
//! end, and warn of those whose checksums were wrong before.

use super::ring::Lsn;

/// What is known of a v5 block that has a header.
#[derive(Clone, Copy)]
pub(super) enum BufferState {
    /// No item has been applied yet. The block includes the transactions up to `lsn`. If its stored checksum
    /// is wrong, that is kept with its offset, to tell later whether an item replaced the header.
    OnDisk { lsn: Option<Lsn>, wrong_checksum: Option<(u16, [u8; 4])> },
    /// This transaction was the last to change it.
    Changed(Lsn),
}

/// Counts the blocks and inodes whose checksum was wrong before the replay gave them a right one. That mends
/// a torn write but can hide other damage, so the user is warned.
#[derive(Default)]
pub(super) struct BadChecksums {
    pub count: u64,
    pub first_byte: Option<u64>,
}

impl BadChecksums {
    pub fn note(&mut self, byte: u64) {
        self.count += 1;
        self.first_byte.get_or_insert(byte);
    }
}
