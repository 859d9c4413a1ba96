//! Geometry, and every record of every tree.

use xfs_core::{
    Ag, ErrorKind, Extent, Feature, Filesystem, Fork, FreeExtent, Ino, InodeChunk, OpenOptions,
    RefcountRecord, Result, RmapRecord, Tree, TreeKind,
};
use xfs_testkit::{Need, image, mkfs, requires, truth, xfs_db_field};

use crate::support::{all, assert_fails, assert_same, images_and_metadumps, open};

/// Holds one tree of every AG to its recorded rows, or to an error where the filesystem has none.
fn assert_tree<'fs, K: TreeKind, Row: PartialEq + std::fmt::Debug>(
    fs: &'fs Filesystem,
    tree: impl Fn(Ag<'fs>) -> Result<&'fs Tree<K>>,
    row: impl Fn(u32, K::Record) -> Row,
    recorded: Option<&[Row]>,
    what: impl std::fmt::Display,
) {
    let Some(recorded) = recorded else {
        return fs.ags().for_each(|ag| drop(assert_fails(tree(ag), ErrorKind::Unsupported, &["has no"])));
    };
    let mut rows = Vec::new();
    for ag in fs.ags() {
        rows.extend(all(tree(ag).unwrap().scan()).into_iter().map(|record| row(ag.number().0, record)));
    }
    assert_same(&rows, recorded, what);
}

#[test]
fn geometry_and_features_are_as_recorded() {
    let features = [
        (Feature::Crc, "CRC"),
        (Feature::Attr2, "ATTR2"),
        (Feature::Quota, "QUOTA"),
        (Feature::LogV2, "LOGV2"),
        (Feature::AsciiCi, "ASCII_CI"),
        (Feature::LazyCount, "LAZYSBCOUNT"),
        (Feature::ProjId32, "PROJID32BIT"),
        (Feature::Finobt, "FINOBT"),
        (Feature::Rmap, "RMAPBT"),
        (Feature::Reflink, "REFLINK"),
        (Feature::InobtCount, "INOBTCNT"),
        (Feature::Ftype, "FTYPE"),
        (Feature::SparseInodes, "SPARSE_INODES"),
        (Feature::MetaUuid, "META_UUID"),
        (Feature::Bigtime, "BIGTIME"),
        (Feature::Nrext64, "NREXT64"),
        (Feature::Exchange, "EXCHANGE"),
        (Feature::Parent, "PARENT"),
        (Feature::Metadir, "METADIR"),
    ];
    for image in images_and_metadumps() {
        let (fs, truth) = (open(image), image.truth());
        let (ours, info) = (fs.geometry(), &truth.info);
        assert_eq!(
            (ours.version, ours.block_size, ours.sector_size, ours.inode_size, ours.uuid.to_string()),
            (info.version, info.block_size, info.sector_size, info.inode_size, info.uuid.clone())
        );
        assert_eq!(
            (ours.blocks, ours.ag_count, ours.ag_blocks),
            (info.blocks, info.ag_count, info.ag_blocks)
        );
        assert!(fs.ags().all(|ag| ag.blocks() == info.ag_len(ag.number().0)), "{image}");
        for (feature, name) in features {
            assert_eq!(ours.features.has(feature), truth.has_feature(name), "{image}: {name}");
        }
    }
}

#[test]
fn both_free_space_trees_are_as_recorded() {
    let row = |ag, free: FreeExtent| truth::Free { ag, start: free.start.0, len: free.len };
    for image in images_and_metadumps() {
        let (fs, trees) = (open(image), &image.truth().trees);
        assert_tree(&fs, Ag::bno, row, Some(&trees.bno), image);
        assert_tree(&fs, Ag::cnt, row, Some(&trees.cnt), image);
    }
}

#[test]
fn both_inode_trees_are_as_recorded() {
    let row = |ag, chunk: InodeChunk| truth::Chunk {
        ag,
        start_ino: chunk.start.0,
        hole_mask: (0..16).map(|bit| u16::from(chunk.present >> (4 * bit) & 0xf == 0) << bit).sum(),
        count: chunk.count() as u8,
        free_count: chunk.free_count() as u8,
        free_mask: chunk.free | !chunk.present,
    };
    for image in images_and_metadumps() {
        let (fs, trees) = (open(image), &image.truth().trees);
        assert_tree(&fs, Ag::ino, row, Some(&trees.ino), image);
        assert_tree(&fs, Ag::fino, row, trees.fino.as_deref(), image);
    }
}

#[test]
fn rmap_trees_are_as_recorded() {
    let row = |ag, record: RmapRecord| truth::Rmap {
        ag,
        start: record.start.0,
        len: record.len,
        owner: record.owner().to_raw() as i64,
        offset: record.offset().0,
        unwritten: record.flags().unwritten,
        attr: record.flags().attr,
        bmbt: record.flags().bmbt,
    };
    for image in images_and_metadumps() {
        assert_tree(&open(image), Ag::rmap, row, image.truth().trees.rmap.as_deref(), image);
    }
}

