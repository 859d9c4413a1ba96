//! Decoding intent items into [`Step`]s: the work that they promise, in a form that `edit/replay/` can carry
//! out. Most intents are later marked done, so addresses are not checked until a step has to be taken.

use super::item::Item;
use crate::addr::Ino;
use crate::error::{Error, Result, expect_eq, expect_within};
use crate::format::attr::{MAX_VALUE_LEN, Namespace, ParentPointer};
use crate::format::bytes::{Layout, array, expect_bits, slice, view};
use crate::format::inode::Fork;
use crate::format::log::intent::{
    AttrIntent, ExchangeIntent, IntentHeader, LoggedExtent, MapExtent, PhysExtent,
};

const TYPE_MASK: u32 = 0xff;
const ATTR_FORK: u32 = 1 << 31;
const RMAP_FLAGS: u32 = 0b111 << 29;
const BMAP_UNWRITTEN: u32 = 1 << 30;
const BMAP_REALTIME: u32 = 1 << 29;

/// Blocks as the log names them: by fsblock, or by the same form of address in the realtime section.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Blocks {
    pub start: u64,
    pub len: u32,
    pub realtime: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Step {
    /// EFI: free the blocks.
    Free(Blocks),
    /// RUI: bring the blocks' reverse mappings into line with `owner`'s fork.
    Rmap { blocks: Blocks, owner: u64, fork: Fork },
    /// CUI: change the blocks' reference counts.
    Refcount(RefcountChange, Blocks),
    /// BUI: map or unmap the blocks in a fork. Other steps count and free them.
    Bmap { ino: Ino, fork: Fork, offset: u64, blocks: Blocks, change: BmapChange },
    /// ATTRI: set, replace or remove an attribute or a parent pointer.
    Attr(Box<AttrChange>),
    /// XMI: exchange mappings between two files.
    Exchange(Box<Exchange>),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum RefcountChange {
    Increase,
    Decrease,
    /// The blocks become a staging extent for a copy on write.
    Stage,
    /// They cease to be one, and stay allocated.
    Unstage,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum BmapChange {
    Map { unwritten: bool },
    Unmap,
}

/// Setting, replacing and removing in one form: remove `old` if it is there, then add `new`.
#[derive(Clone, Debug)]
pub(crate) struct AttrChange {
    pub ino: Ino,
    /// Logged for parent pointers only.
    pub generation: Option<u32>,
    pub namespace: Namespace,
    pub old: Option<NameAndValue>,
    pub new: Option<NameAndValue>,
}

pub(crate) type NameAndValue = (Vec<u8>, Vec<u8>);

#[derive(Clone, Debug)]
pub(crate) struct Exchange {
    pub sides: [ExchangeSide; 2],
    pub fork: Fork,
    pub len: u64,
    /// Whether the holes and unwritten extents of the first file are passed over.
    pub only_written: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct ExchangeSide {
    pub ino: Ino,
    pub generation: u32,
    pub offset: u64,
    pub final_size: Option<u64>,
    pub loses_reflink_flag: bool,
}

pub(super) fn frees(item: Item<'_>, realtime: bool) -> Result<Vec<Step>> {
    let count = view::<IntentHeader>(item.format(), 0)?.nextents.get() as usize;
    let list = &item.format()[size_of::<IntentHeader>()..];
    let is_packed = list.len() == count * size_of::<LoggedExtent>();
    let stride = if is_packed { size_of::<LoggedExtent>() } else { 16 };
    expect_eq("bytes of extents", count * stride, list.len())?;
    let free = |bytes| {
        let extent: &LoggedExtent = view(bytes, 0)?;
        Ok(Step::Free(Blocks { start: extent.start.get(), len: extent.len.get(), realtime }))
    };
    list.chunks(stride).map(free).collect()
}

pub(super) fn rmaps(item: Item<'_>, realtime: bool) -> Result<Vec<Step>> {
    each_extent(item, |extent: &MapExtent| {
        let flags = extent.flags.get();
        expect_within("type of a reverse-mapping update", 1, 8, flags & !RMAP_FLAGS)?;
        let blocks = Blocks { start: extent.startblock.get(), len: extent.len.get(), realtime };
        Ok(Step::Rmap { blocks, owner: extent.owner.get(), fork: fork_if(flags & ATTR_FORK != 0) })
    })
}

pub(super) fn refcounts(item: Item<'_>, realtime: bool) -> Result<Vec<Step>> {
    use RefcountChange::{Decrease, Increase, Stage, Unstage};

    each_extent(item, |extent: &PhysExtent| {
        expect_within("type of a refcount update", 1, 4, extent.flags.get())?;
        let change = [Increase, Decrease, Stage, Unstage][extent.flags.get() as usize - 1];
        Ok(Step::Refcount(change, Blocks { start: extent.startblock.get(), len: extent.len.get(), realtime }))
    })
}

pub(super) fn bmaps(item: Item<'_>) -> Result<Vec<Step>> {
    each_extent(item, |extent: &MapExtent| {
        let (flags, len) = (extent.flags.get(), extent.len.get());
        let change = match flags & !(ATTR_FORK | BMAP_UNWRITTEN | BMAP_REALTIME) {
            1 => BmapChange::Map { unwritten: flags & BMAP_UNWRITTEN != 0 },
            2 => BmapChange::Unmap,
            other => return Err(Error::damaged("type of a block-map update", "1 or 2", other)),
        };
        Ok(Step::Bmap {
            ino: Ino(extent.owner.get()),
            fork: fork_if(flags & ATTR_FORK != 0),
            offset: extent.startoff.get(),
            blocks: Blocks { start: extent.startblock.get(), len, realtime: flags & BMAP_REALTIME != 0 },
            change,
        })
    })
}

pub(super) fn attribute(item: Item<'_>) -> Result<Vec<Step>> {
    const REMOVE: u32 = 2;
    const PARENT_SET: u32 = 4;
    const PARENT_REMOVE: u32 = 5;
    const PARENT_REPLACE: u32 = 6;

    let intent: &AttrIntent = whole(item)?;
    let (operation, value_len) = (intent.op_flags.get() & TYPE_MASK, intent.value_len.get() as usize);
    expect_within("attribute operation", 1, PARENT_REPLACE, operation)?;
    expect_within("length of a value", 0, MAX_VALUE_LEN, value_len)?;
    expect_bits("flags of an attribute", !TYPE_MASK, 0, intent.attr_filter.get())?;
    let namespace = Namespace::from_flags(intent.attr_filter.get() as u8)?;
    if namespace == Namespace::Parent {
        expect_eq("length of a parent pointer", size_of::<ParentPointer>(), value_len)?;
    }
    // A region may be padded, and an empty value has none.
    let region = |index, len| Ok::<_, Error>(slice(item.region(index)?, 0, len)?.to_vec());
    let pair = |name_at, name_len: u16, value_at| {
        expect_within("length of a name", 1, u8::MAX.into(), name_len)?;
        let value = if value_len > 0 { region(value_at, value_len)? } else { Vec::new() };
        let name = region(name_at, name_len.into())?;
        expect_eq("NUL bytes in a name", 0, name.iter().filter(|&&byte| byte == 0).count())?;
        Ok::<_, Error>(Some((name, value)))
    };
    let name_len = intent.name_len.get();
    let (old, new) = match operation {
        REMOVE | PARENT_REMOVE => (pair(1, name_len, 2)?, None),
        PARENT_REPLACE => (pair(1, name_len, 3)?, pair(2, intent.new_name_len.get(), 4)?),
        _ => (None, pair(1, name_len, 2)?),
    };
    let (ino, generation) = (Ino(intent.ino.get()), (operation >= PARENT_SET).then(|| intent.igen.get()));
    Ok(vec![Step::Attr(Box::new(AttrChange { ino, generation, namespace, old, new }))])
}

pub(super) fn exchange(item: Item<'_>) -> Result<Vec<Step>> {
    const ATTR_FORKS: u64 = 0x1;
    const SET_SIZES: u64 = 0x2;
    const ONLY_WRITTEN: u64 = 0x4;
    const CLEAR_REFLINK: [u64; 2] = [0x8, 0x10];

    let intent: &ExchangeIntent = whole(item)?;
    expect_bits("flags of an exchange", !0x1f, 0, intent.flags.get())?;
    let has = |flag: u64| intent.flags.get() & flag != 0;
    let side = |index: usize| ExchangeSide {
        ino: Ino(intent.inodes[index].get()),
        generation: intent.igens[index].get(),
        offset: intent.startoffs[index].get(),
        final_size: has(SET_SIZES).then(|| intent.isizes[index].get()),
        loses_reflink_flag: has(CLEAR_REFLINK[index]),
    };
    Ok(vec![Step::Exchange(Box::new(Exchange {
        sides: [0, 1].map(side),
        fork: fork_if(has(ATTR_FORKS)),
        len: intent.blockcount.get(),
        only_written: has(ONLY_WRITTEN),
    }))])
}

fn each_extent<T: Layout>(item: Item<'_>, decode: impl Fn(&T) -> Result<Step>) -> Result<Vec<Step>> {
    let count = view::<IntentHeader>(item.format(), 0)?.nextents.get() as usize;
    let list = &item.format()[size_of::<IntentHeader>()..];
    expect_eq("bytes of extents", count * size_of::<T>(), list.len())?;
    array(list, 0, count)?.iter().map(decode).collect()
}

fn whole<T: Layout>(item: Item<'_>) -> Result<&T> {
    expect_eq("size of an intent", size_of::<T>(), item.format().len())?;
    view(item.format(), 0)
}

fn fork_if(attr: bool) -> Fork {
    if attr { Fork::Attr } else { Fork::Data }
}
