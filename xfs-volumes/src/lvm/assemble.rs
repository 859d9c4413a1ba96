//! The second step of reading LVM: sorting physical volumes into volume groups, and choosing for each the
//! copy of its metadata with the highest `seqno`.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::io;

use super::LogicalVolume;
use super::group::Group;
use super::label::PhysicalVolume;
use super::metadata::Metadata;
use super::open::open_volumes;
use crate::problem::damaged;

/// The logical volumes of each group that one of `pvs` describes, by the newest valid copy of its metadata.
///
/// Thin pools, and the hidden volumes that others are made of, are left out. A volume's
/// [`Layer::members`](xfs_core::Layer::members) are all of its group's given physical volumes.
///
/// A physical volume whose group has no valid metadata gives an entry of the kind `lvm`, which says why.
pub fn assemble(mut pvs: Vec<PhysicalVolume>) -> Vec<LogicalVolume> {
    // Newest first, so that if a physical volume and an older image of it are both given, the newer is used.
    let mut copies: Vec<(Metadata, usize)> =
        pvs.iter_mut().enumerate().filter_map(|(index, pv)| Some((pv.metadata.take()?, index))).collect();
    copies.sort_by_key(|(metadata, _)| Reverse(metadata.seqno));
    let mut versions = vec![None; pvs.len()];
    for (metadata, index) in &copies {
        versions[*index] = Some((metadata.id.clone(), metadata.seqno));
    }
    let mut rest: Vec<_> = pvs.into_iter().zip(versions).collect();

    let (mut volumes, mut done) = (Vec::new(), HashSet::new());
    for (metadata, _) in copies {
        if !done.insert(metadata.id.clone()) {
            continue;
        }
        // A physical volume that has since joined another group is left out: it holds that group's data.
        let uuids: HashSet<String> = metadata.pvs.iter().map(|pv| pv.id.replace('-', "")).collect();
        let belongs = |(pv, version): &mut (PhysicalVolume, Option<(String, u64)>)| {
            uuids.contains(&pv.uuid) && version.as_ref().is_none_or(|(id, _)| *id == metadata.id)
        };
        let mut members: Vec<_> =
            rest.extract_if(.., belongs).map(|(pv, version)| (pv, version.map(|(_, seqno)| seqno))).collect();
        members.sort_by_key(|&(_, seqno)| Reverse(seqno));
        let warnings = warnings(&metadata, &members);
        let members: Vec<_> = members.into_iter().map(|(pv, _)| pv).collect();
        volumes.extend(open_volumes(Group::new(metadata, &members), &warnings));
    }
    let undescribed =
        rest.iter().filter(|(pv, version)| version.is_none() && (pv.is_used || !pv.damage.is_empty()));
    volumes.extend(undescribed.map(|(pv, _)| without_group(pv)));
    volumes
}

/// `members` have the sequence number of their own metadata beside them.
fn warnings(metadata: &Metadata, members: &[(PhysicalVolume, Option<u64>)]) -> Vec<String> {
    let (mut warnings, mut seen) = (Vec::new(), HashSet::new());
    for (pv, seqno) in members {
        let mut warn = |what: String| {
            warnings.push(format!("{}: physical volume {} {what}", metadata.name, hyphenated(&pv.uuid)));
        };
        if !seen.insert(&pv.uuid) {
            warn("was given twice, and the older or the second is left out".to_owned());
            continue;
        }
        if let Some(old) = seqno.filter(|&seqno| seqno < metadata.seqno) {
            warn(format!("has version {old} of the metadata, and version {} is used", metadata.seqno));
        }
        for cause in &pv.damage {
            warn(format!("has a bad copy of the metadata, and another is used: {cause}"));
        }
    }
    warnings
}

fn without_group(pv: &PhysicalVolume) -> LogicalVolume {
    let uuid = hyphenated(&pv.uuid);
    let error = match pv.damage.first() {
        Some(cause) => damaged(format!(
            "physical volume {uuid} has no valid metadata ({cause}): give the other disks of its group too, \
             or find an older copy with `pvck --dump metadata_search DEVICE`"
        )),
        None => io::Error::other(format!(
            "physical volume {uuid} keeps no copy of its group's metadata: give the other disks of the group too"
        )),
    };
    let name = format!("lvm/{}", uuid.split('-').next().unwrap_or_default());
    let mut unknown = LogicalVolume::new(name, "lvm".to_owned(), 0, Err(error));
    unknown.uuid = uuid;
    unknown
}

/// A UUID as LVM prints it.
fn hyphenated(uuid: &str) -> String {
    let mut text = String::new();
    for (index, letter) in uuid.chars().enumerate() {
        text.extend(matches!(index, 6 | 10 | 14 | 18 | 22 | 26).then_some('-'));
        text.push(letter);
    }
    text
}
