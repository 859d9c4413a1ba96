//! Intent items, each of which promises work that a later transaction will do. `log/step.rs` decodes them.

use zerocopy::little_endian::{U16 as Le16, U64 as Le64};

use crate::format::bytes::{Le32, layout};

layout! {
    /// How `struct xfs_efi_log_format`, `xfs_rui_log_format`, `xfs_cui_log_format` and `xfs_bui_log_format`
    /// begin. The EFI's field names are given.
    ///
    /// Every other intent, and every done item, has `id` in the same place.
    struct IntentHeader: 16 {
        /// `efi_type`: `XFS_LI_*`.
        kind: Le16,
        /// `efi_size`: regions in the item.
        regions: Le16,
        /// `efi_nextents`: extents that follow.
        nextents: Le32,
        /// `efi_id`: pairs the intent with its done item.
        id: Le64,
    }
}

layout! {
    /// An extent of an EFI: `struct xfs_extent_32`. A 64-bit kernel pads it to 16 bytes.
    struct LoggedExtent: 12 {
        /// `ext_start`: an fsblock.
        start: Le64,
        /// `ext_len`: in blocks.
        len: Le32,
    }
}

layout! {
    /// An extent of a CUI, whose reference counts are to change: `struct xfs_phys_extent`.
    struct PhysExtent: 16 {
        /// `pe_startblock`: an fsblock.
        startblock: Le64,
        /// `pe_len`: in blocks.
        len: Le32,
        /// `pe_flags`: the kind of change.
        flags: Le32,
    }
}

layout! {
    /// An extent of a BUI or RUI, whose mapping or reverse mapping is to change: `struct xfs_map_extent`.
    struct MapExtent: 32 {
        /// `me_owner`: an inode number, or a special rmap owner.
        owner: Le64,
        /// `me_startblock`: an fsblock.
        startblock: Le64,
        /// `me_startoff`: the offset in the fork, in blocks.
        startoff: Le64,
        /// `me_len`: in blocks.
        len: Le32,
        /// `me_flags`: the kind of change in the low byte, and flags in the top bits.
        flags: Le32,
    }
}

layout! {
    /// An ATTRI: `struct xfs_attri_log_format`. Names and values follow, each in a region of its own.
    struct AttrIntent: 40 {
        /// `alfi_type`
        kind: Le16,
        /// `alfi_size`
        regions: Le16,
        /// `alfi_igen`: the inode's generation, for parent pointers.
        igen: Le32,
        /// `alfi_id`: pairs the intent with its done item.
        id: Le64,
        /// `alfi_ino`
        ino: Le64,
        /// `alfi_op_flags`: set, remove or replace.
        op_flags: Le32,
        /// `alfi_old_name_len`: the low half of `alfi_name_len`.
        name_len: Le16,
        /// `alfi_new_name_len`: only where a parent pointer is replaced.
        new_name_len: Le16,
        /// `alfi_value_len`
        value_len: Le32,
        /// `alfi_attr_filter`: the namespace.
        attr_filter: Le32,
    }
}

layout! {
    /// An XMI, which says what is left of an exchange of mappings between two files:
    /// `struct xfs_xmi_log_format`.
    struct ExchangeIntent: 88 {
        /// `xmi_type`, `xmi_size` and `xmi_id`.
        header: IntentHeader,
        /// `xmi_inode1` and `xmi_inode2`.
        inodes: [Le64; 2],
        /// `xmi_igen1` and `xmi_igen2`.
        igens: [Le32; 2],
        /// `xmi_startoff1` and `xmi_startoff2`, in blocks.
        startoffs: [Le64; 2],
        /// `xmi_blockcount`: blocks still to exchange.
        blockcount: Le64,
        /// `xmi_flags`: `XFS_EXCHMAPS_*`.
        flags: Le64,
        /// `xmi_isize1` and `xmi_isize2`: the sizes to set at the end.
        isizes: [Le64; 2],
    }
}
