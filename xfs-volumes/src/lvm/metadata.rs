//! A volume group's metadata, from the syntax tree of `text.rs`: checked, with extents and sectors turned
//! into bytes.

use std::collections::HashMap;
use std::io;
use std::ops::Range;

use super::text::{Section, Value};
use crate::problem::{at, damaged, printable};
use crate::striping::Striping;

/// The bound on every size and offset, so that the sum of a few does not overflow.
const MAX_BYTES: u64 = 1 << 60;
const MAX_NAME: usize = 127;

pub(super) struct Metadata {
    pub name: String,
    pub id: String,
    /// Counts the changes.
    pub seqno: u64,
    pub pvs: Vec<Pv>,
    pub lvs: Vec<Lv>,
}

pub(super) struct Pv {
    /// With hyphens.
    pub id: String,
    /// Where its extents lie.
    extents: Range<u64>,
}

pub(super) struct Lv {
    pub name: String,
    pub id: String,
    /// False for the parts of pools and mirrors.
    pub visible: bool,
    /// They follow each other from byte 0.
    pub segments: Vec<LvSegment>,
}

pub(super) struct LvSegment {
    pub bytes: Range<u64>,
    pub target: Target,
}

/// A segment's type. Other volumes are named by their index in [`Metadata::lvs`].
pub(super) enum Target {
    /// Linear, with one stripe.
    Striped {
        striping: Striping,
        stripes: Vec<Stripe>,
    },
    ThinPool {
        metadata: usize,
        data: usize,
        block_size: u64,
    },
    Thin {
        pool: usize,
        device_id: u64,
        has_external_origin: bool,
    },
    /// An old-style snapshot: `store` holds what has changed since, and bears the snapshot's name.
    Snapshot {
        origin: usize,
        store: usize,
        merging: bool,
    },
    /// By the name of its type.
    Other(String),
}

pub(super) struct Stripe {
    /// An index into [`Metadata::pvs`].
    pub pv: usize,
    pub bytes: Range<u64>,
}

impl Lv {
    pub fn size(&self) -> u64 {
        self.segments.last().map_or(0, |segment| segment.bytes.end)
    }

    /// The target of a volume of one segment, as pools, thin volumes and snapshots are.
    pub fn sole_target(&self) -> Option<&Target> {
        let [segment] = &self.segments[..] else { return None };
        Some(&segment.target)
    }
}

impl Metadata {
    pub fn parse(text: &[u8]) -> io::Result<Self> {
        let root = Section::parse(text)?;
        let group = root.sections().first().ok_or_else(|| damaged("it describes no volume group"))?;
        let (pvs, lvs) = (group.sections_of("physical_volumes"), group.sections_of("logical_volumes"));
        let extent_size = positive_bytes(group, "extent_size", 512)?;
        let parse_pv = |pv: &Section<'_>| {
            let start = bytes(pv, "pe_start", 512)?;
            Ok(Pv { id: id(pv)?, extents: start..start + bytes(pv, "pe_count", extent_size)? })
        };
        let context = Context {
            extent_size,
            pvs: pvs.iter().map(parse_pv).collect::<io::Result<_>>()?,
            pv_numbers: numbers(pvs)?,
            lv_numbers: numbers(lvs)?,
        };
        let parse_lv = |lv: &Section<'_>| {
            context.lv(lv).map_err(|cause| at(format_args!("logical volume {}", printable(lv.name)), &cause))
        };
        let metadata = Self {
            name: name(group)?,
            id: id(group)?,
            seqno: group.number("seqno")?,
            lvs: lvs.iter().map(parse_lv).collect::<io::Result<_>>()?,
            pvs: context.pvs,
        };
        metadata.check_no_extent_is_used_twice()?;
        Ok(metadata)
    }

    fn check_no_extent_is_used_twice(&self) -> io::Result<()> {
        let mut used = Vec::new();
        for lv in &self.lvs {
            for segment in &lv.segments {
                if let Target::Striped { stripes, .. } = &segment.target {
                    used.extend(stripes.iter().map(|stripe| (stripe, &lv.name)));
                }
            }
        }
        used.sort_unstable_by_key(|(stripe, _)| (stripe.pv, stripe.bytes.start));
        for (&(low, first), &(high, second)) in used.iter().zip(used.iter().skip(1)) {
            if low.pv == high.pv && high.bytes.start < low.bytes.end {
                let (byte, pv) = (high.bytes.start, &self.pvs[low.pv].id);
                return Err(damaged(format!(
                    "{first} and {second} both use byte {byte} of physical volume {pv}"
                )));
            }
        }
        Ok(())
    }
}

/// What the segments refer to.
struct Context {
    extent_size: u64,
    pvs: Vec<Pv>,
    pv_numbers: HashMap<String, usize>,
    lv_numbers: HashMap<String, usize>,
}

