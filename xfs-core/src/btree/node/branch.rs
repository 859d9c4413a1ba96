//! A node above the leaves: which children a position can lie in, and where they are.
//!
//! | Words | Hold |
//! |---|---|
//! | 2 | The [`Header`], and the first child's first position, where the buckets start |
//! | `len` | For each bucket, how many children after the first start before it |
//! | `3 * (len + 2)` | For each child, where it starts and its slot of two words. Two of padding follow. |
//! | `len` | Where records overlap, each child's first and last position |
//! | The rest | Each child's [`Link`], which only a cache miss and a search by whole key need |

use std::hint::select_unpredictable;
use std::marker::PhantomData;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use prefetch_index::prefetch_index;
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::buckets::{COUNTS_PER_WORD, Scale, count_at, counts};
use super::matches::Matches;
use super::span::Span;
use super::{OwnedNode, bisect, chunk, owned, word};
use crate::addr::{AgBlock, AgNumber};
use crate::btree::cache::{Address, Words};
use crate::btree::kind::{Coordinate, TreeKind};
use crate::btree::verify::Link;

/// There is a word of buckets for each child, so that few hold the starts of two.
const BUCKETS_AT: usize = 2;
const CHILD_WORDS: usize = 3;
/// Where records can overlap, positions have this many bits.
const HALF: u32 = u32::BITS;
const LOW_HALF: u64 = (1 << HALF) - 1;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Header {
    len: u16,
    level_below: u8,
    flags: u8,
    scale: Scale,
}

/// A child contradicts its link, so the keys rule out no child.
const HAS_REFUTED_KEYS: u8 = 1 << 0;
/// The last child has a limit: this is not the last node of its level.
const HAS_LIMIT: u8 = 1 << 1;

/// The child that a position leads to.
pub(in crate::btree) struct Child<'a> {
    pub index: usize,
    words: &'a [AtomicU64; CHILD_WORDS],
}

impl Child<'_> {
    #[inline(always)]
    pub fn start(&self) -> u64 {
        self.words[0].load(Relaxed)
    }

    #[inline(always)]
    pub fn address(&self) -> Address {
        Address(self.words[1].load(Acquire))
    }

    /// Its first word as it was last cached. It is only good for prefetching.
    #[inline(always)]
    pub fn header(&self) -> u64 {
        self.words[2].load(Relaxed)
    }
}

pub(in crate::btree) struct Branch<'a, K> {
    header: Header,
    words: &'a Words,
    kind: PhantomData<K>,
}

impl<'a, K: TreeKind> Branch<'a, K> {
    /// Without overlaps, a key is just a position.
    const KEY_WORDS: usize = if K::SHAPE.overlapping { 3 } else { 1 };
    /// A low key, a pointer, and any high key. The limit is the next link's low key, or comes after the last.
    const LINK_WORDS: usize = 1 + Self::KEY_WORDS * if K::SHAPE.overlapping { 2 } else { 1 };

    /// There is at least one link, and each has its keys.
    pub fn build(links: &[Link<K>], has_refuted_keys: bool) -> OwnedNode {
        let key_words = |key: Option<K::Key>| key.map_or([0; 3], K::key_to_words);
        let (first, last) = (|link: &Link<K>| key_words(link.low)[0], &links[links.len() - 1]);
        let (len, base) = (links.len(), first(&links[0]));
        let header = Header {
            len: len as u16,
            level_below: last.level as u8,
            flags: (u8::from(has_refuted_keys) * HAS_REFUTED_KEYS)
                | (u8::from(last.limit.is_some()) * HAS_LIMIT),
            // The last child's end is often far away or unknown, so the buckets stop at its start.
            scale: Scale::new(first(last) - base, COUNTS_PER_WORD * len),
        };

        let mut words = Vec::with_capacity(Self::size_for(len));
        words.extend([zerocopy::transmute!(header), base]);
        words.extend(counts(header.scale, links[1..].iter().map(|link| first(link) - base)).take(len));
        words.extend(links.iter().map(first).chain([u64::MAX; 2]).flat_map(|start| [start, 0, 0]));
        if K::SHAPE.overlapping {
            let span = |link: &Link<K>| first(link) << HALF | key_words(link.high)[0];
            words.extend(links.iter().map(|link| if has_refuted_keys { LOW_HALF } else { span(link) }));
        }
        for link in links {
            words.extend(&key_words(link.low)[..Self::KEY_WORDS]);
            words.push(u64::from(link.ag.0) << HALF | u64::from(link.block.0));
            if K::SHAPE.overlapping {
                words.extend(key_words(link.high));
            }
        }
        words.extend(&key_words(last.limit)[..Self::KEY_WORDS]);
        owned(words)
    }

    #[inline(always)]
    pub fn new(words: &'a Words) -> Option<Self> {
        Some(Self { header: zerocopy::transmute!(word(words, 0)?), words, kind: PhantomData })
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.header.len.into()
    }

    #[inline(always)]
    fn children_at(len: usize) -> usize {
        BUCKETS_AT + len
    }

    fn spans_at(len: usize) -> usize {
        Self::children_at(len) + CHILD_WORDS * (len + 2)
    }

    fn links_at(len: usize) -> usize {
        Self::spans_at(len) + if K::SHAPE.overlapping { len } else { 0 }
    }

    fn size_for(len: usize) -> usize {
        Self::links_at(len) + len * Self::LINK_WORDS + Self::KEY_WORDS
    }

