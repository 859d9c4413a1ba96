//! The core's hints in the header's words. The Python package respells the constants among them.

use std::fmt::Display;

use xfs_core::Hint;

/// `message`, followed by the option or flag that `hint` stands for.
pub(crate) fn hinted(message: impl Display, hint: Option<&Hint>) -> String {
    let advice = match hint {
        Some(Hint::OtherDisks) => "; give the other disks in `other_disks`",
        Some(Hint::LinkedFile) => {
            " (give that file in `other_disks`, or allow any with `XFSLENS_OPEN_FOLLOW_ANYWHERE`)"
        }
        Some(Hint::ChoosePartition) => "; choose one with `partition`",
        Some(Hint::ChooseVolume) => "; choose one with `volume`",
        Some(Hint::Partition(number)) => &format!(": try `partition={number}`"),
        Some(Hint::Offset { volume, byte }) => {
            let volume = volume.as_ref().map_or(String::new(), |name| format!("volume={name:?}, "));
            // An `offset` of 0 alone means that none is given.
            let offset = if *byte == 0 { "XFSLENS_OPEN_AT_OFFSET" } else { &format!("offset={byte}") };
            &format!(": try `{volume}{offset}`")
        }
        Some(Hint::Scan) => "; `xfslens_volumes()` with `XFSLENS_VOLUMES_SCAN` searches the whole disk",
        Some(Hint::AsRtdev) => ": give it as `rtdev`, beside the data device",
        Some(Hint::AsLogdev) => ": give it as `logdev`, beside the data device",
        Some(Hint::Replace) => " (`XFSLENS_OUTPUT_REPLACE` replaces it)",
        Some(Hint::Recover) => "; `xfslens_recover()` on the input believes the trees instead",
        _ => "",
    };
    format!("{message}{advice}")
}
