//! What losing some bytes of the image means: as text for people, or as a row for each hit.

use xfs_core::{ByteRanges, Hit, HitKind, Ino, LostNames, Names, Owner};

use super::escape;
use super::sink::Output;
use super::text::human_size;
use super::value::Value;
use crate::failure::Result;

/// A row for each hit. `directories` is in order of inode numbers.
pub fn summary_rows<'a>(
    out: &mut Output,
    volume: Option<&str>,
    hits: &[Hit],
    directories: &[LostNames],
    names_of: impl Fn(Ino) -> Option<&'a Names>,
) -> Result {
    hits.iter().try_for_each(|hit| {
        let ino = hit.owner.and_then(Owner::ino);
        let (names, entries) = (ino.and_then(&names_of), lost_with(hit, directories));
        out.row(&[
            ("volume", Value::or_absent(volume)),
            ("kind", hit.kind.name().into()),
            ("owner", Value::or_absent(hit.owner)),
            ("ino", Value::or_absent(ino)),
            ("offset", hit.offset.into()),
            ("len", hit.len.into()),
            ("redundant", Value::or_absent(hit.redundant.then_some(true))),
            ("names", Value::or_absent(entries.map(|entries| entries.count))),
            ("names_exact", Value::or_absent(entries.map(|entries| entries.exact))),
            ("label", Value::or_absent(names.and_then(|names| names.label).map(|label| label.name()))),
            ("paths", Value::or_absent(names.map(|names| Value::paths(&names.paths)))),
        ])
    })
}

/// The entries that go with `hit`, if it is a directory's inode.
fn lost_with<'a>(hit: &Hit, directories: &'a [LostNames]) -> Option<&'a LostNames> {
    let ino = hit.owner?.ino().filter(|_| hit.kind == HitKind::Inode)?;
    directories.binary_search_by_key(&ino, |names| names.ino).ok().map(|index| &directories[index])
}

/// Prints damaged files, then metadata, then the bytes that hurt nobody or whose owner is unknown.
pub fn summarize<'a>(
    out: &mut Output,
    (heading, device): (&str, &str),
    lost: &ByteRanges,
    hits: &[Hit],
    directories: &[LostNames],
    names_of: impl Fn(Ino) -> Option<&'a Names>,
) -> Result {
    let in_files: Vec<Hit> = hits.iter().copied().filter(is_damage_to_file).collect();
    let files: Vec<&[Hit]> = in_files.chunk_by(|a, b| a.owner == b.owner).collect();
    let title = |owner: Option<Owner>| match owner.and_then(Owner::ino) {
        Some(ino) => file_title(ino, names_of(ino)),
        None => owner.map_or("", structure_name).to_owned(),
    };
    out.line(format_args!("Summary of the {} {heading}", amount(lost.bytes())))?;

    out.line("")?;
    out.line(format_args!("Damaged files: {}", files.len()))?;
    for file in files {
        out.line(format_args!("  {}", title(file[0].owner)))?;
        for hit in file {
            let place = if hit.kind == HitKind::Data { "file" } else { device };
            let spared = if hit.redundant { ", which a mirror or parity still has" } else { "" };
            out.line(format_args!("    {}: {} of the {place}{spared}", hit.kind.name(), bytes(hit)))?;
        }
        if let Some(names) = file.iter().find_map(|hit| lost_with(hit, directories)) {
            let about = if names.exact { "" } else { "about " };
            let go = if names.count == 1 { "name goes" } else { "names go" };
            out.line(format_args!("    it is a directory: {about}{} {go} with it", names.count))?;
        }
    }

    let of_kind = |kind: HitKind| hits.iter().filter(move |hit| hit.kind == kind);
    // Files can share unused bytes, which must not count twice.
    let total =
        |kind| of_kind(kind).map(|hit| hit.offset..hit.offset + hit.len).collect::<ByteRanges>().bytes();
    for (kind, heading, always, listed) in [
        (HitKind::Metadata, "Metadata that was hit", true, true),
        (HitKind::Free, "Only free space", true, false),
        (HitKind::Unused, "Held by files but unwritten or past their ends", false, false),
        (HitKind::Unknown, "Owner unknown", false, true),
        (HitKind::Outside, "Outside the filesystem", false, true),
        (HitKind::Parity, "Parity of the array", false, true),
        (HitKind::VolumeMetadata, "Metadata of the array or the volume group", false, true),
        (HitKind::OtherVolume, "In other volumes", false, true),
        (HitKind::Spare, "Unallocated, spare or stale", false, true),
    ] {
        let total = total(kind);
        if always || total > 0 {
            out.line(format_args!("{heading}: {}", amount(total)))?;
        }
        for hit in of_kind(kind).filter(|_| listed) {
            let colon = if hit.owner.is_some() { ": " } else { "" };
            out.line(format_args!("  {}{colon}{} of the {device}", title(hit.owner), bytes(hit)))?;
        }
    }
    Ok(())
}

fn is_damage_to_file(hit: &Hit) -> bool {
    hit.owner.and_then(Owner::ino).is_some() && !matches!(hit.kind, HitKind::Unused | HitKind::Metadata)
}

fn file_title(ino: Ino, names: Option<&Names>) -> String {
    let mut title = Vec::new();
    for (index, path) in names.iter().flat_map(|names| &names.paths).enumerate() {
        title.extend(if index > 0 { ", " } else { "" }.bytes());
        escape::name(&mut title, path);
    }
    title.extend(names.and_then(|names| names.label).map_or("", |label| label.name()).bytes());
    match String::from_utf8_lossy(&title) {
        title if title.is_empty() => format!("inode {ino}"),
        title => format!("{title} (inode {ino})"),
    }
}

fn structure_name(owner: Owner) -> &'static str {
    match owner {
        Owner::Fs => "superblock and AG headers",
        Owner::Ag => "free-space and rmap trees",
        Owner::Inobt => "inode trees",
        Owner::Refc => "refcount tree",
        Owner::Cow => "unfinished copy on write",
        other => other.name().unwrap_or("inode"),
    }
}

fn bytes(hit: &Hit) -> String {
    format!("bytes {}-{}", hit.offset, hit.offset + hit.len - 1)
}

fn amount(bytes: u64) -> String {
    match bytes {
        1 => "1 byte".into(),
        0..1024 => format!("{bytes} bytes"),
        _ => format!("{bytes} bytes ({})", human_size(bytes)),
    }
}
