//! The rows of `df`: what space can be used for, and how counts become rows that add up to the device.

macro_rules! uses {
    ($($(#[$doc:meta])* $variant:ident $name:literal,)*) => {
        /// What a part of the data device holds, or is kept for.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum SpaceUse {
            $($(#[$doc])* $variant,)*
        }

        impl SpaceUse {
            /// Every kind, in the order of a report's rows.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The words that `xfslens df` prints.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

uses! {
    /// The written data of regular files, a shared block once.
    Data "data",
    /// Blocks within a file's size that are allocated and read as zeros.
    Unwritten "unwritten",
    /// Blocks past the end of a file.
    Preallocated "preallocated",
    /// What only inodes without a name hold: files that were deleted while open.
    Unlinked "unlinked",
    /// Blocks that are staged for a copy on write.
    Cow "cow",
    /// Directories that do not fit in their inodes.
    Directories "directories",
    /// The targets of long symlinks.
    Symlinks "symlinks",
    /// Extended attributes that do not fit in their inodes.
    Attributes "attributes",
    /// The trees that list the extents of fragmented forks (bmbt).
    ExtentTrees "extent trees",
    /// The filesystem's own files: quotas, the realtime bitmap, summary and trees, the metadata directory.
    MetadataFiles "metadata files",
    /// Chunks of inodes, free inodes included.
    Inodes "inodes",
    /// The inobt and the finobt.
    InodeTrees "inode trees",
    /// The free-space trees, by block and by size.
    FreeSpaceTrees "free-space trees",
    /// The rmap trees.
    RmapTrees "rmap trees",
    /// On a mounted filesystem, the two kinds above and the free lists, which the kernel does not tell apart.
    AgTrees "AG trees",
    /// The refcount trees.
    RefcountTrees "refcount trees",
    /// The superblock and the three headers at the start of each AG.
    Headers "headers",
    /// The internal log.
    Log "log",
    /// Free, and kept for the rmap trees to grow into.
    RmapReserve "rmap reserve",
    /// Free, and kept for the refcount trees.
    RefcountReserve "refcount reserve",
    /// Free, and kept for the free-inode trees.
    FinobtReserve "finobt reserve",
    /// Free, and kept for the rmap and refcount trees of the realtime groups.
    RealtimeReserve "realtime reserve",
    /// Free, and kept for finishing what has begun when space runs out.
    ReservePool "reserve pool",
    /// Free, and kept for refilling each AG's free list.
    SetAside "set aside",
    /// On a mounted filesystem, the reserves that the kernel does not itemise, and delayed allocations.
    Reserved "reserved",
    /// What files can still take.
    Available "available",
    /// Free, where damage hides how much of it a mount would reserve.
    Free "free",
    /// On a mounted filesystem, blocks in use whose owners the kernel does not name.
    Other "other",
    /// Blocks that damage has left unaccounted for.
    Unknown "unknown",
}

/// The bytes that have one use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct SpaceRow {
    /// The use.
    pub kind: SpaceUse,
    /// How many bytes have it.
    pub bytes: u64,
}

/// Where the space of the data device is.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SpaceReport {
    /// Each byte is in one row. Rows without bytes are left out, but for [`SpaceUse::Available`].
    pub rows: Vec<SpaceRow>,
    /// What sharing saves: the bytes that the files' sizes on disk count more than once.
    pub saved_by_sharing: u64,
}

impl SpaceReport {
    /// The bytes of one kind.
    pub fn bytes(&self, kind: SpaceUse) -> u64 {
        self.rows.iter().find(|row| row.kind == kind).map_or(0, |row| row.bytes)
    }
}

/// Blocks by their use, while they are being counted.
#[derive(Clone, Debug, Default)]
pub struct SpaceTally {
    blocks: [u64; SpaceUse::ALL.len()],
    /// Mappings of blocks beyond the first of each.
    pub repeats: u64,
}

impl SpaceTally {
    /// Counts `blocks` more of one kind.
    #[inline]
    pub fn add(&mut self, kind: SpaceUse, blocks: u64) {
        self.blocks[kind as usize] = self.blocks[kind as usize].saturating_add(blocks);
    }

    /// Takes back blocks that were counted.
    pub fn remove(&mut self, kind: SpaceUse, blocks: u64) {
        self.blocks[kind as usize] = self.blocks[kind as usize].saturating_sub(blocks);
    }

    /// Adds what another thread has counted.
    pub fn absorb(&mut self, other: &Self) {
        SpaceUse::ALL.iter().zip(other.blocks).for_each(|(&kind, blocks)| self.add(kind, blocks));
        self.repeats = self.repeats.saturating_add(other.repeats);
    }

    /// All the blocks that have been counted.
    pub fn total(&self) -> u64 {
        self.blocks.iter().fold(0, |sum, &blocks| sum.saturating_add(blocks))
    }

    /// Rows that add up to `device_blocks` whatever was counted.
    ///
    /// Blocks that were not counted become `rest`. An excess is taken from the first rows, since file
    /// data is where a wrong extent or a wrong reference count shows.
    pub fn into_report(mut self, device_blocks: u64, block_size: u32, rest: SpaceUse) -> SpaceReport {
        self.add(rest, device_blocks.saturating_sub(self.total()));
        let mut left = device_blocks;
        for blocks in self.blocks.iter_mut().rev() {
            *blocks = left.min(*blocks);
            left -= *blocks;
        }
        let is_divided = self.blocks[SpaceUse::Free as usize] + self.blocks[SpaceUse::Unknown as usize] == 0;
        let row =
            |(&kind, blocks): (&SpaceUse, u64)| SpaceRow { kind, bytes: blocks * u64::from(block_size) };
        let is_shown = |row: &SpaceRow| row.bytes > 0 || row.kind == SpaceUse::Available && is_divided;
        SpaceReport {
            rows: SpaceUse::ALL.iter().zip(self.blocks).map(row).filter(is_shown).collect(),
            saved_by_sharing: self.repeats.saturating_mul(block_size.into()),
        }
    }
}
