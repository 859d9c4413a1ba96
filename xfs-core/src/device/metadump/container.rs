//! Parsing the two file formats of `xfs_metadump` into an index of the sectors that a dump holds.

use std::sync::Arc;

use zerocopy::big_endian::{U16, U32, U64};
use zerocopy::{FromBytes, IntoBytes};

use super::index::{DumpedDevice, Run, Runs};
use crate::device::source::{Device, read_at, size_of_device};
use crate::error::{Error, ErrorKind, Place, Result, Structure, expect_eq, expect_within};

const SECTOR: u64 = 512;

/// `struct xfs_metablock` with its table of daddrs. Version 1 is a series of these, each followed by the
/// sectors that it lists.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct BatchV1 {
    magic: [u8; 4],
    count: U16,
    sector_log: u8,
    flags: u8,
    sectors: [U64; 63],
}

const V1_MAGIC: [u8; 4] = *b"XFSM";
const V1_HAS_FLAGS: u8 = 0x1;
const V1_OBFUSCATED: u8 = 0x2;
const V1_DIRTY_LOG: u8 = 0x8;

/// The start of a version 2 dump: `struct xfs_metadump_header`.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct HeaderV2 {
    _magic: [u8; 4],
    version: U32,
    flags: U32,
    incompatible: U32,
    reserved: U64,
}

const V2_OBFUSCATED: u32 = 0x1;
const V2_DIRTY_LOG: u32 = 0x4;
const V2_EXTERNAL_LOG: u32 = 0x8;
const V2_INCOMPATIBLE_REALTIME: u32 = 0x1;

/// `struct xfs_meta_extent`. After its header, version 2 is a series of these, each followed by its sectors.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct ExtentV2 {
    /// `xme_addr`: the device's number in the bits above a daddr.
    address: U64,
    sectors: U32,
}

const V2_DEVICE_SHIFT: u32 = 54;

/// A metadump, indexed so that it can be read where it lies.
pub(crate) struct Metadump {
    pub data: DumpedDevice,
    pub external_log: Option<DumpedDevice>,
    /// `None` if the dump is too old to say.
    pub obfuscated: Option<bool>,
    pub dirty_log: bool,
}

impl Metadump {
    /// Reads the index entries of `dump`, which starts with either magic, and none of its sectors.
    pub(crate) fn open(dump: Arc<dyn Device>) -> Result<Self> {
        let mut reader = Reader { size: size_of_device(&*dump)?, position: 0, dump };
        let opened = reader.peek().and_then(|magic: [u8; 4]| match magic {
            V1_MAGIC => reader.version_1(),
            _ => reader.version_2(),
        });
        opened.map_err(|error| error.at(Place::of(Structure::Metadump)))
    }
}

struct Reader {
    dump: Arc<dyn Device>,
    size: u64,
    position: u64,
}

impl Reader {
    fn version_1(&mut self) -> Result<Metadump> {
        let flags = Some(self.peek::<BatchV1>()?.flags).filter(|flags| flags & V1_HAS_FLAGS != 0);
        let mut runs = Runs::default();
        loop {
            let start = self.position;
            let batch: BatchV1 = self.take()?;
            if batch.magic != V1_MAGIC {
                let what = format_args!("magic of the index at byte {start}");
                return Err(Error::damaged(what, V1_MAGIC.escape_ascii(), batch.magic.escape_ascii()));
            }
            expect_eq("logarithm of the sector size", SECTOR.ilog2(), batch.sector_log.into())?;
            let count = usize::from(batch.count.get());
            expect_within("sectors in a batch", 0, batch.sectors.len(), count)?;
            for sector in &batch.sectors[..count] {
                runs.push(self.skip_sectors(sector.get(), 1)?);
            }
            if count < batch.sectors.len() {
                return Ok(Metadump {
                    data: DumpedDevice::new(self.dump.clone(), runs),
                    external_log: None,
                    obfuscated: flags.map(|flags| flags & V1_OBFUSCATED != 0),
                    dirty_log: flags.is_some_and(|flags| flags & V1_DIRTY_LOG != 0),
                });
            }
        }
    }

    fn version_2(&mut self) -> Result<Metadump> {
        let header: HeaderV2 = self.take()?;
        let (version, unknown) =
            (header.version.get(), header.incompatible.get() & !V2_INCOMPATIBLE_REALTIME);
        if version != 2 || unknown != 0 {
            let message = format_args!("cannot read version {version} with incompatible flags {unknown:#x}");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        expect_eq("reserved field", 0, header.reserved.get())?;
        let (mut data, mut log) = (Runs::default(), Runs::default());
        while self.position < self.size {
            let extent: ExtentV2 = self.take()?;
            let (address, count) = (extent.address.get(), extent.sectors.get());
            expect_within("sectors in an extent", 1, u32::MAX, count)?;
            let run = self.skip_sectors(address % (1 << V2_DEVICE_SHIFT), count)?;
            match address >> V2_DEVICE_SHIFT {
                0 => data.push(run),
                1 => log.push(run),
                // All that a dump has of the realtime device is a superblock, which nothing here needs.
                2 => {}
                device => return Err(Error::damaged("device of an extent", "0 to 2", device)),
            }
        }
        let has = |flag| header.flags.get() & flag != 0;
        Ok(Metadump {
            data: DumpedDevice::new(self.dump.clone(), data),
            external_log: has(V2_EXTERNAL_LOG).then(|| DumpedDevice::new(self.dump.clone(), log)),
            obfuscated: Some(has(V2_OBFUSCATED)),
            dirty_log: has(V2_DIRTY_LOG),
        })
    }

    fn peek<T: FromBytes + IntoBytes>(&self) -> Result<T> {
        self.expect_more(size_of::<T>() as u64)?;
        let mut value = T::new_zeroed();
        read_at(&*self.dump, value.as_mut_bytes(), self.position)?;
        Ok(value)
    }

    fn take<T: FromBytes + IntoBytes>(&mut self) -> Result<T> {
        let value = self.peek()?;
        self.position += size_of::<T>() as u64;
        Ok(value)
    }

    /// Steps over the contents of `count` sectors, which belong at `first` on their device.
    fn skip_sectors(&mut self, first: u64, count: u32) -> Result<Run> {
        expect_within("sector address", 0, DumpedDevice::SIZE / SECTOR - u64::from(count), first)?;
        let (stored_at, start, len) = (self.position, first * SECTOR, u64::from(count) * SECTOR);
        self.expect_more(len)?;
        self.position += len;
        Ok(Run { stored_at, start, end: start + len })
    }

    /// Fails if the dump ends too early. What is cut off would otherwise read as zeros, and look like damage.
    fn expect_more(&self, len: u64) -> Result<()> {
        if len <= self.size - self.position {
            return Ok(());
        }
        let cause = std::io::Error::new(std::io::ErrorKind::UnexpectedEof, "copy it or make it again");
        Err(Error::io(format_args!("truncated at byte {}, where more must follow", self.size), cause))
    }
}
