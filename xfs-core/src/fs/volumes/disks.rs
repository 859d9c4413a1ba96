//! From the files that the user gave to disks: each once, and a virtual disk as its guest sees it.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;

use crate::device::{
    Assembled, ByteRanges, Containers, Content, Device, identify, open_image, read_partition_table,
    size_of_device,
};
use crate::error::{Error, ErrorKind, Result};
use crate::hint::Hint;

/// An input as the caller gave it.
#[derive(Clone)]
pub(crate) enum Source {
    Path(PathBuf),
    Device(Arc<dyn Device>),
}

/// An input, opened.
#[derive(Clone)]
pub(crate) struct Input {
    pub name: Arc<str>,
    pub path: Option<PathBuf>,
    pub file: Arc<dyn Device>,
    /// What a rescue could not copy of a disk other than the image.
    pub unreadable: Arc<ByteRanges>,
}

impl Source {
    /// `name` stands in for the path that a device does not have.
    pub fn open(&self, name: &str) -> Result<Input> {
        let input = match self {
            Self::Device(device) => {
                Input { name: name.into(), path: None, file: device.clone(), unreadable: Arc::default() }
            }
            Self::Path(path) => Input {
                name: path.to_string_lossy().into(),
                path: Some(path.clone()),
                file: open_image(path)?,
                unreadable: Arc::default(),
            },
        };
        input.file.drop_cache();
        Ok(input)
    }
}

impl Input {
    /// The guest's disk, if the file is a virtual disk.
    pub fn guest(&self, containers: Option<&dyn Containers>, named: &[PathBuf]) -> Result<Option<Assembled>> {
        let Some(containers) = containers else { return Ok(None) };
        // A file that starts as a disk does is read as one, whatever its last sector looks like.
        let is_plain = match identify(&*self.file) {
            Some(Content::Xfs | Content::XfsRemains | Content::Metadump) => true,
            Some(Content::Foreign(_)) => false,
            None => read_partition_table(&*self.file).is_ok_and(|table| table.is_some()),
        };
        if is_plain || size_of_device(&*self.file)? == 0 {
            return Ok(None);
        }
        containers.virtual_disk(&self.file, self.path.as_deref(), named).map_err(|cause| self.refusal(cause))
    }

    pub fn refusal(&self, cause: std::io::Error) -> Error {
        let kind = match cause.kind() {
            std::io::ErrorKind::Unsupported => ErrorKind::Unsupported,
            std::io::ErrorKind::InvalidData => ErrorKind::Damaged,
            std::io::ErrorKind::InvalidInput => ErrorKind::InvalidInput,
            // Without an errno, these two are about a link that was not followed or leads nowhere.
            std::io::ErrorKind::PermissionDenied | std::io::ErrorKind::NotFound
                if cause.raw_os_error().is_none() =>
            {
                return Error::io(&self.name, cause).with_hint(Hint::LinkedFile);
            }
            _ => return Error::io(&self.name, cause),
        };
        Error::new(kind, format_args!("{}: {cause}", self.name))
    }
}

/// The inputs that are disks of their own, each with its guest's disk if it is virtual. The first always is.
///
/// One that repeats another, or is its backing or extent file, is left out.
pub(super) fn distinct_disks(
    inputs: Vec<Input>,
    containers: Option<&dyn Containers>,
) -> Result<Vec<(Input, Option<Assembled>)>> {
    let named = paths_of(&inputs[1..]);
    let guests: Vec<_> = inputs.iter().map(|input| input.guest(containers, &named)).collect();
    let mut linked = Vec::new();
    for (input, guest) in inputs.iter().zip(&guests) {
        if let Ok(Some(Assembled { device: Ok(device), .. })) = guest {
            linked.extend(
                files_below(&**device).into_iter().filter(|&file| Some(file) != identity(&*input.file)),
            );
        }
    }
    let (mut seen, mut disks) = (Vec::new(), Vec::new());
    for (input, guest) in inputs.into_iter().zip(guests) {
        let file = identity(&*input.file);
        if disks.is_empty() || !file.is_some_and(|file| seen.contains(&file) || linked.contains(&file)) {
            seen.extend(file);
            disks.push((input, guest?));
        } else if input.unreadable.bytes() > 0 {
            let message = format_args!("{} has a map of its own, but is no further disk", input.name);
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
    }
    Ok(disks)
}

pub(crate) fn paths_of(inputs: &[Input]) -> Vec<PathBuf> {
    inputs.iter().filter_map(|input| input.path.clone()).collect()
}

fn identity(device: &dyn Device) -> Option<(u64, u64)> {
    device.as_file()?.metadata().ok().map(|file| (file.dev(), file.ino()))
}

fn files_below(device: &dyn Device) -> Vec<(u64, u64)> {
    let members = device.as_layer().map_or(&[][..], |layer| layer.members());
    members.iter().flat_map(|member| files_below(&**member)).chain(identity(device)).collect()
}
