//! An allocation group (AG): reading its AGF, AGI and AGFL, and opening the B+trees whose roots they name.
//! Each header and tree is read on first use, and kept in the [`Filesystem`].

use std::fmt;
use std::sync::OnceLock;

use super::filesystem::{AgCache, Filesystem, get_or_try_init};
use crate::addr::{AgBlock, AgNumber};
use crate::btree::{Link, Tree, TreeKind, TreeOwner, Walk};
use crate::error::{Error, ErrorKind, Place, Result, Structure};
use crate::format::ag::{AGF_SECTOR, AGFL_SECTOR, AGI_SECTOR, Agf, Agfl, Agi};
use crate::format::features::Feature;
use crate::trees::free_space::{Bno, Cnt};
use crate::trees::inodes::{Finobt, Inobt};
use crate::trees::refcount::Refcount;
use crate::trees::rmap::Rmap;

/// One allocation group. Damage in it does not affect what the others can answer.
#[derive(Clone, Copy)]
pub struct Ag<'fs> {
    pub(super) fs: &'fs Filesystem,
    number: AgNumber,
    slot: &'fs OnceLock<Box<AgCache>>,
}

impl Filesystem {
    /// The AG with this number. Reads nothing.
    #[inline]
    pub fn ag(&self, number: AgNumber) -> Result<Ag<'_>> {
        let missing = || self.geometry().no_such_group(number.into());
        self.ag_slot(number).map(|slot| Ag { fs: self, number, slot }).ok_or_else(missing)
    }

    /// Every AG, in order.
    pub fn ags(&self) -> impl DoubleEndedIterator<Item = Ag<'_>> {
        self.geometry().ag_numbers().filter_map(|number| self.ag(number).ok())
    }
}

impl<'fs> Ag<'fs> {
    /// Its number.
    pub fn number(self) -> AgNumber {
        self.number
    }

    /// The number of blocks in it.
    pub fn blocks(self) -> u32 {
        self.fs.geometry().ag_len(self.number)
    }

    /// Free space by block.
    #[inline]
    pub fn bno(self) -> Result<&'fs Tree<Bno>> {
        self.tree(&self.cache().bno)
    }

    /// Free space by size.
    #[inline]
    pub fn cnt(self) -> Result<&'fs Tree<Cnt>> {
        self.tree(&self.cache().cnt)
    }

    /// Inode chunks.
    #[inline]
    pub fn ino(self) -> Result<&'fs Tree<Inobt>> {
        self.tree(&self.cache().ino)
    }

    /// Inode chunks with a free inode. [`ErrorKind::Unsupported`] without [`Feature::Finobt`].
    #[inline]
    pub fn fino(self) -> Result<&'fs Tree<Finobt>> {
        self.tree(&self.cache().fino)
    }

    /// Reverse mappings. [`ErrorKind::Unsupported`] without [`Feature::Rmap`].
    #[inline]
    pub fn rmap(self) -> Result<&'fs Tree<Rmap>> {
        self.tree(&self.cache().rmap)
    }

    /// Reference counts. [`ErrorKind::Unsupported`] without [`Feature::Reflink`].
    #[inline]
    pub fn refcount(self) -> Result<&'fs Tree<Refcount>> {
        self.tree(&self.cache().refcount)
    }

    #[inline]
    fn cache(self) -> &'fs AgCache {
        self.slot.get_or_init(Box::default)
    }

    #[inline]
    fn tree<K: TreeKind>(self, slot: &'fs OnceLock<Tree<K>>) -> Result<&'fs Tree<K>> {
        get_or_try_init(slot, || Tree::open(&self.fs.volume, TreeOwner::Ag(self.number), &self.root()?))
    }

    /// Streams every block of one of the AG's trees.
    pub(crate) fn walk<K: TreeKind>(self) -> Result<Walk<'fs, K>> {
        Ok(Walk::from_block(&self.fs.volume, TreeOwner::Ag(self.number), self.root()?))
    }

    fn root<K: TreeKind>(self) -> Result<Link<K>> {
        let structure = K::SHAPE.structure;
        let needs = |feature: Feature| {
            let message = || {
                format!("this filesystem has no {}: it was made without {}", structure.name(), feature.name())
            };
            self.fs
                .geometry()
                .has(feature)
                .then_some(self)
                .ok_or_else(|| Error::new(ErrorKind::Unsupported, message()))
        };
        let (pointer, height) = match structure {
            Structure::BnoTree => self.agf().map(|agf| (agf.bno_root, agf.bno_level)),
            Structure::CntTree => self.agf().map(|agf| (agf.cnt_root, agf.cnt_level)),
            Structure::RmapTree => needs(Feature::Rmap)?.agf().map(|agf| (agf.rmap_root, agf.rmap_level)),
            Structure::RefcountTree => {
                needs(Feature::Reflink)?.agf().map(|agf| (agf.refcount_root, agf.refcount_level))
            }
            Structure::InoTree => self.agi().map(|agi| (agi.root, agi.level)),
            Structure::FinoTree => needs(Feature::Finobt)?.agi().map(|agi| (agi.free_root, agi.free_level)),
            _ => unreachable!("{structure:?} is not rooted in an AG"),
        }?;
        Link::to_root(pointer.get(), height.get(), self.fs.volume.scope(TreeOwner::Ag(self.number)))
    }

    pub(crate) fn agf(self) -> Result<&'fs Agf> {
        let decode = |sector: &[u8]| Agf::decode(sector, self.number, self.fs.geometry());
        get_or_try_init(&self.cache().agf, || self.header(Structure::Agf, AGF_SECTOR, decode))
    }

    pub(crate) fn agi(self) -> Result<&'fs Agi> {
        let decode = |sector: &[u8]| Agi::decode(sector, self.number, self.fs.geometry());
        get_or_try_init(&self.cache().agi, || self.header(Structure::Agi, AGI_SECTOR, decode))
    }

    pub(crate) fn free_list(self) -> Result<Agfl> {
        let agf = self.agf()?;
        self.header(Structure::Agfl, AGFL_SECTOR, |sector| {
            Agfl::decode(sector, agf, self.number, self.fs.geometry())
        })
    }

    /// Reads and decodes one of the four sectors at the start of the AG.
    pub(crate) fn header<T>(
        self,
        structure: Structure,
        sector: u32,
        decode: impl FnOnce(&[u8]) -> Result<T>,
    ) -> Result<T> {
        let geometry = self.fs.geometry();
        let offset = geometry.byte_of(self.number, AgBlock(0)) + u64::from(sector * geometry.sector_size);
        let decoded = self.fs.volume.read(offset, geometry.sector_size).and_then(|bytes| decode(&bytes));
        decoded.map_err(|error| error.at(Place::of(structure).in_ag(self.number)))
    }
}

impl fmt::Debug for Ag<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Ag").field(&self.number.0).finish()
    }
}
