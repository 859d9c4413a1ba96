//! One log item, as a list of regions that are not yet decoded. `transactions.rs` cuts a transaction into
//! these, and `format/log/` has the layout of each type's regions.

use crate::error::{Error, Result};

/// A log item: a format region, which begins with the item's type, and the regions that it describes.
#[derive(Clone, Copy)]
pub(crate) struct Item<'a> {
    /// The kernel's `XFS_LI_*` number.
    pub kind: u16,
    /// The bytes of the whole transaction.
    bytes: &'a [u8],
    /// Where each region starts in `bytes`, and where the last ends.
    bounds: &'a [u32],
}

impl<'a> Item<'a> {
    pub(super) fn new(kind: u16, bytes: &'a [u8], bounds: &'a [u32]) -> Self {
        Self { kind, bytes, bounds }
    }

    /// Every region, the format first.
    pub fn regions(self) -> impl ExactSizeIterator<Item = &'a [u8]> {
        self.bounds.windows(2).map(|pair| &self.bytes[pair[0] as usize..pair[1] as usize])
    }

    /// The first region, which has at least four bytes: the type and the number of regions.
    pub fn format(self) -> &'a [u8] {
        &self.bytes[self.bounds[0] as usize..self.bounds[1] as usize]
    }

    /// Damage, if the item has too few regions.
    pub fn region(self, index: usize) -> Result<&'a [u8]> {
        let count = self.regions().len();
        let missing = || Error::damaged("number of regions", format_args!("more than {index}"), count);
        self.regions().nth(index).ok_or_else(missing)
    }
}
