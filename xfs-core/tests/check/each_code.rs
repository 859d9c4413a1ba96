//! One change at a time, made by `xfs_db`, and all the codes that it must bring: the cause, and little else.

use xfs_core::{Code, Verdict};
use xfs_testkit::{Need, image, requires, xfs_db_write};

use crate::support::{check, codes, messages};

/// Commands, separated by semicolons, and the codes of the report. `set` stands for `write -d`.
type Cases = &'static [(&'static str, &'static str)];

const DEMO: Cases = &[
    ("sb 0; set imax_pct 101", "bad-superblock"),
    ("sb 0; set features_incompat 0x1b", "needs-repair"),
    ("sb 0; set rsumino 132000", "bad-superblock not-checked"),
    ("sb 0; set fdblocks 5", "superblock-counter"),
    ("sb 0; set bad_features2 0", "unused-field"),
    ("sb 0; set meta_uuid 00000000-0000-0000-0000-000000000001", "stray-field"),
    ("sb 0; set versionnum 0xb4f5", "stray-field"),
    ("sb 1; set uquotino 131", "stray-field"),
    ("sb 1; set qflags 1", "stray-field"),
    ("sb 1; set frextents 1", "stray-field"),
    ("inode 190; set core.nblocks 1", "bad-inode"),
    ("inode 190; set core.onlink 1", "bad-inode"),
    ("sb 0; write -c icount 1", "checksum"),
    ("sb 2; set features2 0", "superblock-copy unused-field"),
    ("sb 2; set versionnum 0x34a5", "superblock-copy"),
    ("sb 2; set logblocks 999", "superblock-copy"),
    ("sb 0; set logsunit 8192", "superblock-copy"),
    ("sb 2; set icount 5; set fdblocks 7; set rootino 0; set inprogress 1", ""),
    ("agf 1; set freeblks 1", "ag-counter"),
    ("agf 1; set rmapblocks 9", "ag-counter"),
    ("agi 0; set freecount 1", "ag-counter"),
    ("agf 1; set seqno 2", "bad-ag-header not-checked"),
    ("agf 1; set lsn 0x900000000", "future-lsn"),
    ("agi 0; set unlinked[4] 132", "unlinked-list"),
    ("inode 133; set core.nlinkv2 0; agi 0; set unlinked[5] 133", "link-count left-over"),
    ("agf 1; addr bnoroot; write -c numrecs 0", "checksum"),
    ("agf 1; addr cntroot; set recs[1].blockcount 0", "bad-tree-block"),
    ("agf 1; addr cntroot; set numrecs 0", "free-trees-differ"),
    ("agf 1; addr bnoroot; set numrecs 0", "free-trees-differ"),
    ("agf 1; addr bnoroot; set numrecs 0; agf 1; addr cntroot; set numrecs 0", "leaked ag-counter"),
    ("agi 0; addr free_root; set numrecs 0", "inode-trees-differ"),
    ("agi 0; addr root; set magic 0", "bad-tree-block not-checked"),
    ("agf 1; addr rmaproot; set magic 0", "bad-tree-block"),
    ("agf 1; addr rmaproot; set recs[2].owner -7", "rmap-missing rmap-extra"),
    ("agf 1; addr refcntroot; set recs[1].refcount 9", "refcount"),
    ("agf 1; addr refcntroot; set numrecs 0", "refcount"),
    ("path /backups/monday.img; set v3.reflink 0", "reflink-flag"),
    ("path /backups/monday.img; set core.magic 0", "bad-inode"),
    ("path /backups/monday.img; set core.extsize 8", "bad-inode"),
    ("path /backups/monday.img; set u3.bmx[0].blockcount 0", "bad-extent-map"),
    ("path /backups/monday.img; set core.nblocks 1", "block-count"),
    ("path /backups/monday.img; set core.mode 0", "inode-state"),
    ("path /backups/monday.img; set core.nlinkv2 2", "link-count"),
    ("path /backups/monday.img; set core.nlinkv2 0", "link-count"),
    ("path /backups/monday.img; set next_unlinked 133", "unlinked-list"),
    ("path /backups; set core.nlinkv2 3", "link-count"),
    ("path /backups; set core.magic 0", "bad-inode not-checked"),
    ("path /backups; set u3.sfdir3.hdr.count 200", "bad-directory"),
    ("path /backups; set u3.sfdir3.hdr.parent.i4 132", "wrong-parent"),
    ("path /backups; set u3.sfdir3.list[0].filetype 7", "entry-type"),
    ("path /backups; set u3.sfdir3.list[0].inumber.i4 190", "dangling-entry unreachable"),
    ("path /backups; set u3.sfdir3.list[0].inumber.i4 133", "unreachable link-count"),
    ("path /latest; set core.size 0", "bad-symlink"),
    ("path /docs/report.txt; set a.sfattr.hdr.totsize 5", "bad-attribute"),
];

