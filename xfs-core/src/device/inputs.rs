//! Finding the files and block devices that the inputs lie on, so that `output.rs` never replaces one.
//!
//! Most devices lead down to files, through [`Layer`](super::Layer)s and the kernel's own stacks. One that
//! does not, such as a caller's reader, is *opaque*. A file is taken to lie under an opaque device if this
//! process has it open or mapped, or if it holds the same bytes.

use std::fs::{self, File, Metadata};
use std::ops::Range;

use super::partition::read_partition_table;
use super::source::Device;
use super::storage::Storage;
use super::window::Window;

/// Two images that agree this far are taken for one. An edited copy differs within its first AG's headers.
const MAX_COMPARED: u64 = 256 << 20;

/// Everything at the bottom of the devices that are being read.
#[derive(Default)]
pub(crate) struct Inputs<'a> {
    pub(super) files: Vec<&'a File>,
    /// The devices that are neither files nor made of others.
    pub(super) opaque: Vec<&'a dyn Device>,
    /// The files and all below them.
    pub(super) storage: Vec<Storage>,
    /// Block devices, such as nbd, that may be served from a file which sysfs does not name.
    served: Vec<&'a File>,
}

impl<'a> Inputs<'a> {
    pub fn of(devices: impl IntoIterator<Item = &'a dyn Device>) -> Self {
        let (files, opaque) = ends_of(devices);
        let mut inputs = Self { opaque, ..Self::default() };
        for file in files {
            let below =
                file.metadata().map_or(Vec::new(), |metadata| Storage::of(&metadata).with_all_below());
            let is_device = matches!(below.first(), Some(Storage::Block(_)));
            if is_device && below.iter().any(|storage| storage.hides_its_source()) {
                inputs.served.push(file);
            }
            inputs.storage.extend(below);
            inputs.files.push(file);
        }
        inputs
    }

    /// Whether an input lies on this file or device.
    pub fn holds(&self, file: &Metadata) -> bool {
        let storage = Storage::of(file);
        // An empty file holds no image, and callers do keep their temporary files open.
        self.storage.contains(&storage)
            || !self.opaque.is_empty() && file.len() > 0 && is_in_use_here(storage)
    }

    /// Whether `file`, or one of its partitions, has the contents of an input that leads to no file.
    pub fn has_contents_of(&self, file: &File) -> bool {
        let mut unknown =
            self.opaque.iter().copied().chain(self.served.iter().map(|&file| file as _)).peekable();
        if unknown.peek().is_none() {
            return false;
        }
        let partitions =
            read_partition_table(file).ok().flatten().map_or(Vec::new(), |table| table.partitions);
        let starts: Vec<u64> =
            [0].into_iter().chain(partitions.iter().map(|each| each.bytes.start)).collect();
        let is_at = |input: &dyn Device, start: u64| {
            let (part, size) = (Window::new(file, start..u64::MAX), input.size().unwrap_or(0));
            let fits = size > 0 && part.size().is_ok_and(|room| room >= size);
            fits && !differ(input, &part, 0..size.min(MAX_COMPARED), || input.drop_cache())
        };
        unknown.any(|input| starts.iter().any(|&start| is_at(input, start)))
    }
}

/// The files, and the opaque devices, that `devices` are made of.
pub(super) fn ends_of<'a>(
    devices: impl IntoIterator<Item = &'a dyn Device>,
) -> (Vec<&'a File>, Vec<&'a dyn Device>) {
    let (mut files, mut opaque) = (Vec::new(), Vec::new());
    let mut waiting: Vec<&dyn Device> = devices.into_iter().collect();
    while let Some(device) = waiting.pop() {
        match (device.as_file(), device.as_layer()) {
            (None, None) => opaque.push(device),
            (file, layer) => {
                files.extend(file);
                waiting.extend(layer.into_iter().flat_map(|layer| layer.members()).map(|member| &**member));
            }
        }
    }
    (files, opaque)
}

/// Whether two devices surely differ in `bytes`, though `theirs` may be written to meanwhile.
///
/// A difference counts only if `theirs` held the same before and after a fresh read of `ours`.
/// `forget` drops the caches of both. What cannot be read proves nothing.
pub(super) fn differ(ours: &dyn Device, theirs: &dyn Device, bytes: Range<u64>, forget: impl Fn()) -> bool {
    const CHUNK: u64 = 1 << 20;
    bytes.clone().step_by(CHUNK as usize).any(|start| {
        let read = |device: &dyn Device| {
            let mut chunk = vec![0; (bytes.end - start).min(CHUNK) as usize];
            device.read_exact_at(&mut chunk, start).ok().map(|()| chunk)
        };
        let Some(before) = read(theirs) else { return false };
        let is_other = || read(ours).is_some_and(|chunk| chunk != before);
        is_other() && {
            forget();
            is_other() && read(theirs).is_some_and(|after| after == before)
        }
    })
}

/// Whether this process has `storage`, or a device on top of it, open or mapped.
fn is_in_use_here(storage: Storage) -> bool {
    let descriptors = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let is_on_it = |open: Metadata| match Storage::of(&open) {
        device @ Storage::Block(_) => device.with_all_below().contains(&storage),
        file => file == storage,
    };
    let maps = fs::read("/proc/self/maps").unwrap_or_default();
    let maps = String::from_utf8_lossy(&maps);
    let mapped = maps.lines().filter_map(|line| fs::metadata(&line[line.find('/')?..]).ok());
    descriptors.filter_map(|entry| fs::metadata(entry.path()).ok()).chain(mapped).any(is_on_it)
}
