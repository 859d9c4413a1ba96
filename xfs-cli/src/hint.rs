//! The library's hints in the command's words: which option gets past an error or a warning.

use std::fmt::Display;

use xfs_core::Hint;

/// `message`, followed by the option that `hint` stands for.
pub fn hinted(message: impl Display, hint: Option<&Hint>) -> String {
    let advice = match hint {
        Some(Hint::OtherDisks) => "; give the other disks with --with",
        Some(Hint::LinkedFile) => " (give that file with --with, or allow any with --follow-anywhere)",
        Some(Hint::ChoosePartition) => "; choose one with --partition",
        Some(Hint::ChooseVolume) => "; choose one with --volume",
        Some(Hint::Partition(number)) => &format!(": try --partition {number}"),
        Some(Hint::Offset { volume: None, byte }) => &format!(": try --offset {byte}"),
        Some(Hint::Offset { volume: Some(name), byte }) => &format!(": try --volume {name} --offset {byte}"),
        Some(Hint::Scan) => "; `xfslens volumes --scan IMAGE` searches the whole disk",
        Some(Hint::AsRtdev) => ": give it as --rtdev, beside the data device",
        Some(Hint::AsLogdev) => ": give it as --logdev, beside the data device",
        Some(Hint::Replace) => " (--force replaces it)",
        Some(Hint::Recover) => "; `recover` on IMAGE believes the trees instead",
        _ => "",
    };
    format!("{message}{advice}")
}
