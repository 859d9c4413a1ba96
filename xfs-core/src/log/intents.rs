//! Pairing intent items with their done items. The intents left over are the work that a crash cut off, which
//! `edit/replay/` finishes.
//!
//! An operation too large for one transaction logs an intent for what is still to do. The transaction that
//! does it logs a done item with the same ID, and new intents for whatever follows.
//!
//! ```text
//! transaction 1   unmap an extent     CUI 7
//! transaction 2   drop its refcount   CUD 7, EFI 9
//! --- crash ---                       EFI 9 is open: the blocks are still to be freed
//! ```

use std::collections::BTreeMap;

use super::item::Item;
use super::step::{self, Step};
use crate::error::{Error, ErrorKind, Result};
use crate::format::bytes::view;
use crate::format::log::intent::IntentHeader;

/// The logged bytes of all intents that are open at once. A kernel has a few for each running thread.
const MAX_OPEN_BYTES: usize = 16 << 20;

type Decoder = fn(Item<'_>) -> Result<Vec<Step>>;

/// Each intent's type, its name and its decoder. The type of its done item is the next number.
const KINDS: [(u16, &str, Decoder); 9] = [
    (0x1236, "EFI", |item| step::frees(item, false)),
    (0x1240, "RUI", |item| step::rmaps(item, false)),
    (0x1242, "CUI", |item| step::refcounts(item, false)),
    (0x1244, "BUI", step::bmaps),
    (0x1246, "ATTRI", step::attribute),
    (0x1248, "XMI", step::exchange),
    (0x124a, "realtime EFI", |item| step::frees(item, true)),
    (0x124c, "realtime RUI", |item| step::rmaps(item, true)),
    (0x124e, "realtime CUI", |item| step::refcounts(item, true)),
];

/// An intent item, decoded into the steps that it promises.
pub(crate) struct Intent {
    pub name: &'static str,
    pub id: u64,
    pub steps: Vec<Step>,
    logged_bytes: usize,
}

/// The intents that have no done item so far.
#[derive(Default)]
pub(crate) struct Intents {
    /// By type, ID and place in the log. An ID is a kernel address, which a later boot can use again.
    open: BTreeMap<(u16, u64, u64), Intent>,
    seen: u64,
    open_bytes: usize,
}

impl Intents {
    /// Takes the next intent or done item of a committed transaction.
    pub fn note(&mut self, item: Item<'_>) -> Result<()> {
        let Some(&(kind, name, decode)) = KINDS.iter().find(|known| known.0 == item.kind & !1) else {
            return Err(Error::damaged("type of an item", "an intent", format_args!("{:#x}", item.kind)));
        };
        let id = view::<IntentHeader>(item.format(), 0)?.id.get();
        if item.kind != kind {
            // Its intent may lie before the tail.
            let key = self.open.range((kind, id, 0)..=(kind, id, u64::MAX)).next().map(|(&key, _)| key);
            self.open_bytes -= key.and_then(|key| self.open.remove(&key)).map_or(0, |done| done.logged_bytes);
            return Ok(());
        }
        let logged_bytes = item.regions().map(<[u8]>::len).sum();
        self.open_bytes += logged_bytes;
        if self.open_bytes > MAX_OPEN_BYTES {
            let message = format_args!("more than {} MiB of intents are unfinished", MAX_OPEN_BYTES >> 20);
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let steps = decode(item).map_err(|error| error.concerning(name))?;
        self.seen += 1;
        self.open.insert((kind, id, self.seen), Intent { name, id, steps, logged_bytes });
        Ok(())
    }

    /// In the order in which they were logged, which is that in which they must be done.
    pub fn in_order(&self) -> Vec<&Intent> {
        let mut open: Vec<_> = self.open.iter().collect();
        open.sort_unstable_by_key(|&(&(.., place), _)| place);
        open.into_iter().map(|(_, intent)| intent).collect()
    }
}
