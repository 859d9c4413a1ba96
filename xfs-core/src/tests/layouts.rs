//! Our on-disk layouts and constants, held by bindgen to the installed headers of xfsprogs.

use std::collections::BTreeSet;
use std::mem::offset_of;

use xfs_testkit::{Need, requires};

use crate::btree::TreeKind;
use crate::format::{ag, attr, btree, dabtree, dir, inode, log, remote, superblock};
use crate::{Bno, Cnt, Extents, Finobt, Inobt, Owner, Refcount, Rmap};

const HEADERS: [&str; 5] = ["xfs.h", "xfs_arch.h", "xfs_format.h", "xfs_da_format.h", "xfs_log_format.h"];

/// Claims that C expressions have our values.
struct Claims {
    /// Every identifier in the headers, whose names change between releases.
    declared: BTreeSet<String>,
    claims: Vec<(String, u64)>,
}

impl Claims {
    fn new() -> Option<Self> {
        requires(&[Need::File("/usr/include/xfs/xfs_format.h"), Need::Tool("clang")]).then(|| {
            let text =
                HEADERS.map(|name| std::fs::read_to_string(format!("/usr/include/xfs/{name}")).unwrap());
            let words = text.iter().flat_map(|text| text.split(|c: char| !c.is_alphanumeric() && c != '_'));
            Self { declared: words.map(str::to_owned).collect(), claims: Vec::new() }
        })
    }

    fn equal(&mut self, expression: impl Into<String>, ours: impl TryInto<u64>) {
        self.claims.push((expression.into(), ours.try_into().ok().unwrap()));
    }

    /// `names` lists the member's name in each release, between bars. An empty one allows it to be absent.
    fn member(&mut self, c_type: &str, prefix: &str, names: &str, offset: usize, size: usize) {
        let is_declared = |member: &String| {
            member.split(['.', '[']).next().is_some_and(|name| self.declared.contains(name))
        };
        let mut members =
            names.split('|').filter(|name| !name.is_empty()).map(|name| format!("{prefix}{name}"));
        match members.find(is_declared) {
            Some(member) => {
                self.equal(format!("__builtin_offsetof(struct {c_type}, {member})"), offset);
                self.equal(format!("sizeof(((struct {c_type} *)0)->{member})"), size);
            }
            None => assert!(names.split('|').any(str::is_empty), "struct {c_type} has no {prefix}{names}"),
        }
    }

    fn verify(self) {
        let mut source = String::from("#define _GNU_SOURCE\n");
        source.extend(HEADERS.map(|name| format!("#include <xfs/{name}>\n")));
        for (index, (expression, _)) in self.claims.iter().enumerate() {
            source += &format!("static const long long claim_{index} = {expression};\n");
        }
        let builder = bindgen::builder().header_contents("claims.h", &source).allowlist_var("claim_.*");
        let bindings = builder.formatter(bindgen::Formatter::None).generate().unwrap().to_string();

        let values = bindings.split(';').filter_map(|item| item.split_once('='));
        let values: Vec<i64> = values.map(|(_, value)| value.replace(' ', "").parse().unwrap()).collect();
        assert_eq!(values.len(), self.claims.len());
        for ((expression, ours), theirs) in self.claims.iter().zip(values) {
            assert_eq!(*ours, theirs as u64, "{expression}");
        }
    }
}

fn size_of_field<S, F>(_: fn(&S) -> &F) -> usize {
    size_of::<F>()
}

/// Claims each field's offset and size. The pattern fails to compile when a field is left out.
macro_rules! same_layout {
    ($claims:ident, $ours:ty = $c_type:literal $prefix:literal $(+ $base:literal)? { $($field:ident $(= $names:literal)?),* }) => {{
        type Ours = $ours;
        let _ = |Ours { $($field: _),* }: Ours| ();
        let base = 0 $(+ $base)?;
        $(
            let names = [$($names,)? stringify!($field)][0];
            let size = size_of_field(|ours: &Ours| &ours.$field);
            $claims.member($c_type, $prefix, names, base + offset_of!(Ours, $field), size);
        )*
    }};
}

