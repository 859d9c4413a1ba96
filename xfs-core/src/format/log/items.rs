//! The log items that carry changed bytes: buffer, inode, icreate and dquot items. Each begins with a
//! *format* region, declared here, which says what its other regions hold and where they go.

use std::ops::Range;

use zerocopy::little_endian::{U16 as Le16, U64 as Le64};

use crate::error::{Error, Result, expect_within};
use crate::format::bytes::{Be32, Le32, array, layout, view};

/// The kernel's `XFS_LI_*` numbers. Intents and their done items have those before and after these.
pub(crate) mod kind {
    pub const INODE: u16 = 0x123b;
    pub const BUFFER: u16 = 0x123c;
    pub const DQUOT: u16 = 0x123d;
    pub const QUOTA_OFF: u16 = 0x123e;
    pub const ICREATE: u16 = 0x123f;

    pub fn is_intent_or_done(kind: u16) -> bool {
        matches!(kind, 0x1236 | 0x1237 | 0x1240..=0x124f)
    }

    /// The kernel's abbreviation, for intents and their done items.
    pub fn name(kind: u16) -> Option<&'static str> {
        const FROM_INODE: [&str; 21] = [
            "inode", "buffer", "dquot", "quotaoff", "icreate", "rui", "rud", "cui", "cud", "bui", "bud",
            "attri", "attrd", "xmi", "xmd", "rt_efi", "rt_efd", "rt_rui", "rt_rud", "rt_cui", "rt_cud",
        ];
        match kind {
            0x1236 => Some("efi"),
            0x1237 => Some("efd"),
            _ => FROM_INODE.get(usize::from(kind.checked_sub(INODE)?)).copied(),
        }
    }
}

layout! {
    /// A transaction's first region: `struct xfs_trans_header` in the kernel.
    struct TransactionHeader: 16 {
        /// `th_magic`: "TRAN".
        magic: Le32,
        /// `th_type`
        kind: Le32,
        /// `th_tid`: the transaction's ID.
        tid: Le32,
        /// `th_num_items`
        num_items: Le32,
    }
}

impl TransactionHeader {
    pub const MAGIC: u32 = crate::format::bytes::magic(b"TRAN");
}

layout! {
    /// How the first region of every item begins.
    struct ItemHeader: 4 {
        /// `XFS_LI_*`: see [`kind`].
        kind: Le16,
        /// The number of regions, this one included.
        size: Le16,
    }
}

layout! {
    /// `struct xfs_buf_log_format` in the kernel. A bitmap follows, with a bit for each logged chunk.
    struct BufferFormat: 20 {
        /// `blf_type` and `blf_size`.
        header: ItemHeader,
        /// `blf_flags`: `XFS_BLF_*`, with the buffer's type in the top five bits.
        flags: Le16,
        /// `blf_len`: the buffer's length in basic blocks.
        len: Le16,
        /// `blf_blkno`: its daddr.
        blkno: Le64,
        /// `blf_map_size`: the bitmap's length in 32-bit words.
        map_size: Le32,
    }
}

/// What a logged buffer holds, as far as replay has to know: the kernel's `XFS_BLFT_*`, in groups.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BufferContent {
    Inodes,
    Dquots,
    /// A block of a directory, or a node that could also be one of attributes.
    Directory,
    /// A block of a realtime bitmap or summary.
    RealtimeWords,
    Other,
}

impl BufferFormat {
    /// The bytes that one bit of the bitmap stands for.
    pub const CHUNK: usize = 128;
    const MAX_MAP_WORDS: u32 = 17;

    /// `XFS_BLF_INODE_BUF`: of this inode cluster buffer, only the `di_next_unlinked` fields are to be
    /// replayed.
    pub fn is_unlinked_pointers(&self) -> bool {
        self.flags.get() & 0x1 != 0
    }

    /// `XFS_BLF_CANCEL`: the buffer was freed, and no earlier item may be applied to its blocks.
    pub fn is_cancel(&self) -> bool {
        self.flags.get() & 0x2 != 0
    }

    /// For a buffer of quota records, their type: user 1, project 2, group 4. Otherwise 0.
    pub fn quota_types(&self) -> u8 {
        (self.flags.get() >> 2 & 0x7) as u8
    }

    pub fn content(&self) -> BufferContent {
        match self.flags.get() >> 11 {
            _ if self.quota_types() != 0 => BufferContent::Dquots,
            1..=3 => BufferContent::Dquots,
            8 => BufferContent::Inodes,
            10..=15 => BufferContent::Directory,
            19 | 20 => BufferContent::RealtimeWords,
            _ => BufferContent::Other,
        }
    }

