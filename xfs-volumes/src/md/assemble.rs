//! Assembling arrays: deciding which member fills each slot, and warning about the others.
//!
//! The superblock with the highest event count describes the array. A member fills a slot if that superblock
//! and its own give it the same one, and it is at most one event behind, as a crash in mid-update leaves it.

use std::cmp::Reverse;
use std::io;
use std::sync::Arc;

use xfs_core::Device;

use super::Array;
use super::device::{ArrayDevice, MemberUse};
use super::layout::{LINEAR, Layout, level_name};
use super::member::{DeviceRole, Member, Superblock};
use super::place::{Content, left_to_the_kernel};
use super::slot::{Slot, Source};
use crate::problem::at;

/// Makes one array for each UUID among `members`, in the order in which they first appear.
///
/// An array's [`Layer::members`](xfs_core::Layer::members) are all of its given members, in the given
/// order, also those that are spare or out of date.
pub fn assemble(members: Vec<Member>) -> Vec<Array> {
    let mut arrays: Vec<Vec<Member>> = Vec::new();
    for member in members {
        match arrays.iter_mut().find(|array| array[0].superblock.uuid == member.superblock.uuid) {
            Some(array) => array.push(member),
            None => arrays.push(vec![member]),
        }
    }
    arrays.iter().map(|members| assemble_one(members)).collect()
}

fn assemble_one(members: &[Member]) -> Array {
    // The newest first. Of two members for one slot, the one that is further rebuilt is the better.
    let mut order: Vec<usize> = (0..members.len()).collect();
    order.sort_by_key(|&index| {
        let superblock = &members[index].superblock;
        Reverse((
            superblock.events,
            matches!(superblock.own_role(), DeviceRole::Slot(_)),
            superblock.recovered,
        ))
    });
    let newest = &members[order[0]].superblock;
    let name = format!("md/{}", newest.name);

    let mut notes = Vec::new();
    let filled = fill_slots(members, &order, &mut notes);
    let (mut size, mut incomplete) = (0, None);
    let device = build(&name, members, newest, &filled).map(|device| {
        size = device.layout.size();
        incomplete = assess(&device, members, newest, &mut notes).map(|missing| format!("{name} {missing}"));
        Arc::new(device) as Arc<dyn Device>
    });
    let device = device.map_err(|cause| at(format_args!("{name} cannot be read"), &cause));
    let mut array = Array::new(name, level_name(newest.shape.level), size, device);
    array.uuid = newest.uuid.clone();
    array.warnings = notes.iter().map(|note| format!("{}: {note}", array.name)).collect();
    array.incomplete = incomplete;
    array.exclusive = !matches!(newest.shape.level, 4..=6);
    array
}

/// The index of the member for each slot. `order` starts with the newest member.
fn fill_slots(members: &[Member], order: &[usize], notes: &mut Vec<String>) -> Vec<Option<usize>> {
    let newest = &members[order[0]].superblock;
    let mut filled: Vec<Option<usize>> = vec![None; newest.shape.slots];
    for &index in order {
        let own = &members[index].superblock;
        let DeviceRole::Slot(slot) = own.own_role() else { continue };
        let current = newest.role_of(own.number) == DeviceRole::Slot(slot) && newest.events - own.events <= 1;
        let counts = format!("its event count is {}, and the array's {}", own.events, newest.events);
        let missed_newest = matches!(newest.own_role(), DeviceRole::Slot(_))
            && !own.device_roles.contains(&newest.own_role());
        let why = if !current && missed_newest {
            format!("it has run apart from the others, and may hold changes that they lack ({counts})")
        } else if !current {
            format!("it is stale ({counts})")
        } else if own.shape != newest.shape || slot >= filled.len() {
            "its superblock describes another layout".to_owned()
        } else {
            match filled[slot].map(|other| &members[other].superblock) {
                Some(other) if other.number == own.number => {
                    "it was given twice, and this is the second".to_owned()
                }
                // A member and its replacement.
                Some(other) if other.recovered >= own.recovered => continue,
                _ => {
                    filled[slot] = Some(index);
                    continue;
                }
            }
        };
        notes.push(format!("member {slot} is left out: {why}"));
    }
    filled
}