#[test]
fn the_superblock_and_ag_headers_match_the_c_headers() {
    let Some(mut claims) = Claims::new() else { return };
    same_layout!(claims, superblock::Superblock = "xfs_dsb" "sb_" {
        magicnum, blocksize, dblocks, rblocks, rextents, uuid, logstart, rootino, rbmino, rsumino, rextsize,
        agblocks, agcount, rbmblocks, logblocks, versionnum, sectsize, inodesize, inopblock, fname, blocklog,
        sectlog, inodelog, inopblog, agblklog, rextslog, inprogress, imax_pct, icount, ifree, fdblocks,
        frextents, uquotino, gquotino, qflags, flags, shared_vn, inoalignmt, unit, width, dirblklog,
        logsectlog, logsectsize, logsunit, features2, bad_features2, features_compat, features_ro_compat,
        features_incompat, features_log_incompat, crc, spino_align, pquotino, lsn, meta_uuid,
        metadirino = "metadirino|", rgcount = "rgcount|", rgextents = "rgextents|", rgblklog = "rgblklog|",
        pad = "pad|", rtstart = "rtstart|", rtreserved = "rtreserved|"
    });
    same_layout!(claims, ag::Agf = "xfs_agf" "agf_" {
        magicnum, versionnum, seqno, length, flfirst, fllast, flcount, freeblks, longest, btreeblks, uuid,
        bno_root = "bno_root|roots[0]", cnt_root = "cnt_root|roots[1]", rmap_root = "rmap_root|roots[2]",
        bno_level = "bno_level|levels[0]", cnt_level = "cnt_level|levels[1]", rmap_level = "rmap_level|levels[2]",
        rmap_blocks, refcount_blocks, refcount_root, refcount_level, spare64, lsn, crc, spare2
    });
    same_layout!(claims, ag::Agi = "xfs_agi" "agi_" {
        magicnum, versionnum, seqno, length, count, root, level, freecount, newino, dirino, unlinked, uuid,
        crc, pad32, lsn, free_root, free_level, iblocks, fblocks
    });
    same_layout!(claims, ag::AgflHeader = "xfs_agfl" "agfl_" { magicnum, seqno, uuid, lsn, crc });
    same_layout!(claims, log::LogSector = "xlog_rec_header" "h_" {
        magicno, cycle, version, len, lsn, tail_lsn, crc, prev_block, num_logops, cycle_data, fmt, fs_uuid,
        size, rest = ""
    });
    claims.equal("XFS_SB_MAGIC", superblock::MAGIC);
    claims.verify();
}

#[test]
fn tree_blocks_and_records_match_the_c_headers() {
    let Some(mut claims) = Claims::new() else { return };
    same_layout!(claims, btree::ShortHeader = "xfs_btree_block" "bb_" {
        magic, level, numrecs, leftsib = "u.s.bb_leftsib", rightsib = "u.s.bb_rightsib", blkno = "u.s.bb_blkno",
        lsn = "u.s.bb_lsn", uuid = "u.s.bb_uuid", owner = "u.s.bb_owner", crc = "u.s.bb_crc"
    });
    same_layout!(claims, btree::LongHeader = "xfs_btree_block" "bb_" {
        magic, level, numrecs, leftsib = "u.l.bb_leftsib", rightsib = "u.l.bb_rightsib", blkno = "u.l.bb_blkno",
        lsn = "u.l.bb_lsn", uuid = "u.l.bb_uuid", owner = "u.l.bb_owner", crc = "u.l.bb_crc", pad = "u.l.bb_pad"
    });
    same_layout!(claims, btree::ForkRootHeader = "xfs_bmdr_block" "bb_" { level, numrecs });
    claims.equal("XFS_BTREE_SBLOCK_LEN", btree::Pointers::Short.header_size(false));
    claims.equal("XFS_BTREE_SBLOCK_CRC_LEN", btree::Pointers::Short.header_size(true));
    claims.equal("XFS_BTREE_LBLOCK_LEN", btree::Pointers::Long.header_size(false));
    claims.equal("XFS_BTREE_LBLOCK_CRC_LEN", btree::Pointers::Long.header_size(true));

    same_layout!(claims, <Bno as TreeKind>::DiskRecord = "xfs_alloc_rec" "ar_" { startblock, blockcount });
    same_layout!(claims, <Inobt as TreeKind>::DiskRecord = "xfs_inobt_rec" "ir_" {
        startino, holemask = "u.sp.ir_holemask", count = "u.sp.ir_count", freecount = "u.sp.ir_freecount", free
    });
    same_layout!(claims, <Rmap as TreeKind>::DiskRecord = "xfs_rmap_rec" "rm_" { startblock, blockcount, owner, offset });
    same_layout!(claims, <Rmap as TreeKind>::DiskKey = "xfs_rmap_key" "rm_" { startblock, owner, offset });
    same_layout!(claims, <Refcount as TreeKind>::DiskRecord = "xfs_refcount_rec" "rc_" { startblock, blockcount, refcount });

    fn same_shape<K: TreeKind>(claims: &mut Claims, name: &str, [old, new]: [&str; 2]) {
        claims.equal(format!("sizeof(struct xfs_{name}_rec)"), size_of::<K::DiskRecord>());
        let key = if name == "alloc" { "xfs_alloc_key_t".into() } else { format!("struct xfs_{name}_key") };
        claims.equal(format!("sizeof({key})"), size_of::<K::DiskKey>());
        claims.equal(format!("XFS_{old}_MAGIC"), K::SHAPE.magics.0);
        claims.equal(format!("XFS_{new}_MAGIC"), K::SHAPE.magics.1);
    }
    same_shape::<Bno>(&mut claims, "alloc", ["ABTB", "ABTB_CRC"]);
    same_shape::<Cnt>(&mut claims, "alloc", ["ABTC", "ABTC_CRC"]);
    same_shape::<Inobt>(&mut claims, "inobt", ["IBT", "IBT_CRC"]);
    same_shape::<Finobt>(&mut claims, "inobt", ["FIBT", "FIBT_CRC"]);
    same_shape::<Rmap>(&mut claims, "rmap", ["RMAP_CRC"; 2]);
    same_shape::<Refcount>(&mut claims, "refcount", ["REFC_CRC"; 2]);
    same_shape::<Extents>(&mut claims, "bmbt", ["BMAP", "BMAP_CRC"]);
    for owner in [Owner::Fs, Owner::Log, Owner::Ag, Owner::Inobt, Owner::Inodes, Owner::Refc, Owner::Cow] {
        claims.equal(format!("XFS_RMAP_OWN_{}", owner.to_string().to_uppercase()), owner.to_raw());
    }
    claims.verify();
}

