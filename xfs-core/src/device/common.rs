//! What two devices have in common below them, so that it need not be read to be known equal.
//!
//! Two thin snapshots share chunks of their pool, and a qcow2 overlay shares clusters with its backing
//! file. Both devices are followed down through their layers to files. Bytes that arrive at the same place
//! of the same file are the same bytes. Whatever cannot be followed counts as not shared.

use std::ops::Range;
use std::sync::Arc;

use super::layer::Stored;
use super::ranges::ByteRanges;
use super::source::Device;
use super::storage::Storage;

/// Two devices that lie, at least in part, on the same files.
pub(crate) struct CommonStorage([Node; 2]);

/// A device and all below it, with the files identified once instead of in every query.
struct Node {
    device: Arc<dyn Device>,
    /// The same number on both sides for the same file.
    file: Option<usize>,
    members: Vec<Node>,
}

/// Some of the bytes that were asked about, counted from the first of them, and where they end up.
struct Piece {
    bytes: Range<u64>,
    place: Place,
}

/// Equal for two pieces if the bytes that both cover are stored together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    file: usize,
    /// Where the compressed cluster starts that holds them, if one does.
    cluster: Option<u64>,
    /// A byte's offset in the file or the cluster, less its number in `bytes`. It wraps.
    shift: u64,
}

impl CommonStorage {
    /// `None` if no file lies below both.
    pub fn of(devices: [&Arc<dyn Device>; 2]) -> Option<Self> {
        let mut files = Vec::new();
        let first = Node::new(devices[0], &mut files);
        let below_first = files.len();
        let second = Node::new(devices[1], &mut files);
        second.has_file_below(below_first).then_some(Self([first, second]))
    }

    /// Of the `len` bytes at `starts[0]` of one device and `starts[1]` of the other, those that are not
    /// stored together. They count from those starts.
    pub fn unshared(&self, starts: [u64; 2], len: u64) -> ByteRanges {
        let [ours, theirs] = [0, 1].map(|side| {
            let mut pieces = Vec::new();
            self.0[side].follow(starts[side], 0..len, &mut pieces);
            pieces.sort_unstable_by_key(|piece| (piece.place, piece.bytes.start));
            pieces
        });
        let (mut ours, mut theirs, mut shared) = (&ours[..], &theirs[..], Vec::new());
        while let ([a, our_rest @ ..], [b, their_rest @ ..]) = (ours, theirs) {
            if a.place == b.place {
                shared.push(a.bytes.start.max(b.bytes.start)..a.bytes.end.min(b.bytes.end));
            }
            if (a.place, a.bytes.end) <= (b.place, b.bytes.end) {
                ours = our_rest
            } else {
                theirs = their_rest
            }
        }
        ByteRanges::from_iter(Some(0..len)).without(&shared.into_iter().collect())
    }
}

impl Node {
    fn new(device: &Arc<dyn Device>, files: &mut Vec<Storage>) -> Self {
        let storage = device.as_file().and_then(|file| file.metadata().ok()).map(|file| Storage::of(&file));
        let file = storage.map(|storage| {
            files.iter().position(|&known| known == storage).unwrap_or_else(|| {
                files.push(storage);
                files.len() - 1
            })
        });
        let members = device.as_layer().map_or(&[][..], |layer| layer.members());
        let members = members.iter().map(|member| Self::new(member, files)).collect();
        Self { device: device.clone(), file, members }
    }

    fn has_file_below(&self, number: usize) -> bool {
        self.file.is_some_and(|file| file < number)
            || self.members.iter().any(|member| member.has_file_below(number))
    }

    /// Adds the pieces of `bytes`, the first of which lies at `offset` of this device.
    fn follow(&self, offset: u64, bytes: Range<u64>, pieces: &mut Vec<Piece>) {
        if let Some(file) = self.file {
            let place = Place { file, cluster: None, shift: offset.wrapping_sub(bytes.start) };
            return pieces.push(Piece { bytes, place });
        }
        let Some(layer) = self.device.as_layer() else { return };
        let asked = offset..offset.saturating_add(bytes.end - bytes.start);
        // After a failure the rest is read, and the read tells what is wrong.
        let _ = layer.map_stored(asked, &mut |own, stored| {
            let part = bytes.start + (own.start - offset)..bytes.start + (own.end - offset);
            match stored {
                Stored::Plain { member, offset } => self.members[member].follow(offset, part, pieces),
                Stored::Compressed { member, offset, skip } => {
                    let shift = skip.wrapping_sub(part.start);
                    let place = |file| Place { file, cluster: Some(offset), shift };
                    pieces.extend(
                        self.members[member].file.map(|file| Piece { bytes: part, place: place(file) }),
                    );
                }
            }
        });
    }
}
