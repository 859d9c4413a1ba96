//! The log's intent items.

use zerocopy::little_endian::{U16 as Le16, U64 as Le64};

use crate::format::bytes::{Le32, layout};

layout! {
    /// Heads `xfs_efi_log_format`, `xfs_rui_log_format`, `xfs_cui_log_format` and `xfs_bui_log_format`.
    ///
    /// Every other intent, and every done item, has `id` in the same place.
    struct IntentHeader: 16 {
        kind: Le16,
        regions: Le16,
        nextents: Le32,
        id: Le64,
    }
}

layout! {
    /// `xfs_extent_32`. A 64-bit kernel pads it to 16 bytes.
    struct LoggedExtent: 12 {
        start: Le64,
        len: Le32,
    }
}

layout! {
    /// `xfs_phys_extent`: a change of reference counts.
    struct PhysExtent: 16 {
        startblock: Le64,
        len: Le32,
        flags: Le32,
    }
}

layout! {
    /// `xfs_map_extent`: a change of a fork or of its reverse mappings.
    struct MapExtent: 32 {
        owner: Le64,
        startblock: Le64,
        startoff: Le64,
        len: Le32,
        flags: Le32,
    }
}

layout! {
    /// `xfs_attri_log_format`. Names and values follow, each in a region of its own.
    struct AttrIntent: 40 {
        kind: Le16,
        regions: Le16,
        igen: Le32,
        id: Le64,
        ino: Le64,
        op_flags: Le32,
        name_len: Le16,
        /// Only where a parent pointer is replaced.
        new_name_len: Le16,
        value_len: Le32,
        attr_filter: Le32,
    }
}

layout! {
    /// `xfs_xmi_log_format`: what is left of an exchange between two files.
    struct ExchangeIntent: 88 {
        header: IntentHeader,
        inodes: [Le64; 2],
        igens: [Le32; 2],
        startoffs: [Le64; 2],
        blockcount: Le64,
        flags: Le64,
        isizes: [Le64; 2],
    }
}