impl Context {
    fn lv(&self, lv: &Section<'_>) -> io::Result<Lv> {
        let mut segments =
            lv.sections().iter().map(|segment| self.segment(segment)).collect::<io::Result<Vec<_>>>()?;
        segments.sort_by_key(|segment| segment.bytes.start);
        let mut end = 0;
        for segment in &segments {
            if segment.bytes.start != end {
                return Err(damaged(format!("its segments do not meet at byte {end}")));
            }
            end = segment.bytes.end;
        }
        if segments.is_empty() || lv.number("segment_count")? != segments.len() as u64 {
            return Err(lv.invalid("segment_count"));
        }
        let visible = lv.list("status").iter().any(|flag| matches!(flag, Value::String(b"VISIBLE")));
        Ok(Lv { name: name(lv)?, id: id(lv)?, visible, segments })
    }

    fn segment(&self, segment: &Section<'_>) -> io::Result<LvSegment> {
        let start = bytes(segment, "start_extent", self.extent_size)?;
        let len = positive_bytes(segment, "extent_count", self.extent_size)?;
        let lv =
            |key| self.lv_numbers.get(&segment.string(key)?).copied().ok_or_else(|| segment.invalid(key));
        let kind = segment.string("type")?;
        let target = match kind.as_str() {
            "striped" | "linear" => self.striped(segment, len)?,
            "thin-pool" => Target::ThinPool {
                metadata: lv("metadata")?,
                data: lv("pool")?,
                block_size: positive_bytes(segment, "chunk_size", 512)?,
            },
            "thin" => Target::Thin {
                pool: lv("thin_pool")?,
                device_id: segment.number("device_id")?,
                has_external_origin: segment.get("external_origin").is_some(),
            },
            "snapshot" => {
                let merging = segment.get("merging_store").is_some();
                let store = lv(if merging { "merging_store" } else { "cow_store" })?;
                Target::Snapshot { origin: lv("origin")?, store, merging }
            }
            _ if kind.len() > MAX_NAME => return Err(segment.invalid("type")),
            _ => Target::Other(kind),
        };
        Ok(LvSegment { bytes: start..start + len, target })
    }

    fn striped(&self, segment: &Section<'_>, len: u64) -> io::Result<Target> {
        let (pairs, odd) = segment.list("stripes").as_chunks::<2>();
        let columns = segment.number("stripe_count")?;
        if columns == 0 || columns != pairs.len() as u64 || !odd.is_empty() || !len.is_multiple_of(columns) {
            return Err(segment.invalid("stripe_count"));
        }
        let depth = len / columns;
        let chunk = if columns == 1 { depth } else { positive_bytes(segment, "stripe_size", 512)? };
        if !depth.is_multiple_of(chunk) {
            return Err(segment.invalid("stripe_size"));
        }

        let mut stripes = Vec::new();
        for [name, extent] in pairs {
            let name = name.string().unwrap_or_default();
            let pv = match self.pv_numbers.get(&name) {
                Some(&pv) => pv,
                // Only pvmove puts a volume between a stripe and its physical volume.
                None if self.lv_numbers.contains_key(&name) => return Ok(Target::Other("pvmove".to_owned())),
                None => return Err(segment.invalid("stripes")),
            };
            let extents = &self.pvs[pv].extents;
            let start = extent.number().and_then(|extent| scale(extent, self.extent_size));
            let start = extents.start + start.ok_or_else(|| segment.invalid("stripes"))?;
            if start + depth > extents.end {
                return Err(damaged(format!("{} reaches past the end of {name}", printable(segment.name))));
            }
            stripes.push(Stripe { pv, bytes: start..start + depth });
        }
        Ok(Target::Striped { striping: Striping { chunk, columns }, stripes })
    }
}

fn name(section: &Section<'_>) -> io::Result<String> {
    if section.name.len() > MAX_NAME {
        return Err(damaged(format!("a name is longer than {MAX_NAME} bytes")));
    }
    Ok(printable(section.name))
}

/// The index of each section, by its name.
fn numbers(sections: &[Section<'_>]) -> io::Result<HashMap<String, usize>> {
    let mut numbers = HashMap::new();
    for (number, section) in sections.iter().enumerate() {
        if numbers.insert(name(section)?, number).is_some() {
            return Err(damaged(format!("it describes {} twice", printable(section.name))));
        }
    }
    Ok(numbers)
}

fn scale(count: u64, unit: u64) -> Option<u64> {
    count.checked_mul(unit).filter(|&bytes| bytes <= MAX_BYTES)
}

/// The value of `key`, which counts units of `unit` bytes.
fn bytes(section: &Section<'_>, key: &str, unit: u64) -> io::Result<u64> {
    scale(section.number(key)?, unit).ok_or_else(|| section.invalid(key))
}

fn positive_bytes(section: &Section<'_>, key: &str, unit: u64) -> io::Result<u64> {
    Some(bytes(section, key, unit)?).filter(|&bytes| bytes > 0).ok_or_else(|| section.invalid(key))
}

fn id(section: &Section<'_>) -> io::Result<String> {
    Some(section.string("id")?).filter(|id| id.len() <= MAX_NAME).ok_or_else(|| section.invalid("id"))
}