    /// Its words, without those of whatever follows it.
    pub fn own_words(&self) -> Option<&'a Words> {
        self.words.get(..Self::size_for(self.len()))
    }

    pub fn has_refuted_keys(&self) -> bool {
        self.header.flags & HAS_REFUTED_KEYS != 0
    }

    fn child_words(&self, index: usize) -> Option<&'a [AtomicU64; CHILD_WORDS]> {
        chunk(self.words, Self::children_at(self.len()) + CHILD_WORDS * index).filter(|_| index < self.len())
    }

    /// The words that hold the address and the header of the child at `index`.
    pub fn slot(&self, index: usize) -> Option<&'a [AtomicU64; 2]> {
        self.child_words(index)?.last_chunk()
    }

    #[inline]
    pub fn address(&self, index: usize) -> Option<Address> {
        self.slot(index).map(|slot| Address(slot[0].load(Acquire)))
    }

    fn key(&self, at: usize) -> Option<K::Key> {
        let mut words = [0; 3];
        for (to, from) in words.iter_mut().zip(self.words.get(at..at + Self::KEY_WORDS)?) {
            *to = from.load(Relaxed);
        }
        Some(K::key_from_words(words))
    }

    fn link_at(&self, index: usize) -> usize {
        Self::links_at(self.len()) + index * Self::LINK_WORDS
    }

    pub fn link(&self, index: usize) -> Option<Link<K>> {
        let (at, is_last) = (self.link_at(index), self.len().checked_sub(index + 1)? == 0);
        let pointer = word(self.words, at + Self::KEY_WORDS)?;
        let has_limit = !is_last || self.header.flags & HAS_LIMIT != 0;
        Some(Link {
            ag: AgNumber((pointer >> HALF) as u32),
            block: AgBlock(pointer as u32),
            level: self.header.level_below.into(),
            low: Some(self.key(at)?),
            high: if K::SHAPE.overlapping { Some(self.key(at + Self::KEY_WORDS + 1)?) } else { None },
            limit: if has_limit { Some(self.key(at + Self::LINK_WORDS)?) } else { None },
        })
    }

    pub fn links(&self) -> Option<Vec<Link<K>>> {
        (0..self.len()).map(|index| self.link(index)).collect()
    }

    /// The last child that starts at or before `position`, or the first if none does.
    #[inline(always)]
    pub fn child_at(&self, position: u64) -> Option<Child<'a>> {
        let (len, distance) = (self.len(), position.saturating_sub(word(self.words, 1)?));
        let bucket = self.header.scale.bucket(distance).min((COUNTS_PER_WORD * len).wrapping_sub(1));
        let passed = count_at(self.words, BUCKETS_AT, bucket)?;
        let at = Self::children_at(len) + CHILD_WORDS * passed;
        let ([this, next], [third]) = chunk::<{ 2 * CHILD_WORDS + 1 }>(self.words, at)?.as_chunks() else {
            return None;
        };
        if position >= third.load(Relaxed) {
            let index = Self::search_crowded_bucket(self.words, position)?;
            return Some(Child { index, words: self.child_words(index)? });
        }
        let is_next = position >= next[0].load(Relaxed);
        Some(Child { index: passed + usize::from(is_next), words: select_unpredictable(is_next, next, this) })
    }

    /// Asks the processor for what a search will read of the branch at `words`, `distance` from its start.
    #[inline(always)]
    pub fn prefetch(words: &Words, header: u64, distance: u64) {
        let header: Header = zerocopy::transmute!(header);
        let guess = header.scale.bucket(distance) / COUNTS_PER_WORD;
        prefetch_index(words, BUCKETS_AT + guess);
        prefetch_index(words, Self::children_at(header.len.into()) + CHILD_WORDS * (guess + 1));
    }

    #[cold]
    fn search_crowded_bucket(words: &'a Words, position: u64) -> Option<usize> {
        let branch = Self::new(words)?;
        let has_started = |index| Some(branch.child_words(index)?[0].load(Relaxed) <= position);
        bisect(1..branch.len(), has_started).map(|after| after - 1)
    }

    /// The last child whose first key is at most `key`; the first if there is none.
    #[inline]
    pub fn child_for(&self, key: K::Key) -> Option<usize> {
        if K::SHAPE.overlapping {
            bisect(1..self.len(), |index| Some(self.key(self.link_at(index))? <= key)).map(|after| after - 1)
        } else {
            self.child_at(K::position(key).coordinate()).map(|child| child.index)
        }
    }

    /// The next of the children from `from` on that may have records which meet `wanted`.
    pub fn matches(&self, from: usize, wanted: Span) -> Option<Matches> {
        let end = if self.has_refuted_keys() { self.len() } else { self.child_at(wanted.last)?.index + 1 };
        if !K::SHAPE.overlapping {
            return Some(Matches::all_of(from.max(self.child_at(wanted.first)?.index)..end));
        }
        let stretch = from..end.clamp(from, from + Matches::ROOM);
        let spans = self.words.get(Self::spans_at(self.len())..)?.get(stretch)?;
        let meets = |span: u64| (span >> HALF <= wanted.last) & (span & LOW_HALF >= wanted.first);
        let bits = spans.iter().rev().fold(0, |bits, span| bits * 2 + u64::from(meets(span.load(Relaxed))));
        Some(Matches::new(from, bits, Some(from + Matches::ROOM).filter(|&next| next < end)))
    }
}
