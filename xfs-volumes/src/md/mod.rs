//! Linux MD RAID: superblocks and arrays.
