//! The last step of reading LVM: making a device of each logical volume of a group, or saying why it cannot
//! be read.

use std::collections::{HashMap, HashSet};
use std::io;
use std::sync::Arc;

use xfs_core::Device;

use super::LogicalVolume;
use super::group::Group;
use super::metadata::{Lv, Target};
use super::striped::StripedVolume;
use super::thin::{Pool, ThinVolume};
use crate::problem::{at, damaged, unsupported};

/// Each volume repeats the warnings about its group, and a forged group can have very many of both.
const MAX_WARNINGS: usize = 4;

/// A pool or a volume, and the physical volumes that it lacks.
type Opened<T> = io::Result<(Arc<T>, Option<String>)>;

pub(super) fn open_volumes(group: Group, warnings: &[String]) -> Vec<LogicalVolume> {
    let group = Arc::new(group);
    let mut opener = Opener::new(&group);
    let listed: Vec<usize> = (0..group.names.len()).filter(|&lv| opener.is_listed(lv)).collect();
    let warnings = &warnings[..warnings.len().min(MAX_WARNINGS)];
    listed.into_iter().map(|lv| opener.volume(lv, warnings.to_vec())).collect()
}

struct Opener<'a> {
    group: &'a Arc<Group>,
    /// The volumes that hold old-style snapshots.
    stores: HashSet<usize>,
    /// The volumes that those are snapshots of, and read unchanged chunks from.
    origins: HashSet<usize>,
    /// The origins that such a snapshot is being copied back into.
    merging: HashSet<usize>,
    /// For each pool, its thin volumes by device number.
    thin_volumes: HashMap<usize, HashMap<u64, usize>>,
    pools: HashMap<usize, Opened<Pool>>,
}

impl<'a> Opener<'a> {
    fn new(group: &'a Arc<Group>) -> Self {
        let (stores, origins, merging, thin_volumes, pools) = Default::default();
        let mut opener = Self { group, stores, origins, merging, thin_volumes, pools };
        for (lv, volume) in group.metadata.lvs.iter().enumerate() {
            match volume.sole_target() {
                Some(&Target::Snapshot { origin, store, merging }) => {
                    opener.stores.insert(store);
                    opener.origins.insert(origin);
                    opener.merging.extend(merging.then_some(origin));
                }
                Some(&Target::Thin { pool, device_id, .. }) => {
                    opener.thin_volumes.entry(pool).or_default().insert(device_id, lv);
                }
                _ => {}
            }
        }
        opener
    }

    /// Whether the user should see this volume. An old-style snapshot is listed by its COW store, which bears
    /// its name.
    fn is_listed(&self, lv: usize) -> bool {
        let volume = &self.group.metadata.lvs[lv];
        let is_internal =
            matches!(volume.sole_target(), Some(Target::ThinPool { .. } | Target::Snapshot { .. }));
        volume.visible && !is_internal || self.stores.contains(&lv)
    }

    fn volume(&mut self, lv: usize, mut warnings: Vec<String>) -> LogicalVolume {
        let (volume, name) = (&self.group.metadata.lvs[lv], &self.group.names[lv]);
        let (device, lacks) = match self.device(lv, &mut warnings) {
            Ok((device, lacks)) => (Ok(device), lacks),
            Err(cause) if cause.kind() == io::ErrorKind::Unsupported => {
                let advice = format!("run `lvchange -ay -K {name}`, then read /dev/{name}");
                (Err(unsupported(format!("{name} cannot be read: {cause}: {advice}"))), None)
            }
            Err(cause) => (Err(at(format_args!("{name} cannot be read"), &cause)), None),
        };
        let kind = if self.stores.contains(&lv) { "snapshot" } else { kind_of_volume(volume) };
        let mut assembled = LogicalVolume::new(name.to_string(), kind.to_owned(), volume.size(), device);
        assembled.uuid = volume.id.clone();
        assembled.warnings = warnings;
        assembled.incomplete = lacks.map(|lacks| format!("{name} lacks {lacks}"));
        assembled.exclusive = matches!(kind, "linear" | "striped") && !self.origins.contains(&lv);
        assembled
    }

    fn device(&mut self, lv: usize, warnings: &mut Vec<String>) -> Opened<dyn Device> {
        let group = self.group;
        if self.stores.contains(&lv) {
            return Err(unsupported("it is an old-style snapshot"));
        }
        if self.merging.contains(&lv) {
            return Err(unsupported("a snapshot is being merged into it"));
        }
        match group.metadata.lvs[lv].sole_target() {
            Some(Target::Thin { has_external_origin: true, .. }) => {
                Err(unsupported("it has an external origin"))
            }
            Some(&Target::Thin { pool, device_id, .. }) => {
                let volumes = self.thin_volumes.remove(&pool).unwrap_or_default();
                let opened = self.pools.entry(pool).or_insert_with(|| open_pool(group, pool, volumes));
                let name = &group.names[pool];
                let (pool, lacks) =
                    opened.as_ref().map_err(|cause| at(format_args!("its pool {name}"), cause))?;
                if pool.needs_check {
                    warnings.push(format!(
                        "{name}: the kernel met an error in the pool's metadata, which may be wrong"
                    ));
                }
                Ok((Arc::new(ThinVolume::new(Arc::clone(pool), lv, device_id)?), lacks.clone()))
            }
            _ => {
                let volume = striped(group, lv, "it")?;
                let lacks = lacks(&volume);
                Ok((Arc::new(volume), lacks))
            }
        }
    }
}

fn open_pool(group: &Arc<Group>, lv: usize, volumes: HashMap<u64, usize>) -> Opened<Pool> {
    let Some(&Target::ThinPool { metadata, data, block_size }) = group.metadata.lvs[lv].sole_target() else {
        return Err(damaged("it is no thin pool"));
    };
    let metadata = striped(group, metadata, &group.names[metadata])?;
    let data = striped(group, data, &group.names[data])?;
    let lacks = lacks(&data).or_else(|| lacks(&metadata));
    Ok((Pool::open(lv, metadata, data, block_size, volumes)?, lacks))
}

fn striped(group: &Arc<Group>, lv: usize, subject: &str) -> io::Result<StripedVolume> {
    StripedVolume::new(group, lv)
        .map_err(|target| unsupported(format!("{subject} has a segment of type {}", kind(target))))
}

fn lacks(volume: &StripedVolume) -> Option<String> {
    let missing = volume.missing();
    let first = &volume.group.metadata.pvs[*missing.first()?].id;
    Some(match missing.len() - 1 {
        0 => format!("physical volume {first}"),
        more => format!("physical volume {first} and {more} more"),
    })
}

/// The type of a volume: that of its first segment which is not linear.
fn kind_of_volume(volume: &Lv) -> &str {
    volume
        .segments
        .iter()
        .map(|segment| kind(&segment.target))
        .find(|&kind| kind != "linear")
        .unwrap_or("linear")
}

fn kind(target: &Target) -> &str {
    match target {
        Target::Striped { stripes, .. } if stripes.len() == 1 => "linear",
        Target::Striped { .. } => "striped",
        Target::ThinPool { .. } => "thin-pool",
        Target::Thin { .. } => "thin",
        Target::Snapshot { .. } => "snapshot",
        Target::Other(kind) => kind,
    }
}
