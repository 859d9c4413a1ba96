//! With one key of one node changed, every query gives the right answer or fails.

use std::io;
use std::sync::Arc;

use xfs_testkit::Rng;
use zerocopy::IntoBytes;

use super::records;
use super::sandbox::{geometry, plant};
use crate::btree::kind::keys_size;
use crate::btree::{Blueprint, Seek, Tree, TreeKind, Volume, Walk};
use crate::device::Device;
use crate::error::Result;
use crate::format::geometry::Geometry;
use crate::trees::extents::Extents;
use crate::trees::free_space::{Bno, Cnt};
use crate::trees::inodes::Inobt;
use crate::trees::refcount::Refcount;
use crate::trees::rmap::Rmap;

/// A device with some bytes replaced.
struct Patched(Arc<dyn Device>, u64, Vec<u8>);

impl Device for Patched {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.0.read_exact_at(buffer, offset)?;
        if let Some(start) = self.1.checked_sub(offset).filter(|&start| start < buffer.len() as u64) {
            buffer[start as usize..][..self.2.len()].copy_from_slice(&self.2);
        }
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }
}

#[test]
fn no_query_rests_on_a_wrong_key() {
    change_keys::<Bno>(records::free_extents);
    change_keys::<Cnt>(records::free_extents);
    change_keys::<Inobt>(records::inode_chunks);
    change_keys::<Refcount>(records::refcounts);
    change_keys::<Extents>(records::extents);
    change_keys::<Rmap>(records::reverse_mappings);
    change_keys::<Rmap>(records::rarely_shared_mappings);
}

fn change_keys<K: TreeKind>(generate: fn(&mut Rng, usize, &Geometry) -> Vec<K::Record>) {
    // v4, so that there is no checksum to mend.
    let (rng, geometry) = (&mut xfs_testkit::rng("wrong keys"), geometry(4, 9));
    let mut records = generate(rng, 120, &geometry);
    records.sort_by_key(K::key);
    records.dedup_by_key(|record| K::key(record));
    let sound = plant::<K>(&records, &Blueprint(vec![24, 6, 2, 1]), &geometry, 0, rng);
    let mut walk = Walk::below(&sound.volume, sound.tree_owner, sound.root_entries());
    let nodes: Vec<_> =
        std::iter::from_fn(|| walk.next_step()?.unwrap().block).filter(|block| block.level > 0).collect();

    let (mut right, mut failed) = (0, 0);
    for round in 0..60 {
        let node = nodes[rng.usize(..nodes.len())];
        let is_high = K::SHAPE.overlapping && rng.bool();
        let offset = geometry.byte_of(node.ag, node.block)
            + (K::SHAPE.pointers.header_size(false)
                + rng.usize(..node.count) * keys_size::<K>()
                + usize::from(is_high) * size_of::<K::DiskKey>()) as u64;
        // A key from nearby keeps the node in order, and is the hardest to notice.
        let mut block = vec![0; 512];
        sound.volume.device.read_exact_at(&mut block, offset / 512 * 512).unwrap();
        let old = K::decode_key(crate::format::bytes::view(&block, offset as usize % 512).unwrap());
        let rank = records.partition_point(|record| K::key(record) < old);
        let other = &records[(rank + rng.usize(..9)).saturating_sub(4).min(records.len() - 1)];
        let key = K::encode_key(K::key(other), other).as_bytes().to_vec();

        let device = Arc::new(Patched(Arc::clone(&sound.volume.device), offset, key));
        let volume = Arc::new(Volume::new(device, geometry.clone(), 1, [0, 1 << 20][round % 2]));
        let tree = Tree::with_root(&volume, sound.tree_owner, sound.root_entries());
        // A pass in order must leave nothing in the cache that a search would believe.
        if round % 4 == 1 {
            let mut cursor = tree.cursor();
            while let Ok(Some(_)) = cursor.forward() {}
        }
        for record in &records[rank.saturating_sub(8)..records.len().min(rank + 8)] {
            for (found, expected) in answers(&tree, record).into_iter().zip(model::<K>(&records, record)) {
                match found {
                    Ok(found) => {
                        assert_eq!(found, expected, "{node:?}: {old:?} became {other:?}");
                        right += 1;
                    }
                    Err(_) => failed += 1,
                }
            }
        }
    }
    assert!(right > 300 && failed > 300, "{right} right, {failed} failed");
}

/// Each kind of query, aimed at `record`.
fn answers<K: TreeKind>(tree: &Tree<K>, record: &K::Record) -> [Result<Vec<K::Record>>; 7] {
    let (key, point) = (K::key(record), K::position(K::high_key(record)));
    let mut covering = Vec::new();
    let batched = Tree::covering([(tree, point)], |found| {
        covering.extend_from_slice(found);
        Ok(())
    });
    [
        tree.lookup(key, Seek::LessOrEqual).map(Vec::from_iter),
        tree.lookup(key, Seek::Equal).map(Vec::from_iter),
        tree.lookup(key, Seek::GreaterOrEqual).map(Vec::from_iter),
        tree.cursor().seek(key, Seek::Equal).map(Vec::from_iter),
        tree.range(key..=key).collect(),
        tree.overlapping(point..=point).collect(),
        batched.map(|()| covering),
    ]
}

fn model<K: TreeKind>(records: &[K::Record], record: &K::Record) -> [Vec<K::Record>; 7] {
    let point = K::position(K::high_key(record));
    let covers =
        |other: &&K::Record| (K::position(K::key(other))..=K::position(K::high_key(other))).contains(&point);
    std::array::from_fn(|query| match query {
        ..5 => vec![*record],
        _ => records.iter().filter(covers).copied().collect(),
    })
}
