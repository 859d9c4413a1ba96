//! The memory that holds verified nodes: a ring, written at its head and reused from its tail.
//!
//! Queries must read it without a lock while other threads evict, in safe Rust. So nothing is ever
//! freed. The ring is made of atomic words, and evicting a node means writing newer ones over it.
//!
//! ```text
//!   segment      0         1         2         3
//!            [ lap 8   | lap 8 ..| lap 7   | lap 7   ]
//!                            ^head ^oldest
//! ```
//!
//! An [`Address`] is a lap, a segment and a word, so addresses only rise, and a node is intact while
//! its address is at least `oldest`. The writer raises `oldest` before it reuses a segment. A reader
//! reads first and asks [`Cache::holds`] afterwards, as with a seqlock. Until then its words may be
//! anything: it must not panic on them, loop on them, or let them out.
//!
//! The oldest segment goes first. Work that fits is therefore read once, however full the ring was,
//! and a hit writes nothing that other cores would have to fetch.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize, fence};
use std::sync::{Mutex, OnceLock, PoisonError};

use super::budget::Budget;

pub(super) type Words = [AtomicU64];

const WORD_BYTES: usize = size_of::<u64>();
/// The words in a cache line of the processor. Each node starts one.
pub(super) const LINE: usize = 8;

// The fields of an address, from the bottom. The lap has the rest.
const MARK_BITS: u32 = 2;
const WORD_BITS: u32 = 15;
const SEGMENT_BITS: u32 = 16;
const LAST_LAP: u64 = u64::MAX >> (MARK_BITS + WORD_BITS + SEGMENT_BITS);

/// Where a node is or was in the ring, with a [`Mark`]. A branch has one for each child, in a slot.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Address(pub u64);

/// What a point query needs to know of a child in an rmap tree. See `point.rs`.
#[derive(Clone, Copy)]
pub(super) enum Mark {
    None = 0,
    /// The leaf has every record that covers a position which leads to it.
    SelfContained = 1,
    /// It cannot be made so.
    NeedsWalk = 2,
}

impl Address {
    /// Of a node outside the ring, which nothing evicts.
    pub const PERMANENT: Self = Self(u64::MAX);

    fn new(lap: u64, segment: usize, word: usize) -> Self {
        Self(((lap << SEGMENT_BITS | segment as u64) << WORD_BITS | word as u64) << MARK_BITS)
    }

    #[inline]
    fn segment(self) -> usize {
        (self.0 >> (MARK_BITS + WORD_BITS)) as usize % (1 << SEGMENT_BITS)
    }

    #[inline]
    fn word(self) -> usize {
        (self.0 >> MARK_BITS) as usize % (1 << WORD_BITS)
    }

    #[inline]
    pub fn has(self, mark: Mark) -> bool {
        self.0 & mark as u64 != 0
    }

    /// Whether the child was ever cached, and so has been verified.
    pub fn was_cached(self) -> bool {
        self.0 >> MARK_BITS != 0
    }
}

/// The words from a node's first on, which count only while the cache [holds](Cache::holds) `address`.
#[derive(Clone, Copy)]
pub(super) struct Held<'a> {
    pub words: &'a Words,
    pub address: Address,
}

impl<'a> Held<'a> {
    #[inline]
    pub fn permanent(words: &'a Words) -> Self {
        Self { words, address: Address::PERMANENT }
    }
}

/// The words of a branch that hold a child's address, and a copy of its first word.
#[derive(Clone, Copy)]
pub(super) struct Slot<'a> {
    pub words: &'a [AtomicU64; 2],
    pub parent: Address,
}

pub(super) struct Cache {
    /// Each is allocated when the head first reaches it.
    segments: Box<[OnceLock<Box<Words>>]>,
    segment_words: usize,
    oldest: AtomicU64,
    /// Nodes below this address will be reached by the head within a quarter of a lap.
    expiring: AtomicU64,
    /// The words that trees have left behind in this lap by being dropped.
    abandoned: AtomicUsize,
    /// Every write to the ring is made under this lock.
    head: Mutex<Head>,
}

struct Head {
    lap: u64,
    segment: usize,
    word: usize,
}

