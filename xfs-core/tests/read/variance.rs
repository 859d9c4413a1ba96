//! A released type that borrows can stand in for one with a shorter borrow. A private field could undo that.

use xfs_core::*;

macro_rules! covariant {
    ($($name:ident $(<$kind:ty>)?),*) => {$(
        const _: for<'short> fn($name<'static $(, $kind)?>, &'short ()) -> $name<'short $(, $kind)?> = |long, _| long;
    )*};
}

covariant!(BlockSet, Edit, Ag, Reader, DirEntries, Inode, WalkEntry, WalkTree, Xattrs, UsedBlocks, Pieces);
covariant!(Cursor<Rmap>, KeyRange<Rmap>, Overlapping<Rmap>, Scan<Rmap>);