#[test]
fn refcount_trees_are_as_recorded() {
    let row = |ag, RefcountRecord { start, len, refcount, cow, .. }| truth::Refcount {
        ag,
        start: start.0,
        len,
        refcount,
        cow,
    };
    for image in images_and_metadumps() {
        assert_tree(&open(image), Ag::refcount, row, image.truth().trees.refcount.as_deref(), image);
    }
}

#[test]
fn both_forks_of_every_file_are_as_recorded() {
    let row = |Extent { offset, start, len, unwritten, .. }| truth::Extent {
        offset: offset.0,
        ag: start.ag().map(|ag| ag.0),
        start: start.block(),
        len,
        unwritten,
    };
    for image in images_and_metadumps() {
        let fs = open(image);
        for (&ino, forks) in &image.truth().forks {
            let inode = fs.inode(Ino(ino)).unwrap();
            for (fork, recorded) in [(Fork::Data, &forks.data), (Fork::Attr, &forks.attr)] {
                let found = all(inode.extents(fork).unwrap().scan().map(|extent| extent.map(row)));
                assert_same(&found, recorded, format_args!("{image}: {fork:?} fork of {ino}"));
            }
        }
    }
}

/// An image made anew must not quietly lose what the other tests count on.
#[test]
fn the_trees_are_as_deep_as_intended() {
    fn tallest<'fs, K: TreeKind>(fs: &'fs Filesystem, tree: fn(Ag<'fs>) -> Result<&'fs Tree<K>>) -> u32 {
        fs.ags().map(|ag| tree(ag).unwrap().height()).max().unwrap()
    }
    let fork = |fs: &Filesystem, path, fork| fs.resolve(path).unwrap().extents(fork).unwrap().height();

    let fs = open(image("rmap-1k"));
    assert_eq!(tallest(&fs, Ag::rmap), 3);
    assert_eq!([tallest(&fs, Ag::bno), tallest(&fs, Ag::cnt), tallest(&fs, Ag::refcount)], [2; 3]);
    let files = ["/files/extents-9", "/files/extents-300", "/files/extents-2500"];
    assert_eq!(files.map(|path| fork(&fs, path, Fork::Data)), [1, 2, 3]);
    assert_eq!(fork(&fs, "/attrs/remote", Fork::Attr), 2);

    let v4 = open(image("v4-512"));
    assert_eq!([tallest(&v4, Ag::ino), fork(&v4, "/files/extents-2500", Fork::Data)], [2, 3]);
    assert_eq!(tallest(&open(image("v4-quota")), Ag::bno), 2);
}

#[test]
fn the_images_have_every_owner_and_flag() {
    let rmap = image("crashed").truth().trees.rmap.as_ref().unwrap();
    assert!((-9..=-3).all(|owner| rmap.iter().any(|record| record.owner == owner)));
    for flags in [(true, false, false), (false, true, false), (false, false, true), (false, true, true)] {
        assert!(rmap.iter().any(|record| (record.unwritten, record.attr, record.bmbt) == flags), "{flags:?}");
    }
    assert!(image("huge").truth().info.blocks > 1 << 32);
}

#[test]
fn every_block_sector_and_inode_size_opens() {
    if !requires(&[Need::Tool("mkfs.xfs"), Need::Tool("xfs_db")]) {
        return;
    }
    let blocks = (9..=16).map(|log| (1 << log, 512, if log < 10 { 256 } else { 512 }));
    let sectors = (10..=15).map(|log| (1 << log, 1 << log, 512));
    for (block, sector, inode) in
        blocks.chain(sectors).chain([256, 1024, 2048].map(|inode| (4096, 512, inode)))
    {
        let version = if inode == 256 { "crc=0" } else { "reflink=0" };
        let options = format!("-m {version} -b size={block} -s size={sector} -i size={inode} -d agcount=2");
        let scratch = mkfs(250 << 20, &options);
        let fs = Filesystem::open(&scratch).unwrap_or_else(|error| panic!("{options}: {error}"));
        let ours = fs.geometry();
        assert_eq!((ours.block_size, ours.sector_size, ours.inode_size), (block, sector, inode));
        assert_eq!(fs.root().unwrap().entries().unwrap().count(), 0);
        assert_eq!(fs.log_state(), xfs_core::LogState::Clean, "{options}");
        let free =
            all(fs.ags().next().unwrap().bno().unwrap().scan()).iter().map(|free| free.len).sum::<u32>();
        assert_eq!(u64::from(free), xfs_db_field(&scratch, &["agf 0"], "freeblks"), "{options}");
    }
}

#[test]
fn a_file_a_slice_and_a_block_device_read_alike() {
    let image = image("v1-inodes");
    let check = |fs: Result<Filesystem>| crate::support::assert_walk_as_recorded(&fs.unwrap(), image, "/");
    check(OpenOptions::new().open_device(std::fs::File::open(image.path()).unwrap()));
    check(OpenOptions::new().open_bytes(std::fs::read(image.path()).unwrap()));
    if requires(&[Need::Mount]) {
        let copy = image.scratch();
        check(Filesystem::open(xfs_testkit::LoopDevice::attach(&copy, &["--read-only"]).path()));
    }
}
