//! MD RAID and LVM, on stacks that the real tools made: see `scripts/make-raid-testdata`.

mod forge;
mod forged_lvm;
mod forged_md;
mod lvm;
mod md;
mod oracle;
mod stack;
