//! The counters in the AG headers and in the superblock.
//!
//! They are compared last, with totals that the other stages have counted.

use super::ag_survey::{AgSurvey, total_len};
use super::code::Code;
use super::findings::Findings;
use crate::error::{Place, Structure};
use crate::format::bytes::Be32;
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::fs::{Filesystem, LogState};
use crate::trees::inodes::InodeChunk;

/// An AG's share of the superblock's counters, where it is known.
#[derive(Clone, Copy)]
pub(super) struct Totals {
    inodes: Option<u64>,
    free_inodes: Option<u64>,
    free_blocks: Option<u64>,
}

/// Checks the counters of an AG whose rmap tree has `rmap_blocks`.
pub(super) fn check_ag(
    survey: &AgSurvey<'_>,
    rmap_blocks: Option<u32>,
    geometry: &Geometry,
    findings: &mut Findings,
) -> Totals {
    let mut expect = |header: Structure, what: &str, counted: Option<u64>, stored: Be32| {
        if let Some(counted) = counted {
            findings.expect_eq(Code::AgCounter, survey.place(header), what, counted, stored.get().into());
        }
    };
    let (blocks, free) = (survey.blocks, survey.space.free.as_ref().map(|(free, _)| &free[..]));
    let widen = |count: Option<u32>| count.map(u64::from);
    let rmap_or_root = if geometry.has(Feature::Rmap) { rmap_blocks } else { Some(1) };
    let below_roots: Option<u64> =
        [blocks.bno, blocks.cnt, rmap_or_root].into_iter().map(|count| widen(count?.checked_sub(1))).sum();
    if let Some(agf) = survey.agf {
        let longest = free.map(|free| free.iter().map(|extent| extent.len).max().unwrap_or(0));
        expect(Structure::Agf, "free blocks", free.map(total_len), agf.freeblks);
        expect(Structure::Agf, "longest free extent", widen(longest), agf.longest);
        expect(Structure::Agf, "blocks of the rmap tree", widen(rmap_blocks), agf.rmap_blocks);
        expect(Structure::Agf, "blocks of the refcount tree", widen(blocks.refcount), agf.refcount_blocks);
        if geometry.has(Feature::LazyCount) {
            expect(Structure::Agf, "blocks of trees below their roots", below_roots, agf.btreeblks);
        }
    }

    let sum = |count: fn(&InodeChunk) -> u32| {
        blocks.ino.map(|_| survey.chunks.iter().map(|chunk| u64::from(count(chunk))).sum())
    };
    let (inodes, free_inodes) = (sum(InodeChunk::count), sum(InodeChunk::free_count));
    if let Some(agi) = survey.agi {
        expect(Structure::Agi, "inodes", inodes, agi.count);
        expect(Structure::Agi, "free inodes", free_inodes, agi.freecount);
        if geometry.has(Feature::InobtCount) {
            expect(Structure::Agi, "blocks of the inode tree", widen(blocks.ino), agi.iblocks);
            expect(Structure::Agi, "blocks of the free-inode tree", widen(blocks.fino), agi.fblocks);
        }
    }

    // Where the AG's own counter is wrong, that is the finding, and the superblock's total is not compared.
    let agreed = |counted: Option<u64>, stored: Option<Be32>| {
        counted.filter(|_| counted == widen(stored.map(Be32::get)))
    };
    let free = agreed(free.map(total_len), survey.agf.map(|agf| agf.freeblks));
    Totals {
        inodes: agreed(inodes, survey.agi.map(|agi| agi.count)),
        free_inodes: agreed(free_inodes, survey.agi.map(|agi| agi.freecount)),
        free_blocks: [free, widen(blocks.free_list), below_roots].into_iter().sum(),
    }
}

/// Checks the superblock against the shares of all AGs.
pub(super) fn check_superblock(fs: &Filesystem, shares: &[Totals], findings: &mut Findings) {
    let (geometry, sb) = (fs.geometry(), &fs.geometry().superblock);
    if shares.len() < geometry.ag_count as usize {
        return;
    }
    let mut expect = |what: &str, share: fn(&Totals) -> Option<u64>, stored: u64| {
        if let Some(counted) = shares.iter().map(share).sum() {
            expect_counter(fs, what, counted, stored, findings);
        }
    };
    expect("inodes", |share| share.inodes, sb.icount.get());
    expect("free inodes", |share| share.free_inodes, sb.ifree.get());
    expect("free blocks", |share| share.free_blocks, sb.fdblocks.get());
}

/// Only the primary superblock keeps its counters up, and only a clean unmount is sure to write them.
pub(super) fn expect_counter(
    fs: &Filesystem,
    what: &str,
    counted: u64,
    stored: u64,
    findings: &mut Findings,
) {
    if fs.origin().superblock_ag.0 == 0 {
        let code =
            if fs.log_state() == LogState::Clean { Code::SuperblockCounter } else { Code::StaleCounter };
        findings.expect_eq(code, Place::of(Structure::Superblock), what, counted, stored);
    }
}