fn build(
    name: &str,
    members: &[Member],
    newest: &Superblock,
    filled: &[Option<usize>],
) -> io::Result<ArrayDevice> {
    let active = || filled.iter().flatten().map(|&index| &members[index].superblock).chain([newest]);
    if let Some(obstacle) = active().find_map(|superblock| superblock.obstacle) {
        return Err(left_to_the_kernel(obstacle));
    }
    let room = |index: usize| members[index].superblock.data.end - members[index].superblock.data.start;
    let sizes: Vec<_> = filled.iter().map(|index| index.map(room)).collect();

    let uses = members.iter().enumerate().map(|(index, member)| {
        let slot = filled.iter().position(|&other| other == Some(index));
        let metadata = match newest.role_of(member.superblock.number) {
            _ if slot.is_some() => member.superblock.metadata.clone(),
            DeviceRole::Journal => 0..member.device_size,
            _ => 0..0,
        };
        MemberUse { slot, metadata }
    });
    let source = |index: usize| Source::new(index, &members[index]);
    Ok(ArrayDevice {
        name: name.to_owned(),
        layout: Layout::new(newest.shape, newest.used, &sizes)?,
        slots: filled
            .iter()
            .enumerate()
            .map(|(number, index)| Slot { number, source: index.map(source) })
            .collect(),
        members: members.iter().map(|member| Arc::clone(&member.device)).collect(),
        uses: uses.collect(),
        in_sync: newest.in_sync,
    })
}

/// Notes what weakens the array. Returns what it lacks, if that makes parts of it unreadable.
fn assess(
    array: &ArrayDevice,
    members: &[Member],
    newest: &Superblock,
    notes: &mut Vec<String>,
) -> Option<String> {
    let (mut missing, mut whole) = (Vec::new(), Vec::new());
    for Slot { number, source } in &array.slots {
        let Some(source) = source else {
            missing.push(number.to_string());
            whole.push(false);
            continue;
        };
        let superblock = &members[source.member].superblock;
        let is_short = !matches!(array.layout.content(*number, source.end).0, Content::Unused);
        whole.push(!is_short);
        if is_short {
            let state =
                if source.end == superblock.recovered { "is still being rebuilt" } else { "is truncated" };
            notes.push(format!("member {number} {state}: only {} bytes of its data are used", source.end));
        }
        if !superblock.bad_blocks.is_empty() {
            notes.push(format!("member {number} has a list of bad blocks, which are not read"));
        }
    }

    if newest.in_sync < newest.used {
        let doubt = match array.layout {
            Layout::Zones(_) => None,
            Layout::Parity(_) if newest.has_journal => {
                Some("its journal is not replayed, so the last writes may be missing, and the parity wrong")
            }
            Layout::Parity(_) => Some("whatever has to be rebuilt from its parity may be wrong"),
            _ => Some("its copies may differ, and the first that can be read is used"),
        };
        notes
            .extend(doubt.map(|doubt| {
                format!("it is in use, was not stopped cleanly or is not yet in sync: {doubt}")
            }));
    }

    let plural = if missing.len() == 1 { "" } else { "s" };
    let lacks =
        format!("lacks member{plural} {} of its {} (counted from 0)", missing.join(", "), whole.len());
    match (array.layout.survives(&whole), missing.is_empty()) {
        (true, true) => None,
        (true, false) => {
            notes.push(format!("it is degraded: it {lacks}"));
            None
        }
        (false, true) => Some("has only a part of some members".to_owned()),
        (false, false) => Some(match newest.shape.level {
            LINEAR => format!("{lacks}, and is read only up to there"),
            0 => format!("{lacks}; all are taken to be of one size"),
            _ => lacks,
        }),
    }
}