const DEEP_TREES: Cases = &[
    ("agf 2; addr refcntroot; addr ptrs[1]; set rightsib 0xffffffff", "sibling"),
    ("agf 2; addr refcntroot; addr ptrs[2]; set leftsib 0xffffffff", "sibling"),
    ("agf 2; addr refcntroot; addr ptrs[1]; set numrecs 1", "underfull refcount"),
    ("agf 2; addr refcntroot; set keys[2].startblock 1", "bad-tree-block"),
    ("agf 2; addr rmaproot; addr ptrs[1]; set keys[2].startblock_hi 100000", "bad-tree-block not-checked"),
    ("agf 2; addr rmaproot; addr ptrs[1]; addr ptrs[2]; set level 1", "bad-tree-block"),
    ("path /shared/hot; addr u3.bmbt.ptrs[1]; addr ptrs[2]; set leftsib 5", "sibling"),
    ("path /shared/hot; addr u3.bmbt.ptrs[1]; addr ptrs[2]; set magic 0", "bad-extent-map"),
    ("path /shared/hot; set core.nextents 701", "bad-extent-map"),
    ("path /dirs/25; dblock 0; set bleaf[0].hashval 1", "hash-index"),
    ("path /dirs/25; dblock 0; set bhdr.bestfree[0].length 8", "directory-free-space"),
    ("path /dirs/150; dblock 33554432; set lbests[0] 800", "directory-free-space"),
    ("path /dirs/2500; dblock 67108864; set fbests[1] 800", "directory-free-space"),
    ("path /dirs/2500; dblock 33554432; set nbtree[0].hashval 5", "hash-index"),
    ("path /dirs/2500; dblock 4; set dhdr.hdr.owner 5", "bad-directory not-checked"),
    ("path /copies; set u3.sfdir3.list[1].name \"a\"", "duplicate-name"),
    ("path /attrs/leaf; ablock 0; set hdr.usedbytes 4", "bad-attribute"),
    ("path /attrs/leaf; ablock 0; set hdr.freemap[2].size 8", "bad-attribute"),
    ("path /attrs/leaf; ablock 0; set entries[0].hashval 1", "hash-index"),
    ("path /attrs/leaf; ablock 0; set entries[0].incomplete 1", "incomplete-attribute"),
    // 396105 is /deep/d, which its grandchild 220 now names too.
    (
        "inode 220; set u3.sfdir3.list[0].inumber.i4 396105; inode 219; set core.size 6; set core.nlinkv2 2; \
      set u3.sfdir3.hdr.count 0",
        "wrong-parent directory-cycle unreachable",
    ),
];

const WITHOUT_RMAP: Cases = &[
    ("path /backups/gen001; set core.magic 0", "bad-inode not-checked"),
    ("path /files/odd-size; set u3.bmx[0].startblock 1", "cross-link leaked"),
    ("path /files/odd-size; set u3.bmx[0].startblock 20000", "free-and-owned leaked"),
];

const QUOTAS: Cases = &[
    ("dquot -u 0; set diskdq.bcount 1", "quota-count"),
    ("dquot -g 0; set diskdq.id 1", "bad-quota"),
    ("sb 0; addr gquotino; set core.size 2017", "bad-quota"),
];

const ALL: [(&str, Cases); 4] =
    [("demo", DEMO), ("rmap-1k", DEEP_TREES), ("normap", WITHOUT_RMAP), ("quota", QUOTAS)];

#[test]
fn each_change_brings_its_own_codes() {
    if !requires(&[Need::Tool("xfs_db")]) {
        return;
    }
    let mut wrong = String::new();
    for (name, cases) in ALL {
        for (commands, expected) in cases {
            let copy = image(name).scratch();
            let said = xfs_db_write(
                &copy,
                &commands.replace("set ", "write -d -- ").split("; ").collect::<Vec<_>>(),
            );
            let report = check(&copy);
            if codes(&report).join(" ") != *expected {
                wrong += &format!("\n{name}: {commands}: not {expected}{}\n{said}", messages(&report));
            }
            assert_eq!(report.verdict() == Verdict::Damaged, report.has_damage());
        }
    }
    assert!(wrong.is_empty(), "{wrong}");
}

#[test]
fn every_code_is_provoked_by_some_test() {
    let cases = ALL.iter().flat_map(|(_, cases)| *cases);
    let here: Vec<&str> = cases.flat_map(|(_, codes)| codes.split(' ')).collect();
    let elsewhere =
        [include_str!("damage.rs"), include_str!("healthy.rs"), include_str!("../realtime/check.rs")]
            .concat();
    for name in Code::ALL.iter().map(|code| code.name()) {
        assert!(here.contains(&name) || elsewhere.contains(&format!("\"{name}\"")), "{name}");
    }
}