impl Cache {
    pub fn new(bytes: usize, block_size: usize) -> Self {
        // Sixteen segments make eviction gradual, but one must have room for a few nodes.
        let segment_bytes = (bytes / 16).max(4 * block_size).min(WORD_BYTES << WORD_BITS).min(bytes / 2);
        let count = match segment_bytes < block_size / 2 {
            true => 0,
            false => bytes / (segment_bytes + size_of::<OnceLock<Box<Words>>>()),
        };
        Self {
            segments: (0..count.min((1 << SEGMENT_BITS) - 1)).map(|_| OnceLock::new()).collect(),
            segment_words: segment_bytes / WORD_BYTES,
            // An empty slot has lap 0, and so reads as evicted.
            oldest: AtomicU64::new(Address::new(1, 0, 0).0),
            expiring: AtomicU64::new(0),
            abandoned: AtomicUsize::new(0),
            head: Mutex::new(Head { lap: 2, segment: 0, word: 0 }),
        }
    }

    pub fn has_room(&self) -> bool {
        !self.segments.is_empty()
    }

    /// What lies at `address` now, which may be another node.
    #[inline(always)]
    pub fn at(&self, address: Address) -> Option<Held<'_>> {
        let words = self.segments.get(address.segment())?.get()?.get(address.word()..)?;
        Some(Held { words, address })
    }

    /// Whether all that has been read so far from the node at `address` was that node's.
    #[inline(always)]
    pub fn holds(&self, address: Address) -> bool {
        fence(Acquire);
        address.0 >= self.oldest.load(Relaxed)
    }

    pub fn is_expiring(&self, address: Address) -> bool {
        address.0 < self.expiring.load(Relaxed)
    }

    /// Copies `node` to the head, and points `slot` at the copy. `None` if it does not fit, or if it
    /// or its parent has been evicted meanwhile.
    pub fn insert(&self, node: Held<'_>, slot: Slot<'_>, mark: Mark, budget: &Budget) -> Option<Held<'_>> {
        let len = node.words.len();
        // Starting a line costs up to a line.
        if len + LINE > self.segment_words || !self.has_room() {
            return None;
        }
        let mut head = self.head.lock().unwrap_or_else(PoisonError::into_inner);
        if head.word + len + LINE > self.segment_words {
            self.advance(&mut head, budget)?;
        }
        let zeros = || (0..self.segment_words).map(|_| AtomicU64::new(0)).collect();
        let segment = self.segments[head.segment].get_or_init(zeros);
        if !self.holds(node.address.min(slot.parent)) {
            return None;
        }
        let start = head.word + segment[head.word..].as_ptr().align_offset(LINE * WORD_BYTES).min(LINE);
        for (to, from) in segment[start..].iter().zip(node.words) {
            to.store(from.load(Relaxed), Relaxed);
        }
        head.word = start + len;
        let address = Address::new(head.lap, head.segment, start);
        slot.words[1].store(node.words[0].load(Relaxed), Relaxed);
        slot.words[0].store(address.0 | mark as u64, Release);
        self.at(address)
    }

    /// Marks `slot`, unless it has changed from `seen`.
    pub fn mark(&self, slot: Slot<'_>, seen: Address, mark: Mark) {
        let _writing = self.head.lock().unwrap_or_else(PoisonError::into_inner);
        if self.holds(slot.parent) && slot.words[0].load(Relaxed) == seen.0 {
            slot.words[0].store(seen.0 | mark as u64, Release);
        }
    }

    /// Notes that nothing leads to so many of the ring's words any more.
    pub fn abandon(&self, words: usize) {
        self.abandoned.fetch_add(words, Relaxed);
    }

    /// Moves the head to the next segment, and evicts what that holds.
    fn advance(&self, head: &mut Head, budget: &Budget) -> Option<()> {
        let next = head.segment + 1;
        // A pass that opens and closes many inodes must not grow the ring for nodes that are out of reach.
        let is_worth_growing = self.abandoned.load(Relaxed) < next * self.segment_words / 2
            && (next + 1) * self.segment_words * WORD_BYTES <= budget.for_nodes();
        let goes_on =
            self.segments.get(next).is_some_and(|segment| segment.get().is_some() || is_worth_growing);
        *head = match goes_on {
            true => Head { lap: head.lap, segment: next, word: 0 },
            false if head.lap + 1 == LAST_LAP => return None,
            false => {
                self.abandoned.store(0, Relaxed);
                Head { lap: head.lap + 1, segment: 0, word: 0 }
            }
        };
        self.oldest.store(Address::new(head.lap - 1, head.segment + 1, 0).0, Relaxed);
        // Whoever sees a word that is written after this sees the new `oldest` too.
        fence(Release);

        let (count, ahead) = (self.segments.len(), head.segment + 1 + self.segments.len() / 4);
        self.expiring.store(Address::new(head.lap - 1 + (ahead / count) as u64, ahead % count, 0).0, Relaxed);
        Some(())
    }
}
