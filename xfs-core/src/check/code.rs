//! The kinds of finding. `docs/check.md` lists the same, and a test keeps the two in step.

/// Whether a [`Finding`](crate::Finding) calls for a repair.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Severity {
    /// The metadata contradicts the format or itself.
    Damage,
    /// It is worth knowing, and says nothing against the filesystem.
    Notice,
}

impl Severity {
    /// The word that `xfslens check` prints.
    pub fn name(self) -> &'static str {
        match self {
            Self::Damage => "damage",
            Self::Notice => "notice",
        }
    }
}

macro_rules! codes {
    ($($severity:ident { $($variant:ident $name:literal $meaning:literal,)* })*) => {
        /// What a [`Finding`](crate::Finding) is about. A code keeps its name, meaning and severity for good.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum Code {
            $($(#[doc = $meaning] $variant,)*)*
        }

        impl Code {
            /// Every code, in the order of a report: likely causes before likely consequences.
            pub const ALL: &[Self] = &[$($(Self::$variant,)*)*];

            /// The name that `xfslens check` prints, such as `cross-link`.
            pub fn name(self) -> &'static str {
                match self {
                    $($(Self::$variant => $name,)*)*
                }
            }

            /// The severity of every finding with this code.
            pub fn severity(self) -> Severity {
                match self {
                    $($(Self::$variant => Severity::$severity,)*)*
                }
            }

            /// A sentence that explains it.
            pub fn meaning(self) -> &'static str {
                match self {
                    $($(Self::$variant => $meaning,)*)*
                }
            }
        }
    };
}

codes! {
    Damage {
        Truncated "truncated" "The image ends before the filesystem does.",
        NeedsRepair "needs-repair" "The superblock says that a repair or an upgrade was interrupted.",
        Checksum "checksum" "A block or an inode does not match its checksum.",
        BadSuperblock "bad-superblock" "A superblock has an impossible field, or names the wrong inode.",
        SuperblockCopy "superblock-copy" "The superblocks differ in geometry or features.",
        StrayField "stray-field" "A superblock has a value where the format requires none, though nothing reads it.",
        BadLog "bad-log" "The log has no head, or belongs to another filesystem.",
        BadAgHeader "bad-ag-header" "An AGF, AGI or AGFL has an impossible field.",
        BadTreeBlock "bad-tree-block" "A block of a group's tree has a wrong header, level, record, order or key.",
        BadInode "bad-inode" "An inode has an impossible field.",
        BadExtentMap "bad-extent-map" "A fork's list or tree of extents is malformed, or differs from its count.",
        BadDirectory "bad-directory" "A directory's entries or blocks are malformed.",
        BadAttribute "bad-attribute" "An inode's extended attributes are malformed.",
        BadSymlink "bad-symlink" "A symlink's target is malformed.",
        BadQuota "bad-quota" "A record of a quota file is malformed, or the file has a size.",
        BadRealtimeFile "bad-realtime-file" "A realtime bitmap or summary is malformed, or a realtime group's file is not what its name says.",
        Sibling "sibling" "A sibling pointer does not name the neighbouring block of its level.",
        Underfull "underfull" "A block of a tree has too few entries.",
        Unmerged "unmerged" "Two records of a tree touch and should be one.",
        FreeTreesDiffer "free-trees-differ" "The two free-space trees hold different extents.",
        InodeTreesDiffer "inode-trees-differ" "The free-inode tree differs from the inode tree.",
        InodeState "inode-state" "An inode is in use and the inode tree has it free, or the reverse.",
        CrossLink "cross-link" "Blocks have two owners that may not share them.",
        FreeAndOwned "free-and-owned" "Blocks are both free and in use.",
        RmapMissing "rmap-missing" "The rmap tree lacks a mapping that an inode or an AG structure has.",
        RmapExtra "rmap-extra" "The rmap tree has a mapping that its owner does not.",
        Refcount "refcount" "The refcount tree differs from the number of mappings of some blocks.",
        ReflinkFlag "reflink-flag" "A file shares blocks and lacks the reflink flag.",
        Leaked "leaked" "Blocks are neither free nor owned.",
        BlockCount "block-count" "An inode's count of blocks differs from what its forks hold.",
        DanglingEntry "dangling-entry" "A directory entry names a free inode, or one that may have no name there.",
        EntryType "entry-type" "A directory entry gives the wrong file type.",
        DuplicateName "duplicate-name" "A directory or an attribute fork holds one name twice.",
        HashIndex "hash-index" "The hash index of a directory or an attribute fork differs from the names.",
        DirectoryFreeSpace "directory-free-space" "A directory's record of its unused space is wrong.",
        WrongParent "wrong-parent" "A directory's `..` is not the directory that names it.",
        DirectoryCycle "directory-cycle" "A directory is its own ancestor.",
        Unreachable "unreachable" "An inode has links and no directory names it.",
        LinkCount "link-count" "A link count differs from the number of names.",
        ParentPointer "parent-pointer" "An inode's parent pointers differ from the entries that name it.",
        UnlinkedList "unlinked-list" "A list of unlinked inodes is broken, or lacks an inode without links.",
        LeftOver "left-over" "A deleted file or staged blocks remain under a clean log, so a mount will not free them.",
        RealtimeSummary "realtime-summary" "The realtime summary differs from the bitmap.",
        QuotaCount "quota-count" "A quota record differs from what the inodes use.",
        AgCounter "ag-counter" "A counter in an AGF or AGI differs from the trees.",
        ZoneCounter "zone-counter" "A zone's count of used blocks differs from what the files map.",
        SuperblockCounter "superblock-counter" "A counter in the superblock is wrong, and no crash explains it.",
        FutureLsn "future-lsn" "Metadata is newer than the head of the log, which was reset or replaced.",
    }
    Notice {
        Unreadable "unreadable" "The device failed to read some metadata, so the check is incomplete.",
        DirtyLog "dirty-log" "The log awaits replay, which may put right whatever else was found.",
        StaleCounter "stale-counter" "A lazy counter in the superblock is behind. The next mount recounts it.",
        StagedCow "staged-cow" "Blocks are set aside for a copy on write. The mount that replays the log frees them.",
        UnlinkedInode "unlinked-inode" "A file was deleted while open. The mount that replays the log frees it.",
        IncompleteAttribute "incomplete-attribute" "An attribute was being set when the filesystem stopped.",
        ShortFreeList "short-free-list" "An AG's free list wraps one slot early, as old kernels wrote it.",
        UnusedField "unused-field" "A superblock has a stray value in a field that nothing relies on.",
        NotChecked "not-checked" "Something was skipped. The message says what, and why.",
    }
}