#[test]
fn inodes_directories_and_attributes_match_the_c_headers() {
    let Some(mut claims) = Claims::new() else { return };
    same_layout!(claims, inode::Dinode = "xfs_dinode" "di_" {
        magic, mode, version, format, onlink = "metatype|onlink", uid, gid, nlink, projid_lo, projid_hi,
        big_nextents, atime, mtime, ctime, size, nblocks, extsize, nextents, anextents, forkoff, aformat,
        dmevmask, dmstate, flags, generation = "gen", next_unlinked, crc, changecount, lsn, flags2,
        cowextsize, pad2, crtime, ino, uuid
    });
    claims.equal("XFS_DIFLAG_REALTIME", inode::FLAG_REALTIME);
    claims.equal("XFS_DIFLAG2_REFLINK", inode::FLAG2_REFLINK);
    claims.equal("XFS_DIFLAG2_BIGTIME", inode::FLAG2_BIGTIME);
    claims.equal("XFS_DIFLAG2_NREXT64", inode::FLAG2_NREXT64);

    same_layout!(claims, dir::DirHeader = "xfs_dir3_blk_hdr" "" { magic, crc, blkno, lsn, uuid, owner });
    same_layout!(claims, dir::BestFree = "xfs_dir2_data_free" "" { offset, length });
    same_layout!(claims, dir::BlockTail = "xfs_dir2_block_tail" "" { count, stale });
    claims.equal("XFS_DIR2_SPACE_SIZE", dir::SECTION_BYTES);
    same_layout!(claims, dabtree::BlockInfo = "xfs_da3_blkinfo" "" {
        forw = "hdr.forw", back = "hdr.back", magic = "hdr.magic", pad = "hdr.pad", crc, blkno, lsn, uuid, owner
    });
    same_layout!(claims, dabtree::HashEntry = "xfs_da_node_entry" "" { hash = "hashval", target = "before" });
    same_layout!(claims, dabtree::HashEntry = "xfs_dir2_leaf_entry" "" { hash = "hashval", target = "address" });

    same_layout!(claims, attr::ShortformHeader = "xfs_attr_sf_hdr" "" { totsize, count, padding });
    same_layout!(claims, attr::LeafHeader = "xfs_attr3_leaf_hdr" "" + 56 { count, usedbytes, firstused, holes, pad1, freemap });
    same_layout!(claims, attr::LeafEntry = "xfs_attr_leaf_entry" "" { hashval, nameidx, flags, pad2 });
    same_layout!(claims, remote::RemoteHeader = "xfs_dsymlink_hdr" "sl_" { magic, offset, bytes, crc, uuid, owner, blkno, lsn });
    same_layout!(claims, remote::RemoteHeader = "xfs_attr3_rmt_hdr" "rm_" { magic, offset, bytes, crc, uuid, owner, blkno, lsn });
    claims.equal("XFS_SYMLINK_MAGIC", remote::SYMLINK_MAGIC);
    claims.equal("XFS_ATTR3_RMT_MAGIC", remote::ATTR_MAGIC);
    claims.verify();
}
