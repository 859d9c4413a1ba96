//! The superblock, in the first sector of every AG.

use super::bytes::{Be16, Be32, Be64, Le32, layout, magic};

pub(crate) const MAGIC: u32 = magic(b"XFSB");
pub(crate) const CHECKSUM_AT: usize = std::mem::offset_of!(Superblock, crc);

layout! {
    /// Fields from `features_compat` on are v5's; those from `metadirino` on need their feature.
    struct Superblock: 304 {
        magicnum: Be32,
        blocksize: Be32,
        dblocks: Be64,
        rblocks: Be64,
        rextents: Be64,
        uuid: [u8; 16],
        logstart: Be64,
        rootino: Be64,
        rbmino: Be64,
        rsumino: Be64,
        rextsize: Be32,
        agblocks: Be32,
        agcount: Be32,
        rbmblocks: Be32,
        logblocks: Be32,
        versionnum: Be16,
        sectsize: Be16,
        inodesize: Be16,
        inopblock: Be16,
        fname: [u8; 12],
        blocklog: u8,
        sectlog: u8,
        inodelog: u8,
        inopblog: u8,
        agblklog: u8,
        rextslog: u8,
        inprogress: u8,
        imax_pct: u8,
        icount: Be64,
        ifree: Be64,
        fdblocks: Be64,
        frextents: Be64,
        uquotino: Be64,
        gquotino: Be64,
        qflags: Be16,
        flags: u8,
        shared_vn: u8,
        inoalignmt: Be32,
        unit: Be32,
        width: Be32,
        dirblklog: u8,
        logsectlog: u8,
        logsectsize: Be16,
        logsunit: Be32,
        features2: Be32,
        bad_features2: Be32,
        features_compat: Be32,
        features_ro_compat: Be32,
        features_incompat: Be32,
        features_log_incompat: Be32,
        crc: Le32,
        spino_align: Be32,
        pquotino: Be64,
        lsn: Be64,
        meta_uuid: [u8; 16],
        metadirino: Be64,
        rgcount: Be32,
        rgextents: Be32,
        rgblklog: u8,
        pad: [u8; 7],
        rtstart: Be64,
        rtreserved: Be64,
    }
}

impl Superblock {
    pub fn version(&self) -> u8 {
        (self.versionnum.get() & 0xf) as u8
    }
}
