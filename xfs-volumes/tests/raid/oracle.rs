//! Holding a volume to what the kernel read, and its maps to the numbers that its sectors spell.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use xfs_core::{Assembled, Device, Role, Stored};

use crate::stack::{Stack, load};

pub static MD: LazyLock<Vec<Stack>> = LazyLock::new(|| load("md", xfs_testkit::temp_dir().path()));
pub static LVM: LazyLock<Vec<Stack>> = LazyLock::new(|| load("lvm", xfs_testkit::temp_dir().path()));

pub fn named<'a>(stacks: &'a [Stack], name: &str) -> &'a Stack {
    stacks.iter().find(|stack| stack.name == name).unwrap()
}

pub fn read(device: &dyn Device, offset: u64, len: u64) -> std::io::Result<Vec<u8>> {
    let mut bytes = vec![0xee; len as usize];
    device.read_exact_at(&mut bytes, offset).map(|()| bytes)
}

/// The whole of `volume`, which must be what the kernel read as `name`.
#[track_caller]
pub fn read_as_kernel(stack: &Stack, name: &str, volume: &Assembled) -> Vec<u8> {
    let device = volume.device.as_ref().unwrap_or_else(|error| panic!("{}: {error}", stack.name));
    let bytes = read(device, 0, volume.size).unwrap_or_else(|error| panic!("{}: {error}", stack.name));
    let line = format!("{name} {} {}", device.size().unwrap(), xfs_testkit::sha256(&bytes));
    assert!(stack.truth.lines().any(|truth| truth == line), "{}: {line}, not {}", stack.name, stack.truth);
    bytes
}

/// Reads from several threads, which start and end anywhere, give the right part of `whole`.
pub fn check_odd_reads(device: &dyn Device, whole: &[u8]) {
    let reader = |label| {
        let mut rng = xfs_testkit::rng(label);
        for _ in 0..25 {
            let start = rng.usize(..whole.len());
            let end = whole.len().min(start + rng.usize(..200_000));
            let bytes = read(device, start as u64, (end - start) as u64).unwrap();
            assert!(bytes == whole[start..end], "{start}..{end}");
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| reader("one"));
        reader("other");
    });
}

/// The role of each sector, by member and offset.
pub type Roles = BTreeMap<(usize, u64), Role>;

fn add(roles: &mut Roles, segment: &xfs_core::Segment) {
    for at in segment.bytes.clone().step_by(512) {
        let mut role = segment.role.clone();
        if let Role::Data { offset, .. } = &mut role {
            *offset += at - segment.bytes.start;
        }
        let before = roles.insert((segment.member, at), role);
        // Each chunk of a stripe names the same parity.
        assert!(matches!(before, None | Some(Role::Parity)), "{segment:?} is reported twice");
    }
}

/// What `map_up` says of every sector of every member, checked against the sectors and against `map_down`.
pub fn checked_roles(device: &dyn Device, whole: &[u8]) -> Roles {
    check_stored(device, whole);
    let layer = device.as_layer().unwrap();
    let (mut up, mut down, mut sectors) = (Roles::new(), Roles::new(), 0);
    for (index, member) in layer.members().iter().enumerate() {
        sectors += member.size().unwrap() / 512;
        layer.map_up(index, 0..member.size().unwrap(), &mut |segment| add(&mut up, &segment)).unwrap();
    }
    assert_eq!(up.len() as u64, sectors);
    for (&(member, at), role) in &up {
        if let Role::Data { offset, .. } = *role {
            let sector = read(&layer.members()[member], at, 512).unwrap();
            assert!(
                sector == whole[offset as usize..][..512],
                "byte {at} of member {member} is not {offset}"
            );
        }
    }
    layer.map_down(0..u64::MAX, &mut |segment| add(&mut down, &segment)).unwrap();
    let in_use = up.iter().filter(|(_, role)| matches!(role, Role::Data { .. } | Role::Parity));
    assert!(in_use.eq(&down), "{}: the maps differ", layer.name());
    up
}

/// No byte is said to be read from two places, and each place holds what the kernel reads.
fn check_stored(device: &dyn Device, whole: &[u8]) {
    let (layer, mut reached) = (device.as_layer().unwrap(), 0);
    let mut pieces = Vec::new();
    layer.map_stored(0..whole.len() as u64, &mut |bytes, stored| pieces.push((bytes, stored))).unwrap();
    pieces.sort_by_key(|(bytes, _)| bytes.start);
    for (bytes, stored) in pieces {
        let Stored::Plain { member, offset } = stored else { panic!("{stored:?}") };
        assert!(std::mem::replace(&mut reached, bytes.end) <= bytes.start, "{bytes:?} is named twice");
        let held = read(&*layer.members()[member], offset, bytes.end - bytes.start).unwrap();
        assert!(held == whole[bytes.start as usize..bytes.end as usize], "{bytes:?}");
    }
}

pub fn count(roles: &Roles, wanted: impl Fn(&Role) -> bool) -> u64 {
    roles.values().filter(|role| wanted(role)).count() as u64 * 512
}

#[track_caller]
pub fn assert_says(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "{text:?} does not say {part:?}");
}

/// Why `volume` has no device.
#[track_caller]
pub fn refusal(volume: &Assembled) -> String {
    volume.device.as_ref().err().unwrap_or_else(|| panic!("{volume:?} is accepted")).to_string()
}
