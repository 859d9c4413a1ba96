//! A seeded plan of damage to an image: each field of each sort of structure is changed in turn. The tests of
//! `check` compare its verdict on each case with that of `xfs_repair -n`.

mod fields;
mod targets;

use self::fields::Field;
use self::targets::{Target, Targets};
use crate::{Image, Rng, Scratch, rng};

/// The cases for each sort of structure that flip a bit and leave the checksum alone.
const RAW_FLIPS: usize = 2;
/// The row of the cases that leave the checksum wrong.
pub const RAW: &str = "any, one raw bit";

/// One change of one field.
pub struct Case {
    /// The structure and its sort, or [`RAW`] and the structure.
    pub kind: (&'static str, &'static str),
    /// The field's name.
    pub field: &'static str,
    /// The image, the place and both values.
    pub description: String,
    target: Target,
    bytes: Vec<u8>,
}

/// Any value but `old` that has `bits` bits.
fn other_value(old: u64, bits: usize, rng: &mut Rng) -> u64 {
    loop {
        let flipped = old ^ 1 << rng.usize(..bits);
        let choices = [
            0,
            u64::MAX,
            old.wrapping_add(1),
            old.wrapping_sub(1),
            old.wrapping_add(8),
            flipped,
            flipped,
            rng.u64(..),
        ];
        let new = choices[rng.usize(..choices.len())] & u64::MAX >> (64 - bits);
        if new != old {
            return new;
        }
    }
}

/// The cases for `image`, of which `copy` is a copy. Needs `xfs_db`.
pub fn plan(image: &Image, copy: &Scratch) -> Vec<Case> {
    let (targets, mut rng) = (Targets::of(image, copy), rng(image.name()));
    let mut cases = Vec::new();
    // The rest depend on the image's features.
    for kind in [("extent tree", "leaf"), ("directory index", "node"), ("inode", "file with a tree")] {
        assert!(targets.by_kind.contains_key(&kind), "{image} has no {kind:?}");
    }
    for (&kind, all) in &targets.by_kind {
        let mut add = |target: Target, field: &Field, raw: bool, rng: &mut Rng| {
            let mut bytes = copy.read(target.offset, target.len);
            let old = field.get(&bytes);
            let new =
                if raw { old ^ 1 << rng.usize(..field.bits) } else { other_value(old, field.bits, rng) };
            field.set(&mut bytes, new);
            let (row, sort, name, how) = (kind.0, kind.1, field.name, if raw { ", raw" } else { "" });
            let description =
                format!("{image}: {row} ({sort}) at {}: {name} {old:#x} to {new:#x}{how}", target.offset);
            let kind = if raw { (RAW, kind.0) } else { kind };
            cases.push(Case { kind, target, field: field.name, bytes, description });
        };
        for index in 0.. {
            let target = all[rng.usize(..all.len())];
            let fields = targets.fields(kind, target, &mut rng);
            if index < RAW_FLIPS {
                add(target, &fields[rng.usize(..fields.len())], true, &mut rng);
            }
            let Some(field) = fields.get(index) else { break };
            add(target, field, false, &mut rng);
        }
    }
    cases
}

impl Case {
    /// The structure that is changed.
    pub fn structure(&self) -> &'static str {
        if self.kind.0 == RAW { self.kind.1 } else { self.kind.0 }
    }

    /// The inode that it belongs to, if any.
    pub fn ino(&self) -> Option<u64> {
        self.target.ino
    }

    /// Calls `judge` while `copy` has the change.
    pub fn applied<T>(&self, copy: &Scratch, judge: impl FnOnce() -> T) -> T {
        let Target { offset, len, crc, .. } = self.target;
        let original = copy.read(offset, len);
        copy.write(offset, &self.bytes);
        if let Some(crc) = crc.filter(|_| self.kind.0 != RAW) {
            copy.fix_crc(offset, len, crc);
        }
        let outcome = judge();
        copy.write(offset, &original);
        outcome
    }
}