    /// The byte ranges that the bitmap in the format region `bytes` marks as logged, in order.
    pub fn logged<'a>(&self, bytes: &'a [u8]) -> Result<impl Iterator<Item = Range<usize>> + use<'a>> {
        expect_within("words in the bitmap", 0, Self::MAX_MAP_WORDS, self.map_size.get())?;
        let map: &[Le32] = array(bytes, size_of::<Self>(), self.map_size.get() as usize)?;
        let is_set = |bit: usize| map[bit / 32].get() >> (bit % 32) & 1 != 0;
        let (mut next, bits) = (0, map.len() * 32);
        Ok(std::iter::from_fn(move || {
            let first = (next..bits).find(|&bit| is_set(bit))?;
            next = (first..bits).find(|&bit| !is_set(bit)).unwrap_or(bits);
            Some(first * Self::CHUNK..next * Self::CHUNK)
        }))
    }
}

layout! {
    /// How `struct xfs_inode_log_format` begins in the kernel.
    struct InodeFormatHead: 12 {
        /// `ilf_type` and `ilf_size`.
        header: ItemHeader,
        /// `ilf_fields`: which parts are logged: `XFS_ILOG_*`.
        fields: Le32,
        /// `ilf_asize`: bytes of the attribute fork.
        asize: Le16,
        /// `ilf_dsize`: bytes of the data fork.
        dsize: Le16,
    }
}

layout! {
    /// How `struct xfs_inode_log_format` ends. Four bytes of padding come before this, except on 32-bit x86.
    struct InodeLocation: 40 {
        /// `ilf_ino`
        ino: Le64,
        /// `ilfu_rdev`: a device file's number.
        rdev: Le32,
        /// The rest of the union `ilf_u`.
        pad: [u8; 12],
        /// `ilf_blkno`: the daddr of the inode's cluster buffer.
        blkno: Le64,
        /// `ilf_len`: that buffer's length in basic blocks.
        len: Le32,
        /// `ilf_boffset`: the inode's first byte within it.
        boffset: Le32,
    }
}

/// The format region of an inode item, in either layout.
#[derive(Clone, Copy)]
pub(crate) struct InodeFormat<'a> {
    /// The kernel's `XFS_ILOG_*` bits.
    pub fields: u32,
    pub location: &'a InodeLocation,
}

impl<'a> InodeFormat<'a> {
    /// The three forms in which a data fork is logged, then those of an attribute fork.
    pub const DATA_FORK: u32 = 0x2 | 0x4 | Self::DATA_ROOT;
    pub const DATA_ROOT: u32 = 0x8;
    pub const ATTR_FORK: u32 = 0x40 | 0x80 | Self::ATTR_ROOT;
    pub const ATTR_ROOT: u32 = 0x100;
    pub const DEVICE: u32 = 0x10;
    /// The fork's tree came from another inode, whose number its blocks may still carry.
    pub const DATA_OWNER: u32 = 0x200;
    pub const ATTR_OWNER: u32 = 0x400;

    pub fn decode(bytes: &'a [u8]) -> Result<Self> {
        if !matches!(bytes.len(), 52 | 56) {
            return Err(Error::damaged("length of the format", "52 or 56", bytes.len()));
        }
        let fields = view::<InodeFormatHead>(bytes, 0)?.fields.get();
        Ok(Self { fields, location: view(bytes, bytes.len() - size_of::<InodeLocation>())? })
    }
}

layout! {
    /// A new chunk of inodes, whose contents are implied: `struct xfs_icreate_log` in the kernel.
    struct IcreateFormat: 28 {
        /// `icl_type` and `icl_size`.
        header: ItemHeader,
        /// `icl_ag`
        ag: Be32,
        /// `icl_agbno`: the chunk's first block.
        agbno: Be32,
        /// `icl_count`: inodes in it.
        count: Be32,
        /// `icl_isize`: bytes in an inode.
        isize: Be32,
        /// `icl_length`: in filesystem blocks.
        length: Be32,
        /// `icl_gen`: the `di_gen` that they start with.
        generation: Be32,
    }
}

layout! {
    /// `struct xfs_dq_logformat` in the kernel. The next region is the record, as it is on disk.
    struct DquotFormat: 24 {
        /// `qlf_type` and `qlf_size`.
        header: ItemHeader,
        /// `qlf_id`: the user, group or project.
        id: Le32,
        /// `qlf_blkno`: the daddr of the dquot's block.
        blkno: Le64,
        /// `qlf_len`: always 1.
        len: Le32,
        /// `qlf_boffset`: the dquot's first byte within the block.
        boffset: Le32,
    }
}

layout! {
    /// How `struct xfs_qoff_logformat` begins. Kernels before 5.15 log it when accounting is switched off.
    struct QuotaOffFormat: 8 {
        /// `qf_type` and `qf_size`.
        header: ItemHeader,
        /// `qf_flags`: as in `sb_qflags`.
        flags: Le32,
    }
}

impl QuotaOffFormat {
    /// The types that are switched off: user 1, project 2, group 4.
    pub fn quota_types(&self) -> u8 {
        let is_off = |flag: u32| u8::from(self.flags.get() & flag != 0);
        is_off(0x1) | is_off(0x8) << 1 | is_off(0x40) << 2
    }
}
