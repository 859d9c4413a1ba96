//! The superblock. The primary is the filesystem's first sector, and every other AG begins with a copy.
//! [`Geometry`](super::geometry::Geometry) validates it, and is what the rest of the crate uses.

use super::bytes::{Be16, Be32, Be64, Le32, layout, magic};

pub(crate) const MAGIC: u32 = magic(b"XFSB");
pub(crate) const CHECKSUM_AT: usize = std::mem::offset_of!(Superblock, crc);

layout! {
    /// `struct xfs_dsb`. Fields from `features_compat` on are v5's; those from `metadirino` on need their
    /// feature.
    struct Superblock: 304 {
        /// `sb_magicnum`: "XFSB".
        magicnum: Be32,
        /// `sb_blocksize`: bytes in a block.
        blocksize: Be32,
        /// `sb_dblocks`: blocks on the data device.
        dblocks: Be64,
        /// `sb_rblocks`: blocks in the realtime section.
        rblocks: Be64,
        /// `sb_rextents`: realtime extents in it.
        rextents: Be64,
        /// `sb_uuid`
        uuid: [u8; 16],
        /// `sb_logstart`: the log's first fsblock, or 0 if it is external.
        logstart: Be64,
        /// `sb_rootino`: the root directory.
        rootino: Be64,
        /// `sb_rbmino`: the rtbitmap's inode, without metadir.
        rbmino: Be64,
        /// `sb_rsumino`: the rtsummary's.
        rsumino: Be64,
        /// `sb_rextsize`: blocks in a realtime extent.
        rextsize: Be32,
        /// `sb_agblocks`: blocks in each AG but the last.
        agblocks: Be32,
        /// `sb_agcount`: the number of AGs.
        agcount: Be32,
        /// `sb_rbmblocks`: blocks of the rtbitmap.
        rbmblocks: Be32,
        /// `sb_logblocks`: blocks in the log.
        logblocks: Be32,
        /// `sb_versionnum`: the version in the low four bits, then feature bits.
        versionnum: Be16,
        /// `sb_sectsize`: bytes in a sector.
        sectsize: Be16,
        /// `sb_inodesize`: bytes in an inode.
        inodesize: Be16,
        /// `sb_inopblock`: inodes in a block.
        inopblock: Be16,
        /// `sb_fname`: the label.
        fname: [u8; 12],
        /// `sb_blocklog`: log2 of `blocksize`.
        blocklog: u8,
        /// `sb_sectlog`: log2 of `sectsize`.
        sectlog: u8,
        /// `sb_inodelog`: log2 of `inodesize`.
        inodelog: u8,
        /// `sb_inopblog`: log2 of `inopblock`.
        inopblog: u8,
        /// `sb_agblklog`: log2 of `agblocks`, rounded up.
        agblklog: u8,
        /// `sb_rextslog`: log2 of the realtime extents, rounded down.
        rextslog: u8,
        /// `sb_inprogress`: mkfs has not finished.
        inprogress: u8,
        /// `sb_imax_pct`: the most space that inodes may take, in percent.
        imax_pct: u8,
        /// `sb_icount`: allocated inodes.
        icount: Be64,
        /// `sb_ifree`: free ones among them.
        ifree: Be64,
        /// `sb_fdblocks`: free blocks on the data device.
        fdblocks: Be64,
        /// `sb_frextents`: free realtime extents.
        frextents: Be64,
        /// `sb_uquotino`: the user quota file.
        uquotino: Be64,
        /// `sb_gquotino`: the group quota file.
        gquotino: Be64,
        /// `sb_qflags`: which quotas are accounted, enforced and checked.
        qflags: Be16,
        /// `sb_flags`
        flags: u8,
        /// `sb_shared_vn`: unused.
        shared_vn: u8,
        /// `sb_inoalignmt`: the alignment of inode chunks, in blocks.
        inoalignmt: Be32,
        /// `sb_unit`: the stripe unit, in blocks.
        unit: Be32,
        /// `sb_width`: the stripe width, in blocks.
        width: Be32,
        /// `sb_dirblklog`: log2 of the blocks in a directory block.
        dirblklog: u8,
        /// `sb_logsectlog`: log2 of `logsectsize`.
        logsectlog: u8,
        /// `sb_logsectsize`: bytes in a sector of the log.
        logsectsize: Be16,
        /// `sb_logsunit`: the log's stripe unit, in bytes.
        logsunit: Be32,
        /// `sb_features2`
        features2: Be32,
        /// `sb_bad_features2`: where some old kernels wrote `features2`.
        bad_features2: Be32,
        /// `sb_features_compat`
        features_compat: Be32,
        /// `sb_features_ro_compat`
        features_ro_compat: Be32,
        /// `sb_features_incompat`
        features_incompat: Be32,
        /// `sb_features_log_incompat`: what it takes to replay a dirty log.
        features_log_incompat: Be32,
        /// `sb_crc`: covers the sector.
        crc: Le32,
        /// `sb_spino_align`: the alignment of sparse inode chunks, in blocks.
        spino_align: Be32,
        /// `sb_pquotino`: the project quota file.
        pquotino: Be64,
        /// `sb_lsn`: the last write.
        lsn: Be64,
        /// `sb_meta_uuid`: the UUID in metadata blocks, once `uuid` has been changed.
        meta_uuid: [u8; 16],
        /// `sb_metadirino`: the root of the metadata directory.
        metadirino: Be64,
        /// `sb_rgcount`: the number of rtgroups.
        rgcount: Be32,
        /// `sb_rgextents`: realtime extents in an rtgroup.
        rgextents: Be32,
        /// `sb_rgblklog`: log2 of the blocks in an rtgroup, rounded up.
        rgblklog: u8,
        /// `sb_pad`
        pad: [u8; 7],
        /// `sb_rtstart`: zoned only: the block of the data device at which an internal realtime section
        /// starts.
        rtstart: Be64,
        /// `sb_rtreserved`: zoned only: realtime blocks kept for garbage collection.
        rtreserved: Be64,
    }
}

impl Superblock {
    pub fn version(&self) -> u8 {
        (self.versionnum.get() & 0xf) as u8
    }
}
