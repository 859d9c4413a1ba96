/* SPDX-License-Identifier: MIT OR Apache-2.0 */
/*
 * libxfslens reads XFS without mounting it: who owns a block, what is shared, and whether the
 * metadata agrees with itself. Build with `pkg-config --cflags --libs xfslens`.
 *
 * ERRORS
 * A call returns 0, or a count, on success. On failure it returns a negative errno and leaves its
 * outputs alone, and `xfslens_last_error()` tells what went wrong and where.
 *
 *     -EUCLEAN          metadata is damaged
 *     -EBADMSG          metadata does not match its checksum
 *     -EMEDIUMTYPE      the input holds no XFS
 *     -EOPNOTSUPP       an unknown feature, or a tree that is absent
 *     -ENOENT           no such file, inode or partition
 *     -ENOTDIR          a directory was needed
 *     -ERANGE           an address past the end of its AG or device
 *     -ENODATA          data left out of a metadump, or on a missing device
 *     -ECANCELED        the progress callback asked to stop
 *     -ENOSPC, -EEXIST  no room for an edit; the output exists
 *     -EINVAL           an argument makes no sense, or must not be NULL
 *     -EOVERFLOW        one answer does not fit in the caller's array
 *     -E2BIG            options that only a later release understands
 *     -ENOTRECOVERABLE  a bug in the library
 *     any other         from the system or the read callback, such as -EIO
 *
 * OWNERSHIP
 * Each handle has one function that frees it, which also takes NULL. A handle keeps alive what it
 * was made from, so handles can be freed in any order. Arguments are not used after the call
 * returns, unless the function says so. Strings from the library end in a NUL, belong to the
 * library, and may hold any other byte: escape them before they reach a terminal.
 *
 * THREADS
 * Any number of threads may use a handle at once in calls that take it as const. A call that takes
 * it without const needs it to itself. Handles may move between threads. Callbacks must return
 * normally, without longjmp() or an exception.
 *
 * ITERATORS
 * A call with many results gives an iterator, and names the `xfslens_next_` function that reads it.
 * That function fills up to `capacity` records and returns how many. Call it until it returns 0 or
 * less: an iterator first gives all that could be read, then ends with 0 if that was everything,
 * or else with the first obstacle, which it repeats from then on. `xfslens_iter_gaps()` lists all the
 * obstacles. Pointers in records last until the iterator is next read or freed.
 *
 * COMPATIBILITY
 * Later releases only add: functions, constants, flags, and meanings for reserved fields, which
 * until then read as zero and must be given as zero. A struct that starts with `size` can grow at
 * its end: zero it, and set `size` to its sizeof. Zero is the default of every option.
 *
 * UNITS
 * Positions and lengths count filesystem blocks, and `start` counts from the start of its AG,
 * unless they are said to be bytes.
 */

#ifndef XFSLENS_H
#define XFSLENS_H

/* Generated from xfs-capi by cbindgen. After a change there, run scripts/update-header. */

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

/**
 * In place of a number that does not apply.
 */
#define XFSLENS_NONE UINT32_MAX

/**
 * Seek the last record whose key is less or equal.
 */
#define XFSLENS_SEEK_LE 1

/**
 * Seek the record with that key.
 */
#define XFSLENS_SEEK_EQ 2

/**
 * Seek the first record whose key is greater or equal.
 */
#define XFSLENS_SEEK_GE 3

/**
 * The log has not been replayed, so metadata may be behind or inconsistent.
 */
#define XFSLENS_WARNING_DIRTY_LOG 1

/**
 * The log could not be read, so it may be dirty.
 */
#define XFSLENS_WARNING_UNREADABLE_LOG 2

/**
 * A repair or an upgrade was interrupted.
 */
#define XFSLENS_WARNING_NEEDS_REPAIR 3

/**
 * An rmap tree could not be used, and owners were derived instead.
 */
#define XFSLENS_WARNING_RMAP_DAMAGED 4

/**
 * Some blocks are neither free nor owned.
 */
#define XFSLENS_WARNING_UNOWNED 5

/**
 * The primary superblock is destroyed, and a secondary one stands in for it.
 */
#define XFSLENS_WARNING_SECONDARY_SUPERBLOCK 6

/**
 * The partition table is damaged: its backup was used, or partitions may be missing.
 */
#define XFSLENS_WARNING_PARTITION_TABLE 7

/**
 * The image ends before the filesystem does.
 */
#define XFSLENS_WARNING_TRUNCATED 8

/**
 * The kernel has the filesystem mounted read-write, and may change it.
 */
#define XFSLENS_WARNING_MOUNTED 9

/**
 * The names in a metadump are not the real ones.
 */
#define XFSLENS_WARNING_OBFUSCATED 10

/**
 * Some of the bytes that were asked about lie outside the filesystem.
 */
#define XFSLENS_WARNING_OUTSIDE 11

/**
 * A refcount tree could not be used, and the inodes were read instead.
 */
#define XFSLENS_WARNING_REFCOUNT_DAMAGED 12

/**
 * Free space could not be trusted, and counts as used.
 */
#define XFSLENS_WARNING_PRESUMED_USED 13

/**
 * A recovered file's inode could not be read, so its exact size is unknown.
 */
#define XFSLENS_WARNING_UNKNOWN_SIZE 14

/**
 * The log was replayed as a mount would, past something that may be damage.
 */
#define XFSLENS_WARNING_REPLAY 15

/**
 * A device was given that the filesystem has no use for.
 */
#define XFSLENS_WARNING_IGNORED 16

/**
 * The evidence about a file disagreed, so a rebuild may have changed it.
 */
#define XFSLENS_WARNING_CONFLICT 17

/**
 * An array or a volume lacks a member or has a stale one, or the image holds another XFS too.
 */
#define XFSLENS_WARNING_VOLUME 18

/**
 * A copy of files lacks something that the destination or the user's rights do not allow.
 */
#define XFSLENS_WARNING_NOT_PRESERVED 19

/**
 * No chunk of inodes can be added, so making files fails once the free inodes are taken.
 */
#define XFSLENS_WARNING_NO_ROOM_FOR_INODES 20

/**
 * Mounted files have blocks staged for a copy on write, which the figures leave out.
 */
#define XFSLENS_WARNING_COPY_ON_WRITE 21

/**
 * A ddrescue map counts from another byte in the disk than in its copy.
 */
#define XFSLENS_WARNING_SHIFTED_MAP 22

/**
 * Derive owners from the inodes and AG structures, even where there is an rmap tree.
 */
#define XFSLENS_OPEN_NO_RMAP (1 << 0)

/**
 * The filesystem starts at `offset` even if that is 0, whatever a partition table says.
 */
#define XFSLENS_OPEN_AT_OFFSET (1 << 1)

/**
 * Leave a dirty log alone, and answer from the metadata as it is on disk.
 */
#define XFSLENS_OPEN_NO_REPLAY (1 << 2)

/**
 * Follow a virtual disk's backing and extent files outside its folder, though `other_disks` does not name them.
 */
#define XFSLENS_OPEN_FOLLOW_ANYWHERE (1 << 3)

/**
 * Metadata carries checksums and describes itself: the v5 format.
 */
#define XFSLENS_FEATURE_CRC (1 << 0)

/**
 * Extended attributes have been used.
 */
#define XFSLENS_FEATURE_ATTR (1 << 1)

/**
 * The boundary between an inode's forks can move.
 */
#define XFSLENS_FEATURE_ATTR2 (1 << 2)

/**
 * Quotas have been used.
 */
#define XFSLENS_FEATURE_QUOTA (1 << 3)

/**
 * Version 2 of the log.
 */
#define XFSLENS_FEATURE_LOG_V2 (1 << 4)

/**
 * Names are looked up without regard to case.
 */
#define XFSLENS_FEATURE_ASCII_CI (1 << 5)

/**
 * The superblock's counters are exact only after a clean unmount.
 */
#define XFSLENS_FEATURE_LAZY_COUNT (1 << 6)

/**
 * Project IDs have 32 bits.
 */
#define XFSLENS_FEATURE_PROJ_ID32 (1 << 7)

/**
 * Each AG has a tree of the inode chunks that hold free inodes.
 */
#define XFSLENS_FEATURE_FINOBT (1 << 8)

/**
 * Each AG has a reverse-mapping tree.
 */
#define XFSLENS_FEATURE_RMAP (1 << 9)

/**
 * Files can share blocks, and each AG has a refcount tree.
 */
#define XFSLENS_FEATURE_REFLINK (1 << 10)

/**
 * Each AGI counts the blocks of its trees.
 */
#define XFSLENS_FEATURE_INOBT_COUNT (1 << 11)

/**
 * Directory entries record the file's type.
 */
#define XFSLENS_FEATURE_FTYPE (1 << 12)

/**
 * Inode chunks can have holes.
 */
#define XFSLENS_FEATURE_SPARSE_INODES (1 << 13)

/**
 * The UUID was changed, and metadata still carries the old one.
 */
#define XFSLENS_FEATURE_META_UUID (1 << 14)

/**
 * Timestamps reach beyond 2038.
 */
#define XFSLENS_FEATURE_BIGTIME (1 << 15)

/**
 * A repair or an upgrade was interrupted.
 */
#define XFSLENS_FEATURE_NEEDS_REPAIR (1 << 16)

/**
 * Inodes have large extent counters.
 */
#define XFSLENS_FEATURE_NREXT64 (1 << 17)

/**
 * The log can record exchanges of file ranges.
 */
#define XFSLENS_FEATURE_EXCHANGE (1 << 18)

/**
 * Inodes point back to their directory entries.
 */
#define XFSLENS_FEATURE_PARENT (1 << 19)

/**
 * Metadata files live in a directory tree of their own, and realtime space in groups.
 */
#define XFSLENS_FEATURE_METADIR (1 << 20)

/**
 * The realtime section is zoned.
 */
#define XFSLENS_FEATURE_ZONED (1 << 21)

/**
 * Realtime zones start at powers of two, with gaps between them.
 */
#define XFSLENS_FEATURE_ZONE_GAPS (1 << 22)

/**
 * The log is on a device that was not given, or cannot be understood.
 */
#define XFSLENS_LOG_UNKNOWN 0

/**
 * The filesystem was unmounted cleanly.
 */
#define XFSLENS_LOG_CLEAN 1

/**
 * The log holds changes that have not all reached their places.
 */
#define XFSLENS_LOG_DIRTY 2

/**
 * The image is a metadump, which holds no file contents.
 */
#define XFSLENS_INFO_METADUMP (1 << 0)

/**
 * The metadump says that its names and attribute values are not the real ones.
 */
#define XFSLENS_INFO_OBFUSCATED (1 << 1)

/**
 * The log is dirty and was replayed in memory, so answers are those of a mount.
 */
#define XFSLENS_INFO_REPLAYED (1 << 2)

/**
 * It lies in an array, a logical volume or a virtual disk. `offset` and `image_size` are then of that volume.
 */
#define XFSLENS_INFO_IN_VOLUME (1 << 3)

/**
 * In place of an AG: `start` counts from the start of the realtime section.
 */
#define XFSLENS_AG_REALTIME (UINT32_MAX - 1)

/**
 * Blocks within the AG `ag`, which may be `XFSLENS_AG_REALTIME`.
 */
#define XFSLENS_RANGE_BLOCKS 0

/**
 * Packed block numbers, as xfs_db prints an "fsblock". They may run from one AG into another.
 */
#define XFSLENS_RANGE_FSBLOCKS 1

/**
 * Bytes from the start of the filesystem.
 */
#define XFSLENS_RANGE_BYTES 2

/**
 * The whole data device.
 */
#define XFSLENS_RANGE_DATA_DEVICE 3

/**
 * The whole realtime section, if there is one.
 */
#define XFSLENS_RANGE_REALTIME_SECTION 4

/**
 * Bytes from the start of the image, as a disk's errors count them. Those outside the filesystem get a warning.
 */
#define XFSLENS_RANGE_IMAGE_BYTES 5

/**
 * Bytes from the start of a realtime device of its own. They cannot be mixed with bytes of the image.
 */
#define XFSLENS_RANGE_RTDEV_BYTES 6

/**
 * Also read all of the disks, to find filesystems that no table names.
 */
#define XFSLENS_VOLUMES_SCAN (1 << 0)

/**
 * The volume's `offset` is set.
 */
#define XFSLENS_VOLUME_HAS_OFFSET (1 << 0)

/**
 * The volume's `uuid` is set.
 */
#define XFSLENS_VOLUME_HAS_UUID (1 << 1)

/**
 * A directory entry that does not record the type.
 */
#define XFSLENS_TYPE_UNKNOWN 0

/**
 * A regular file.
 */
#define XFSLENS_TYPE_FILE 1

/**
 * A directory.
 */
#define XFSLENS_TYPE_DIR 2

/**
 * A character device.
 */
#define XFSLENS_TYPE_CHAR 3

/**
 * A block device.
 */
#define XFSLENS_TYPE_BLOCK 4

/**
 * A named pipe.
 */
#define XFSLENS_TYPE_FIFO 5

/**
 * A socket.
 */
#define XFSLENS_TYPE_SOCKET 6

/**
 * A symbolic link.
 */
#define XFSLENS_TYPE_SYMLINK 7

/**
 * The inode's data lies in the realtime section.
 */
#define XFSLENS_STAT_REALTIME (1 << 0)

/**
 * The inode may share blocks. The flag can outlast the sharing.
 */
#define XFSLENS_STAT_REFLINK (1 << 1)

/**
 * `crtime` is known, which it is not on v4.
 */
#define XFSLENS_STAT_CRTIME (1 << 2)

/**
 * The fork that holds an inode's contents.
 */
#define XFSLENS_FORK_DATA 0

/**
 * The fork that holds an inode's extended attributes.
 */
#define XFSLENS_FORK_ATTR 1

/**
 * Nobody. The rmap tree has no records of free space; `xfslens_owners()` does.
 */
#define XFSLENS_OWNER_FREE -1

/**
 * The headers at the start of an AG or of the realtime device.
 */
#define XFSLENS_OWNER_FS -3

/**
 * The log.
 */
#define XFSLENS_OWNER_LOG -4

/**
 * The free-space and rmap trees, and the free list.
 */
#define XFSLENS_OWNER_AG -5

/**
 * The inode trees.
 */
#define XFSLENS_OWNER_INOBT -6

/**
 * Chunks of inodes.
 */
#define XFSLENS_OWNER_INODES -7

/**
 * The refcount tree.
 */
#define XFSLENS_OWNER_REFC -8

/**
 * Space set aside for a copy on write that has not finished.
 */
#define XFSLENS_OWNER_COW -9

/**
 * The blocks are allocated, and read as zeros.
 */
#define XFSLENS_FLAG_UNWRITTEN (1 << 0)

/**
 * The blocks belong to the attribute fork.
 */
#define XFSLENS_FLAG_ATTR (1 << 1)

/**
 * The blocks hold the fork's extent tree, and have no file offset.
 */
#define XFSLENS_FLAG_BMBT (1 << 2)

/**
 * The blocks of a refcount record are staged for a copy on write, not shared.
 */
#define XFSLENS_FLAG_COW (1 << 3)

/**
 * `XFSLENS_RT_GROUP + n` stands for realtime group `n` in place of an AG, with blocks counted from its start.
 *
 * All that asks an rmap or a refcount tree takes it, and so do `xfslens_refcount_of()`, `xfslens_pieces()`
 * and `xfslens_get_group()`. The records of those trees and the places of findings have it in `ag`.
 */
#define XFSLENS_RT_GROUP (1 << 30)

/**
 * Free space by block, for `xfslens_next_free_extents()`.
 */
#define XFSLENS_TREE_BNO 1

/**
 * Free space by size, for `xfslens_next_free_extents()`.
 */
#define XFSLENS_TREE_CNT 2

/**
 * Inode chunks, for `xfslens_next_inode_chunks()`.
 */
#define XFSLENS_TREE_INO 3

/**
 * Inode chunks with a free inode, for `xfslens_next_inode_chunks()`.
 */
#define XFSLENS_TREE_FINO 4

/**
 * Reverse mappings, for `xfslens_next_mappings()`.
 */
#define XFSLENS_TREE_RMAP 5

/**
 * Reference counts, for `xfslens_next_refcounts()`.
 */
#define XFSLENS_TREE_REFCOUNT 6

/**
 * Reverse mappings of the realtime groups. To aim it, `ag` is a group's number, with or without `XFSLENS_RT_GROUP`.
 */
#define XFSLENS_TREE_RTRMAP 7

/**
 * Reference counts of the realtime groups, aimed in the same way.
 */
#define XFSLENS_TREE_RTREFCOUNT 8

/**
 * Step towards greater keys.
 */
#define XFSLENS_STEP_FORWARD 0

/**
 * Step towards lesser keys.
 */
#define XFSLENS_STEP_BACKWARD 1

/**
 * The file of user quotas.
 */
#define XFSLENS_LABEL_USER_QUOTA 1

/**
 * The file of group quotas.
 */
#define XFSLENS_LABEL_GROUP_QUOTA 2

/**
 * The file of project quotas.
 */
#define XFSLENS_LABEL_PROJECT_QUOTA 3

/**
 * The bitmap of free realtime space.
 */
#define XFSLENS_LABEL_REALTIME_BITMAP 4

/**
 * The summary of the realtime bitmap.
 */
#define XFSLENS_LABEL_REALTIME_SUMMARY 5

/**
 * The rmap tree of a realtime group.
 */
#define XFSLENS_LABEL_REALTIME_RMAP 6

/**
 * The refcount tree of a realtime group.
 */
#define XFSLENS_LABEL_REALTIME_REFCOUNT 7

/**
 * A directory in the hidden tree of metadata files.
 */
#define XFSLENS_LABEL_METADATA_DIRECTORY 8

/**
 * A metadata file of another type.
 */
#define XFSLENS_LABEL_METADATA_FILE 9

/**
 * The inode was deleted while open. The mount that replays the log frees it.
 */
#define XFSLENS_LABEL_UNLINKED 10

/**
 * The inode should have a name, and none was found.
 */
#define XFSLENS_LABEL_UNREACHABLE 11

/**
 * The count is certain. Otherwise it is an estimate, since more than this directory is unreadable.
 */
#define XFSLENS_LOST_EXACT (1 << 0)

/**
 * The inode itself. Its bytes also count as metadata of `XFSLENS_OWNER_INODES`.
 */
#define XFSLENS_HIT_INODE 1

/**
 * A regular file's contents.
 */
#define XFSLENS_HIT_DATA 2

/**
 * A directory's entries or their index.
 */
#define XFSLENS_HIT_DIRECTORY 3

/**
 * A symlink's target.
 */
#define XFSLENS_HIT_SYMLINK 4

/**
 * Extended attributes.
 */
#define XFSLENS_HIT_ATTRIBUTES 5

/**
 * The tree that lists an inode's extents.
 */
#define XFSLENS_HIT_EXTENT_TREE 6

/**
 * Space that a file holds and never reads: unwritten, or past its end.
 */
#define XFSLENS_HIT_UNUSED 7

/**
 * The filesystem's own structures, or one of its own files, such as a quota file.
 */
#define XFSLENS_HIT_METADATA 8

/**
 * Free space.
 */
#define XFSLENS_HIT_FREE 9

/**
 * Bytes of the filesystem whose owner could not be told.
 */
#define XFSLENS_HIT_UNKNOWN 10

/**
 * Bytes of the image that are not part of the filesystem.
 */
#define XFSLENS_HIT_OUTSIDE 11

/**
 * Parity of the array that holds the filesystem.
 */
#define XFSLENS_HIT_PARITY 12

/**
 * The superblock of that array, or the labels and tables of its volume group.
 */
#define XFSLENS_HIT_VOLUME_METADATA 13

/**
 * Another logical volume.
 */
#define XFSLENS_HIT_OTHER_VOLUME 14

/**
 * Space of the array or the group that holds nothing: unallocated, a spare, or a stale member.
 */
#define XFSLENS_HIT_SPARE 15

/**
 * A mirror or parity has these bytes too, so losing them on this disk alone loses nothing.
 */
#define XFSLENS_HIT_FLAG_REDUNDANT (1 << 0)

/**
 * Add rows for regular files too, down to `depth`.
 */
#define XFSLENS_USAGE_ALL (1 << 0)

/**
 * Add a last row for all subjects as one set.
 */
#define XFSLENS_USAGE_TOTAL (1 << 1)

/**
 * List the shared ranges too.
 */
#define XFSLENS_SHARERS_RANGES (1 << 0)

/**
 * Believe the free-space trees whatever the state of the log. The last writes before a crash may be left out.
 */
#define XFSLENS_USED_IGNORE_LOG (1 << 0)

/**
 * The used extent is a whole AG whose free space cannot be trusted.
 */
#define XFSLENS_FLAG_PRESUMED (1 << 4)

/**
 * Free space.
 */
#define XFSLENS_SPACE_FREE 0

/**
 * A regular file's data, with one mapping.
 */
#define XFSLENS_SPACE_DATA 1

/**
 * Data with several mappings.
 */
#define XFSLENS_SPACE_SHARED 2

/**
 * Space that is set aside: preallocated, or staged for a copy on write.
 */
#define XFSLENS_SPACE_UNWRITTEN 3

/**
 * Directories, symlinks, attributes and extent trees, and the quota and realtime files.
 */
#define XFSLENS_SPACE_FILE_METADATA 4

/**
 * Chunks of inodes.
 */
#define XFSLENS_SPACE_INODES 5

/**
 * The AGs' headers, trees and free lists.
 */
#define XFSLENS_SPACE_AG_METADATA 6

/**
 * The log.
 */
#define XFSLENS_SPACE_LOG 7

/**
 * List the bytes that an incremental backup must copy.
 */
#define XFSLENS_CHANGES_RANGES (1 << 0)

/**
 * Compare every file and directory, even if its inode has not changed.
 */
#define XFSLENS_CHANGES_ALL_CONTENTS (1 << 1)

/**
 * Only the new state has the name: a new file, or a further hard link.
 */
#define XFSLENS_CHANGE_ADDED 1

/**
 * Only the old state has the name.
 */
#define XFSLENS_CHANGE_REMOVED 2

/**
 * The same file had another name or directory. It may have `differences` too.
 */
#define XFSLENS_CHANGE_RENAMED 3

/**
 * The contents differ. Never said of a directory.
 */
#define XFSLENS_CHANGE_MODIFIED 4

/**
 * The contents are equal, and something else is not.
 */
#define XFSLENS_CHANGE_METADATA 5

/**
 * A file's bytes or size, a symlink's target, or a device's number.
 */
#define XFSLENS_DIFFERS_CONTENTS (1 << 0)

/**
 * The permissions.
 */
#define XFSLENS_DIFFERS_MODE (1 << 1)

/**
 * The user, the group or the project.
 */
#define XFSLENS_DIFFERS_OWNER (1 << 2)

/**
 * The time of the last modification.
 */
#define XFSLENS_DIFFERS_MTIME (1 << 3)

/**
 * The number of hard links, of anything but a directory.
 */
#define XFSLENS_DIFFERS_NLINK (1 << 4)

/**
 * What chattr sets, and the extent size hints.
 */
#define XFSLENS_DIFFERS_FLAGS (1 << 5)

/**
 * The extended attributes, ACLs among them.
 */
#define XFSLENS_DIFFERS_XATTRS (1 << 6)

/**
 * Something could not be read, and is presumed to differ. The answer then has a gap.
 */
#define XFSLENS_CHANGE_FLAG_UNCERTAIN (1 << 0)

/**
 * The section that df shows for the mount point: the realtime one if the root sends new files there.
 */
#define XFSLENS_SECTION_ROOT 0

/**
 * The data device.
 */
#define XFSLENS_SECTION_DATA 1

/**
 * The realtime section.
 */
#define XFSLENS_SECTION_REALTIME 2

/**
 * The written data of regular files, a shared block once.
 */
#define XFSLENS_USE_DATA 1

/**
 * Blocks within a file's size that are allocated and read as zeros.
 */
#define XFSLENS_USE_UNWRITTEN 2

/**
 * Blocks past the end of a file.
 */
#define XFSLENS_USE_PREALLOCATED 3

/**
 * What only inodes without a name hold: files that were deleted while open.
 */
#define XFSLENS_USE_UNLINKED 4

/**
 * Blocks that are staged for a copy on write.
 */
#define XFSLENS_USE_COW 5

/**
 * Directories that do not fit in their inodes.
 */
#define XFSLENS_USE_DIRECTORIES 6

/**
 * The targets of long symlinks.
 */
#define XFSLENS_USE_SYMLINKS 7

/**
 * Extended attributes that do not fit in their inodes.
 */
#define XFSLENS_USE_ATTRIBUTES 8

/**
 * The trees that list the extents of fragmented forks (bmbt).
 */
#define XFSLENS_USE_EXTENT_TREES 9

/**
 * The filesystem's own files: quotas, the realtime bitmap, summary and trees, the metadata directory.
 */
#define XFSLENS_USE_METADATA_FILES 10

/**
 * Chunks of inodes, free inodes included.
 */
#define XFSLENS_USE_INODES 11

/**
 * The inobt and the finobt.
 */
#define XFSLENS_USE_INODE_TREES 12

/**
 * The free-space trees, by block and by size.
 */
#define XFSLENS_USE_FREE_SPACE_TREES 13

/**
 * The rmap trees.
 */
#define XFSLENS_USE_RMAP_TREES 14

/**
 * On a mounted filesystem, the free-space and rmap trees and the free lists, which the kernel does not tell apart.
 */
#define XFSLENS_USE_AG_TREES 15

/**
 * The refcount trees.
 */
#define XFSLENS_USE_REFCOUNT_TREES 16

/**
 * The superblock and the three headers at the start of each AG.
 */
#define XFSLENS_USE_HEADERS 17

/**
 * The internal log.
 */
#define XFSLENS_USE_LOG 18

/**
 * Free, and kept for the rmap trees to grow into.
 */
#define XFSLENS_USE_RMAP_RESERVE 19

/**
 * Free, and kept for the refcount trees.
 */
#define XFSLENS_USE_REFCOUNT_RESERVE 20

/**
 * Free, and kept for the free-inode trees.
 */
#define XFSLENS_USE_FINOBT_RESERVE 21

/**
 * Free, and kept for the rmap and refcount trees of the realtime groups.
 */
#define XFSLENS_USE_REALTIME_RESERVE 22

/**
 * Free, and kept for finishing what has begun when space runs out.
 */
#define XFSLENS_USE_RESERVE_POOL 23

/**
 * Free, and kept for refilling each AG's free list.
 */
#define XFSLENS_USE_SET_ASIDE 24

/**
 * On a mounted filesystem, the reserves that the kernel does not itemise, and delayed allocations.
 */
#define XFSLENS_USE_RESERVED 25

/**
 * What files can still take.
 */
#define XFSLENS_USE_AVAILABLE 26

/**
 * Free, where damage hides how much of it a mount would reserve.
 */
#define XFSLENS_USE_FREE 27

/**
 * On a mounted filesystem, blocks in use whose owners the kernel does not name.
 */
#define XFSLENS_USE_OTHER 28

/**
 * Blocks that damage has left unaccounted for.
 */
#define XFSLENS_USE_UNKNOWN 29

/**
 * The kernel would find room in the AG for another chunk of inodes, sparse or whole.
 */
#define XFSLENS_FITS_INODE_CHUNK (1 << 0)

/**
 * Nothing is damaged.
 */
#define XFSLENS_VERDICT_CLEAN 0

/**
 * Something is damaged.
 */
#define XFSLENS_VERDICT_DAMAGED 1

/**
 * Some metadata could not be read, and the rest proves no damage.
 */
#define XFSLENS_VERDICT_INCOMPLETE 2

/**
 * The log is dirty and was not replayed. Replaying it may put right any damage that was found, or bring more.
 */
#define XFSLENS_VERDICT_PROVISIONAL 3

/**
 * The metadata contradicts the format or itself.
 */
#define XFSLENS_SEVERITY_DAMAGE 1

/**
 * The finding is worth knowing, and says nothing against the filesystem.
 */
#define XFSLENS_SEVERITY_NOTICE 2

/**
 * Replace a regular file that has the output's path, once the new one is whole. An input never is.
 */
#define XFSLENS_OUTPUT_REPLACE (1 << 0)

/**
 * The inode gave the length. Otherwise the output ends with the last mapped block.
 */
#define XFSLENS_RECOVERED_SIZE_EXACT (1 << 0)

/**
 * Also read all free space, for trees that were removed before the log's oldest record.
 */
#define XFSLENS_SEARCH_FREE_SPACE (1 << 16)

/**
 * All its blocks are known, and none is known to have been used again.
 */
#define XFSLENS_SURVIVAL_INTACT 1

/**
 * The same, but some read as zeros, as after a discard, or the evidence about them is incomplete.
 */
#define XFSLENS_SURVIVAL_DOUBTFUL 2

/**
 * Some blocks have been used again, or are not known.
 */
#define XFSLENS_SURVIVAL_PARTIAL 3

/**
 * All have been used again, or none is known.
 */
#define XFSLENS_SURVIVAL_LOST 4

/**
 * The size was recorded, and the file is known not to have been written to after that.
 */
#define XFSLENS_DELETED_SIZE_EXACT (1 << 0)

/**
 * `deleted` is known.
 */
#define XFSLENS_DELETED_TIME (1 << 1)

/**
 * Also save, below `lost+found`, every inode in use that no path from the root reaches.
 */
#define XFSLENS_EXTRACT_ORPHANS (1 << 8)

/**
 * Save deleted files instead of those in use. Paths and inodes then choose among them.
 */
#define XFSLENS_EXTRACT_DELETED (1 << 9)

/**
 * Write one pax archive, with holes, attributes and ACLs as GNU tar has them, in place of a folder.
 */
#define XFSLENS_EXTRACT_TAR (1 << 10)

/**
 * The rest of the file was saved.
 */
#define XFSLENS_INCOMPLETE_SAVED (1 << 0)

/**
 * Keep the new image without checking it, so that `xfs_repair` can mend it without discarding the log.
 */
#define XFSLENS_REPLAY_ALLOW_DAMAGE (1 << 16)

/**
 * `disk` is made of other devices, as a logical volume or an array is.
 */
#define XFSLENS_LIVE_STACKED (1 << 0)

/**
 * Something at or below a subject could not be read, so every figure may be too low.
 */
#define XFSLENS_MISSED_MEMBERS (1 << 0)

/**
 * Not every file that may map the same blocks could be read, so `exclusive` may be too high.
 */
#define XFSLENS_MISSED_HOLDERS (1 << 1)

/**
 * Changes to regular files, on their way to a new image.
 */
struct xfslens_edit;

/**
 * An open filesystem.
 */
struct xfslens_fs;

/**
 * A file, a directory or any other object that is in use.
 */
struct xfslens_inode;

/**
 * A sequence of records of one type.
 */
struct xfslens_iter;

/**
 * A mounted XFS. It holds a directory open, so the filesystem is busy until it is closed.
 *
 * The kernel names the owners of blocks only if the filesystem has rmap and the caller has
 * CAP_SYS_ADMIN. Otherwise a walk of the mount answers, and says what it could not see.
 */
struct xfslens_live;

/**
 * The owners of every block, in memory.
 */
struct xfslens_owner_index;

/**
 * Where something is wrong.
 */
struct xfslens_place {
    /**
     * What was being read, such as "rmap tree", or NULL.
     */
    const char *structure;
    /**
     * The inode that it belongs to, or 0.
     */
    uint64_t ino;
    /**
     * The AG that holds it, a realtime group with `XFSLENS_RT_GROUP`, or `XFSLENS_NONE`.
     */
    uint32_t ag;
    /**
     * The block within that AG, or `XFSLENS_NONE`.
     */
    uint32_t block;
};

/**
 * A failure with its cause and place.
 */
struct xfslens_error {
    /**
     * One line for people, which includes the place. It holds no control characters from the image.
     */
    const char *message;
    /**
     * The place, for programs.
     */
    struct xfslens_place place;
    /**
     * The negative errno.
     */
    int32_t code;
    /**
     * Zero.
     */
    uint32_t reserved[7];
};

/**
 * A reason for care with an answer that is otherwise whole.
 */
struct xfslens_warning {
    /**
     * One line for people.
     */
    const char *message;
    /**
     * An `XFSLENS_WARNING_` constant.
     */
    uint32_t kind;
    /**
     * Zero.
     */
    uint32_t reserved[3];
    /**
     * The one inode that it is about, or 0.
     */
    uint64_t ino;
};

/**
 * A run of bytes.
 */
struct xfslens_byte_range {
    /**
     * The first byte.
     */
    uint64_t offset;
    /**
     * The number of bytes.
     */
    uint64_t len;
};

/**
 * A device that you read yourself. Its contents must not change while it is in use.
 */
struct xfslens_reader {
    /**
     * The size of this struct.
     */
    size_t size;
    /**
     * Fills all `len` bytes of `buffer` from byte `offset` and returns 0, or returns a negative errno.
     * It is never asked for bytes past `device_len`. Several threads may call it at once.
     */
    int (*read)(void *context, void *buffer, size_t len, uint64_t offset);
    /**
     * If not NULL, called once when the last handle that could read is freed. Not called if opening fails.
     */
    void (*release)(void *context);
    /**
     * Passed to both.
     */
    void *context;
    /**
     * The length of the device in bytes.
     */
    uint64_t device_len;
};

/**
 * A further disk of an array or a volume group, or a file that a virtual disk links to.
 */
struct xfslens_disk {
    /**
     * Its path.
     */
    const char *path;
    /**
     * In place of `path`.
     */
    const struct xfslens_reader *reader;
    /**
     * With `path`: the bytes of this disk that a rescue could not copy.
     */
    const struct xfslens_byte_range *unreadable;
    /**
     * The number of ranges in `unreadable`.
     */
    size_t unreadable_count;
    /**
     * Zero.
     */
    uint64_t reserved[2];
};

/**
 * How to open a filesystem.
 */
struct xfslens_open_options {
    /**
     * The size of this struct.
     */
    size_t size;
    /**
     * Bounds the memory that verified tree blocks may keep. 0 means 256 MiB; 1 keeps none.
     * Answers never depend on it.
     */
    size_t cache_bytes;
    /**
     * `XFSLENS_OPEN_` flags.
     */
    uint32_t flags;
    /**
     * The most threads that one call may use. 0 means one for each core.
     */
    uint32_t threads;
    /**
     * The path or volume name of the realtime device, which only reading a realtime file's contents needs.
     */
    const char *rtdev;
    /**
     * The path or volume name of the external log, without which the log's state is unknown.
     */
    const char *logdev;
    /**
     * In place of `rtdev`.
     */
    const struct xfslens_reader *rtdev_reader;
    /**
     * In place of `logdev`.
     */
    const struct xfslens_reader *logdev_reader;
    /**
     * The bytes of the image that a rescue could not copy, so that what fills them is not taken for
     * data. Reading them fails with -EIO, except within metadata that its checksum shows to be whole.
     */
    const struct xfslens_byte_range *unreadable;
    /**
     * The number of ranges in `unreadable`.
     */
    size_t unreadable_count;
    /**
     * The byte of the image, or of `volume`, at which the filesystem starts.
     */
    uint64_t offset;
    /**
     * In place of `offset`: its partition, as Linux numbers them. Not needed if only one holds XFS.
     */
    uint32_t partition;
    /**
     * Zero.
     */
    uint32_t reserved;
    /**
     * In place of `partition`: the volume that holds the filesystem, such as "p2", "vg/data" or "md/home".
     */
    const char *volume;
    /**
     * The other disks, in any order.
     */
    const struct xfslens_disk *other_disks;
    /**
     * The number of disks in `other_disks`.
     */
    size_t other_disk_count;
    /**
     * What `unreadable` is for the image, for a realtime device of its own. Reading these bytes always fails.
     */
    const struct xfslens_byte_range *rt_unreadable;
    /**
     * The number of ranges in `rt_unreadable`.
     */
    size_t rt_unreadable_count;
};

/**
 * A filesystem's sizes, identity and features, and where it was found.
 */
struct xfslens_info {
    /**
     * The format version: 4 or 5.
     */
    uint32_t version;
    /**
     * Bytes in a filesystem block.
     */
    uint32_t block_size;
    /**
     * Bytes in a sector.
     */
    uint32_t sector_size;
    /**
     * Bytes in an inode.
     */
    uint32_t inode_size;
    /**
     * The number of allocation groups.
     */
    uint32_t ag_count;
    /**
     * Blocks in each AG but the last, which may be shorter.
     */
    uint32_t ag_blocks;
    /**
     * Blocks on the data device.
     */
    uint64_t blocks;
    /**
     * Blocks in the realtime section; 0 without one.
     */
    uint64_t realtime_blocks;
    /**
     * `XFSLENS_FEATURE_` flags.
     */
    uint64_t features;
    /**
     * The UUID that blkid shows.
     */
    uint8_t uuid[16];
    /**
     * The label, which ends in a NUL.
     */
    char label[16];
    /**
     * The byte of the image at which the filesystem starts.
     */
    uint64_t offset;
    /**
     * The length of the image in bytes. For a metadump, that of the filesystem which it stands for.
     */
    uint64_t image_size;
    /**
     * The partition that holds the filesystem, or 0 if it was not found through a table.
     */
    uint32_t partition;
    /**
     * The AG whose superblock is in use: 0, unless that one is destroyed.
     */
    uint32_t superblock_ag;
    /**
     * `XFSLENS_INFO_` flags.
     */
    uint32_t flags;
    /**
     * Zero.
     */
    uint32_t reserved[25];
};

/**
 * Some blocks of a filesystem. Fields that `kind` does not need are ignored.
 */
struct xfslens_range {
    /**
     * An `XFSLENS_RANGE_` constant.
     */
    uint32_t kind;
    /**
     * The AG.
     */
    uint32_t ag;
    /**
     * The first block or byte.
     */
    uint64_t start;
    /**
     * The number of blocks or bytes.
     */
    uint64_t len;
};

/**
 * One block of the data device, by all its names.
 */
struct xfslens_address {
    /**
     * Its AG.
     */
    uint32_t ag;
    /**
     * Its number within the AG.
     */
    uint32_t block;
    /**
     * The two packed into one, as xfs_db prints an "fsblock".
     */
    uint64_t fsblock;
    /**
     * The offset of its first byte from the start of the filesystem.
     */
    uint64_t byte;
    /**
     * Zero.
     */
    uint64_t reserved;
};

/**
 * How far one stage of a long call has come.
 */
struct xfslens_progress {
    /**
     * What is being done, for people: "reading inodes". A call may have several stages.
     */
    const char *stage;
    /**
     * Units of this stage that are finished.
     */
    uint64_t done;
    /**
     * Units that this stage has.
     */
    uint64_t total;
    /**
     * Zero.
     */
    uint64_t reserved[2];
};

/**
 * Every call that can take long takes one of these, or NULL.
 */
struct xfslens_monitor {
    /**
     * The size of this struct.
     */
    size_t size;
    /**
     * Called now and then, on the calling thread only. What it is shown lasts until it returns.
     * If it returns anything but 0, the call ends soon after with -ECANCELED.
     */
    int (*progress)(void *context, const struct xfslens_progress *progress);
    /**
     * Passed to `progress`.
     */
    void *context;
};

/**
 * A disk, a partition, an array or a logical volume, or something that a scan found in one.
 */
struct xfslens_volume {
    /**
     * What `volume` in the open options takes. For a find of a scan, the volume that `offset` counts
     * in, or NULL for the image.
     */
    const char *name;
    /**
     * "disk", "partition", a virtual disk's format, a RAID level, an LVM segment type, or "found".
     */
    const char *kind;
    /**
     * "xfs", "partitions", "md", "lvm", "luks", "swap", "ext4" and so on, or "unknown".
     */
    const char *content;
    /**
     * The label of the XFS in it, or NULL.
     */
    const char *label;
    /**
     * What is wrong with it, or NULL.
     */
    const char *problem;
    /**
     * Its length in bytes.
     */
    uint64_t size;
    /**
     * The byte of its disk at which it starts.
     */
    uint64_t offset;
    /**
     * The UUID of the XFS in it.
     */
    uint8_t uuid[16];
    /**
     * `XFSLENS_VOLUME_HAS_` flags.
     */
    uint32_t flags;
    /**
     * Zero.
     */
    uint32_t reserved[7];
};

/**
 * Consecutive bytes of some blocks, on one disk.
 */
struct xfslens_disk_piece {
    /**
     * The disk, by the path that it was given as. NULL for bytes that lie on none of those given.
     */
    const char *disk;
    /**
     * Where on that disk. A virtual disk's bytes count as its guest does.
     */
    uint64_t disk_offset;
    /**
     * Where the piece starts, in bytes from the first block that was asked about.
     */
    uint64_t offset;
    /**
     * The number of bytes.
     */
    uint64_t len;
    /**
     * Zero.
     */
    uint64_t reserved[2];
};

/**
 * A moment, relative to the start of 1970 in UTC.
 */
struct xfslens_timestamp {
    /**
     * Whole seconds, rounded towards the past.
     */
    int64_t seconds;
    /**
     * Nanoseconds after that second.
     */
    uint32_t nanoseconds;
    /**
     * Zero.
     */
    uint32_t reserved;
};

/**
 * The fixed fields of an inode.
 */
struct xfslens_stat {
    /**
     * Its number.
     */
    uint64_t ino;
    /**
     * Its length in bytes.
     */
    uint64_t size;
    /**
     * Filesystem blocks that it holds: both forks and their trees, shared or not.
     */
    uint64_t blocks;
    /**
     * An `XFSLENS_TYPE_` constant.
     */
    uint32_t type;
    /**
     * Type and permissions, as in `st_mode`.
     */
    uint32_t mode;
    /**
     * The owning user.
     */
    uint32_t uid;
    /**
     * The owning group.
     */
    uint32_t gid;
    /**
     * The project, for quotas.
     */
    uint32_t project;
    /**
     * The number of names that it has.
     */
    uint32_t nlink;
    /**
     * Tells it from earlier inodes with the same number.
     */
    uint32_t generation;
    /**
     * `XFSLENS_STAT_` flags.
     */
    uint32_t flags;
    /**
     * The major number of a device, or 0.
     */
    uint32_t device_major;
    /**
     * The minor number of a device, or 0.
     */
    uint32_t device_minor;
    /**
     * The last access.
     */
    struct xfslens_timestamp atime;
    /**
     * The last change of its contents.
     */
    struct xfslens_timestamp mtime;
    /**
     * The last change of the inode.
     */
    struct xfslens_timestamp ctime;
    /**
     * Its creation, with `XFSLENS_STAT_CRTIME`.
     */
    struct xfslens_timestamp crtime;
    /**
     * Zero.
     */
    uint64_t reserved[7];
};

/**
 * A run of blocks, and one of their owners.
 */
struct xfslens_mapping {
    /**
     * The AG, or `XFSLENS_AG_REALTIME`.
     */
    uint32_t ag;
    /**
     * `XFSLENS_FLAG_UNWRITTEN`, `XFSLENS_FLAG_ATTR` and `XFSLENS_FLAG_BMBT`.
     */
    uint32_t flags;
    /**
     * The first block.
     */
    uint64_t start;
    /**
     * The number of blocks.
     */
    uint64_t len;
    /**
     * An inode number, or if negative an `XFSLENS_OWNER_` constant.
     */
    int64_t owner;
    /**
     * Where the first block lies in the owner's fork; 0 for an extent tree and for an owner that is no inode.
     */
    uint64_t offset;
    /**
     * Zero.
     */
    uint64_t reserved;
};

/**
 * The shape of the realtime section.
 */
struct xfslens_realtime_info {
    /**
     * The block of the data device at which the section starts, or 0 if it has a device of its own.
     */
    uint64_t start;
    /**
     * Blocks in a realtime extent, the unit in which its space is allocated.
     */
    uint32_t extent_blocks;
    /**
     * The number of realtime groups, which on a zoned filesystem are its zones. 0 if it is not divided.
     */
    uint32_t group_count;
    /**
     * Blocks in each group but the last, which may be shorter.
     */
    uint32_t group_blocks;
    /**
     * Zero.
     */
    uint32_t reserved[7];
};

/**
 * An AG or a realtime group.
 */
struct xfslens_group {
    /**
     * Its first block, counted from the start of its section.
     */
    uint64_t start;
    /**
     * The number of blocks.
     */
    uint32_t len;
    /**
     * Those in use, as its own counter or its bitmap has them.
     */
    uint32_t used;
    /**
     * Zero.
     */
    uint32_t reserved[4];
};

/**
 * A run of free blocks.
 */
struct xfslens_free_extent {
    /**
     * The AG.
     */
    uint32_t ag;
    /**
     * The first block.
     */
    uint32_t start;
    /**
     * The number of blocks.
     */
    uint32_t len;
    /**
     * Zero.
     */
    uint32_t reserved;
};

/**
 * 64 consecutive inode numbers. In the masks, bit 0 is the first of them.
 */
struct xfslens_inode_chunk {
    /**
     * The AG.
     */
    uint32_t ag;
    /**
     * The first inode, within the AG.
     */
    uint32_t start_ino;
    /**
     * The inodes that exist on disk: all of them, unless the chunk is sparse.
     */
    uint64_t present;
    /**
     * The inodes that exist and are free.
     */
    uint64_t free;
    /**
     * The number of bits in `free`.
     */
    uint32_t free_count;
    /**
     * Zero.
     */
    uint32_t reserved;
};

/**
 * A run of blocks that are shared, or staged for a copy on write.
 */
struct xfslens_refcount {
    /**
     * The AG.
     */
    uint32_t ag;
    /**
     * `XFSLENS_FLAG_COW`.
     */
    uint32_t flags;
    /**
     * The first block.
     */
    uint32_t start;
    /**
     * The number of blocks.
     */
    uint32_t len;
    /**
     * The mappings of each block: at least 2, or 1 if staged. One file can have several of them.
     */
    uint32_t refcount;
    /**
     * Zero.
     */
    uint32_t reserved;
};

/**
 * A run of a fork's blocks that lie next to each other on disk.
 */
struct xfslens_extent {
    /**
     * The AG, or `XFSLENS_AG_REALTIME`.
     */
    uint32_t ag;
    /**
     * `XFSLENS_FLAG_UNWRITTEN`.
     */
    uint32_t flags;
    /**
     * Where it starts on disk.
     */
    uint64_t start;
    /**
     * Where it starts in the fork.
     */
    uint64_t offset;
    /**
     * The number of blocks.
     */
    uint32_t len;
    /**
     * Zero.
     */
    uint32_t reserved;
};

/**
 * What a tree's records are ordered by. A tree ignores the fields that are not listed for it.
 *
 *     bno        start
 *     cnt        len, start
 *     ino, fino  start, an inode within the AG
 *     rmap       start, owner (as unsigned), flags (attr, bmbt), offset
 *     refcount   flags (cow), start
 *     a fork     offset
 */
struct xfslens_key {
    /**
     * A block or an inode within the AG.
     */
    uint64_t start;
    /**
     * A number of blocks.
     */
    uint64_t len;
    /**
     * As in `struct xfslens_mapping`.
     */
    int64_t owner;
    /**
     * A block within a fork.
     */
    uint64_t offset;
    /**
     * As in the tree's records.
     */
    uint32_t flags;
    /**
     * Zero.
     */
    uint32_t reserved;
};

/**
 * One block of the data device.
 */
struct xfslens_block {
    /**
     * Its AG.
     */
    uint32_t ag;
    /**
     * Its number within the AG.
     */
    uint32_t block;
};

/**
 * A run of blocks that are all shared equally, or not at all.
 */
struct xfslens_piece {
    /**
     * The AG.
     */
    uint32_t ag;
    /**
     * The first block.
     */
    uint32_t start;
    /**
     * The number of blocks.
     */
    uint32_t len;
    /**
     * The mappings of each block, or 0 if it has at most one.
     */
    uint32_t refcount;
    /**
     * Zero.
     */
    uint32_t reserved[2];
};

/**
 * A name in a directory.
 */
struct xfslens_dir_entry {
    /**
     * The name.
     */
    const char *name;
    /**
     * The inode that it names.
     */
    uint64_t ino;
    /**
     * An `XFSLENS_TYPE_` constant.
     */
    uint32_t type;
    /**
     * Zero.
     */
    uint32_t reserved[3];
};

/**
 * A name below a directory.
 */
struct xfslens_walk_entry {
    /**
     * The path from the directory where the walk began, without a leading slash.
     */
    const char *path;
    /**
     * What it names.
     */
    struct xfslens_stat stat;
    /**
     * Zero.
     */
    uint64_t reserved;
};

/**
 * An extended attribute.
 */
struct xfslens_xattr {
    /**
     * The name with its namespace, such as "user.comment".
     */
    const char *name;
    /**
     * The value, which may hold NULs. One more follows it.
     */
    const char *value;
    /**
     * Bytes in `name`.
     */
    uint32_t name_len;
    /**
     * Bytes in `value`.
     */
    uint32_t value_len;
    /**
     * Zero.
     */
    uint64_t reserved;
};

/**
 * All that an inode is called.
 */
struct xfslens_inode_names {
    /**
     * The inode.
     */
    uint64_t ino;
    /**
     * Its paths from the root, in byte order, one for each hard link, and then NULL. Where damage
     * cuts a path off, it starts with the number of the highest known directory instead of a slash.
     */
    const char *const *paths;
    /**
     * The number of paths.
     */
    uint32_t path_count;
    /**
     * If it has no path, an `XFSLENS_LABEL_` constant that tells why. Otherwise 0.
     */
    uint32_t label;
    /**
     * Zero.
     */
    uint64_t reserved;
};

/**
 * The entries that are lost with a directory's inode.
 */
struct xfslens_lost_directory {
    /**
     * The directory.
     */
    uint64_t ino;
    /**
     * Its entries, other than `.` and `..`.
     */
    uint64_t names;
    /**
     * `XFSLENS_LOST_` flags.
     */
    uint32_t flags;
    /**
     * Zero.
     */
    uint32_t reserved[3];
};

/**
 * How many items of one type a transaction has.
 */
struct xfslens_log_items {
    /**
     * The type, such as "buffer", "inode" or "efi".
     */
    const char *name;
    /**
     * The number of items.
     */
    uint64_t count;
};

/**
 * An inode as a transaction leaves it.
 */
struct xfslens_logged_inode {
    /**
     * The inode.
     */
    uint64_t ino;
    /**
     * Its size in bytes.
     */
    uint64_t size;
    /**
     * Its paths after the replay, or else those on disk, and then NULL.
     */
    const char *const *paths;
    /**
     * The number of paths.
     */
    uint32_t path_count;
    /**
     * An `XFSLENS_TYPE_` constant, or 0 if the transaction frees the inode.
     */
    uint32_t type;
    /**
     * The number of its names.
     */
    uint32_t nlink;
    /**
     * Zero.
     */
    uint32_t reserved[7];
};

/**
 * A committed transaction. Since Linux 3.3 each is a checkpoint, which gathers all changes since the last.
 */
struct xfslens_log_transaction {
    /**
     * The record in which it starts: the cycle in the upper 32 bits, and the log's sector in the lower.
     */
    uint64_t lsn;
    /**
     * The size of its items together.
     */
    uint64_t bytes;
    /**
     * Its items, counted by type.
     */
    const struct xfslens_log_items *items;
    /**
     * The inodes that it changes, in order of their numbers.
     */
    const struct xfslens_logged_inode *inodes;
    /**
     * The number of entries in `items`.
     */
    uint32_t item_count;
    /**
     * The number of inodes.
     */
    uint32_t inode_count;
    /**
     * The number that its operations carry.
     */
    uint32_t id;
    /**
     * Zero.
     */
    uint32_t reserved[5];
};

/**
 * A run of bytes, and what losing it means to one owner.
 */
struct xfslens_hit {
    /**
     * As in `struct xfslens_mapping`; 0 for `XFSLENS_HIT_UNKNOWN`, and for bytes that are not the filesystem's.
     */
    int64_t owner;
    /**
     * The first byte: in the file for `XFSLENS_HIT_DATA`, and otherwise in the image.
     */
    uint64_t offset;
    /**
     * The number of bytes.
     */
    uint64_t len;
    /**
     * An `XFSLENS_HIT_` constant.
     */
    uint32_t kind;
    /**
     * `XFSLENS_HIT_FLAG_` flags.
     */
    uint32_t flags;
    /**
     * Zero.
     */
    uint32_t reserved[2];
};

/**
 * A filesystem, and those of some bytes of the image that it holds.
 */
struct xfslens_holder {
    /**
     * Unlike other pointers in records, it is yours: close it with `xfslens_close()`.
     */
    struct xfslens_fs *fs;
    /**
     * The bytes, for `xfslens_hits()`.
     */
    const struct xfslens_byte_range *ranges;
    /**
     * The number of ranges.
     */
    size_t range_count;
    /**
     * Zero.
     */
    uint64_t reserved[3];
};

/**
 * Bytes of a file that could not be read.
 */
struct xfslens_loss {
    /**
     * Where in the file.
     */
    uint64_t offset;
    /**
     * The number of bytes.
     */
    uint64_t len;
    /**
     * Why the first of them failed.
     */
    struct xfslens_error cause;
    /**
     * Zero.
     */
    uint64_t reserved[2];
};

/**
 * Something that could be deleted. A directory stands for all below it.
 */
struct xfslens_subject {
    /**
     * A path, as `xfslens_inode_resolve()` reads it. A file's other hard links keep it alive.
     */
    const char *path;
    /**
     * If `path` is NULL, an inode under all of its names.
     */
    uint64_t ino;
};

/**
 * Which rows `xfslens_usage()` gives beyond one for each subject.
 */
struct xfslens_usage_options {
    /**
     * The size of this struct.
     */
    size_t size;
    /**
     * `XFSLENS_USAGE_` flags.
     */
    uint32_t flags;
    /**
     * Add a row for each directory down to this many levels below a subject.
     */
    uint32_t depth;
};

/**
 * The space that a set of regular files uses, in bytes of their data forks.
 */
struct xfslens_usage_row {
    /**
     * The path from the subject down, which is empty for the subject itself. NULL in the row of all subjects.
     */
    const char *path;
    /**
     * The file or directory, or 0 in the row of all subjects.
     */
    uint64_t ino;
    /**
     * All the mappings added up, a hard-linked file once.
     */
    uint64_t total;
    /**
     * Each block once.
     */
    uint64_t distinct;
    /**
     * What deleting the files would free: the blocks that no surviving inode maps.
     */
    uint64_t exclusive;
    /**
     * The part of `distinct` that has more than one mapping, in the set or outside it.
     */
    uint64_t shared;
    /**
     * The subject's index in the question, or `XFSLENS_NONE` in the row of all subjects.
     */
    uint32_t subject;
    /**
     * Zero.
     */
    uint32_t reserved[7];
};

/**
 * The blocks that have one number of mappings.
 */
struct xfslens_refcount_bytes {
    /**
     * The mappings of each block, in the whole filesystem.
     */
    uint64_t refcount;
    /**
     * The bytes of those blocks, each once.
     */
    uint64_t bytes;
    /**
     * Zero.
     */
    uint64_t reserved;
};

/**
 * Bytes that two files read from the same place.
 */
struct xfslens_shared_range {
    /**
     * Where they start in the file that was asked about.
     */
    uint64_t offset;
    /**
     * Where they start in the other; one of the places, if it has several.
     */
    uint64_t other_offset;
    /**
     * How many there are.
     */
    uint64_t len;
    /**
     * Zero.
     */
    uint64_t reserved;
};

/**
 * Another inode that maps blocks of a file.
 */
struct xfslens_sharer {
    /**
     * The other inode.
     */
    uint64_t ino;
    /**
     * The bytes of the blocks that both map, each block once.
     */
    uint64_t bytes;
    /**
     * With `XFSLENS_SHARERS_RANGES`, every part of the file that the other maps too, in file order.
     */
    const struct xfslens_shared_range *ranges;
    /**
     * The number of ranges.
     */
    uint64_t range_count;
    /**
     * Zero.
     */
    uint64_t reserved;
};

/**
 * A run of blocks that are not known to be free.
 */
struct xfslens_used_extent {
    /**
     * The AG.
     */
    uint32_t ag;
    /**
     * `XFSLENS_FLAG_PRESUMED`.
     */
    uint32_t flags;
    /**
     * The first block.
     */
    uint32_t start;
    /**
     * The number of blocks.
     */
    uint32_t len;
    /**
     * Zero.
     */
    uint32_t reserved[2];
};

/**
 * What a run of blocks holds.
 */
struct xfslens_cell {
    /**
     * The strip that it belongs to, counted from 0. A strip is one AG, several neighbouring ones on a
     * filesystem with more than 128, or the realtime section.
     */
    uint32_t strip;
    /**
     * The AG of its first block, or `XFSLENS_AG_REALTIME`.
     */
    uint32_t ag;
    /**
     * The first block.
     */
    uint64_t start;
    /**
     * The number of blocks. They may run on into the strip's next AG.
     */
    uint64_t len;
    /**
     * The mappings of its shared blocks, added up.
     */
    uint64_t shared_mappings;
    /**
     * The most mappings that one block of file data has.
     */
    uint64_t max_refcount;
    /**
     * The regular file with the longest extent here, or 0.
     */
    uint64_t longest;
    /**
     * Its blocks by `XFSLENS_SPACE_` constant. What they leave of `len` could not be accounted for.
     */
    uint64_t blocks[16];
    /**
     * Zero.
     */
    uint64_t reserved[2];
};

/**
 * The free extents of the data device that have from `min_len` blocks to one less than twice that.
 */
struct xfslens_free_bucket {
    /**
     * A power of two.
     */
    uint64_t min_len;
    /**
     * How many there are.
     */
    uint64_t extents;
    /**
     * Their blocks, added up.
     */
    uint64_t blocks;
    /**
     * Zero.
     */
    uint64_t reserved;
};

/**
 * One name that changed.
 */
struct xfslens_change {
    /**
     * The path in the new state, or in the old one if it was removed.
     */
    const char *path;
    /**
     * The path in the old state if it was renamed, and otherwise NULL.
     */
    const char *from_path;
    /**
     * The inode that it names.
     */
    uint64_t ino;
    /**
     * Its length in bytes, in the state that `path` belongs to.
     */
    uint64_t size;
    /**
     * With `XFSLENS_CHANGES_RANGES`, the whole blocks of a regular file that a backup must copy, in order.
     *
     * The old file, cut or extended to `size`, equals the new one outside these. An added name starts from nothing.
     */
    const struct xfslens_byte_range *ranges;
    /**
     * The number of ranges.
     */
    size_t range_count;
    /**
     * What happened: an `XFSLENS_CHANGE_` constant.
     */
    uint32_t change;
    /**
     * An `XFSLENS_TYPE_` constant.
     */
    uint32_t type;
    /**
     * `XFSLENS_DIFFERS_` flags; none for a name that was added or removed.
     */
    uint32_t differences;
    /**
     * `XFSLENS_CHANGE_FLAG_` flags.
     */
    uint32_t flags;
    /**
     * Zero.
     */
    uint64_t reserved[4];
};

/**
 * The size of one section and what is left of it, in bytes, as df shows them on a read-write mount.
 */
struct xfslens_capacity {
    /**
     * The section without an internal log, or without the zones that are kept for garbage collection.
     */
    uint64_t size;
    /**
     * All of `size` that is not available. That includes what the kernel reserves.
     */
    uint64_t used;
    /**
     * What nothing holds. It exceeds `available` by what the kernel reserves.
     */
    uint64_t free;
    /**
     * What files can still take.
     */
    uint64_t available;
    /**
     * `XFSLENS_SECTION_DATA` or `XFSLENS_SECTION_REALTIME`.
     */
    uint32_t section;
    /**
     * Zero.
     */
    uint32_t reserved[7];
};

/**
 * The bytes of the data device that have one use.
 */
struct xfslens_space_row {
    /**
     * How many there are.
     */
    uint64_t bytes;
    /**
     * An `XFSLENS_USE_` constant.
     */
    uint32_t kind;
    /**
     * Zero.
     */
    uint32_t reserved[5];
};

/**
 * The free space of one AG, without the few blocks on its free list.
 */
struct xfslens_ag_free_space {
    /**
     * The AG.
     */
    uint32_t ag;
    /**
     * `XFSLENS_FITS_INODE_CHUNK`.
     */
    uint32_t flags;
    /**
     * Its free blocks, those that the kernel reserves included.
     */
    uint64_t blocks;
    /**
     * The number of free extents.
     */
    uint64_t extents;
    /**
     * The length of the longest.
     */
    uint64_t longest;
    /**
     * The inodes that exist and are free. New files take those first.
     */
    uint64_t free_inodes;
    /**
     * The extents by their length, shortest first.
     */
    const struct xfslens_free_bucket *buckets;
    /**
     * The number of buckets.
     */
    uint64_t bucket_count;
    /**
     * Zero.
     */
    uint64_t reserved[3];
};

/**
 * One thing that a check has to say.
 */
struct xfslens_finding {
    /**
     * What it is about, such as "cross-link". A code keeps its meaning and severity for good.
     */
    const char *code;
    /**
     * One line for people, with the place and both values. Its wording may change.
     */
    const char *message;
    /**
     * What the format or the other metadata calls for, or NULL.
     */
    const char *expected;
    /**
     * What is there instead, or NULL.
     */
    const char *found;
    /**
     * The structure that is wrong; of two that disagree, the one that can be rebuilt from the other.
     */
    struct xfslens_place place;
    /**
     * The inodes affected, in order. Of the many that can share a block, only the first few.
     */
    const uint64_t *inodes;
    /**
     * The paths of those inodes, as far as the directories still tell them, and then NULL.
     */
    const char *const *paths;
    /**
     * How many more findings like this one follow it and are not listed.
     */
    uint64_t omitted;
    /**
     * The number of inodes.
     */
    uint32_t inode_count;
    /**
     * The number of paths.
     */
    uint32_t path_count;
    /**
     * An `XFSLENS_SEVERITY_` constant.
     */
    uint32_t severity;
    /**
     * Zero.
     */
    uint32_t reserved[9];
};

/**
 * What `xfslens_recover()` wrote.
 */
struct xfslens_recovered {
    /**
     * The length of the output in bytes.
     */
    uint64_t size;
    /**
     * The number of extents that were found.
     */
    uint64_t extents;
    /**
     * Bytes that were read from the image.
     */
    uint64_t copied;
    /**
     * Bytes that are mapped and could not be read. They are zeros in the output.
     */
    uint64_t unreadable;
    /**
     * `XFSLENS_RECOVERED_` flags.
     */
    uint32_t flags;
    /**
     * Zero.
     */
    uint32_t reserved[7];
};

/**
 * A regular file or a symlink that has been deleted.
 */
struct xfslens_deleted_file {
    /**
     * As it last was. Where only the freed inode survives, the permissions are 0600.
     */
    struct xfslens_stat stat;
    /**
     * Its last known path, or NULL. It starts with a directory's number if that has lost its name.
     */
    const char *path;
    /**
     * The bytes whose blocks have been used again or are not known, in order.
     */
    const struct xfslens_byte_range *missing;
    /**
     * The number of those ranges.
     */
    size_t missing_count;
    /**
     * When it lost its last name, with `XFSLENS_DELETED_TIME`.
     */
    struct xfslens_timestamp deleted;
    /**
     * An `XFSLENS_SURVIVAL_` constant.
     */
    uint32_t state;
    /**
     * `XFSLENS_DELETED_` flags.
     */
    uint32_t flags;
    /**
     * Zero.
     */
    uint64_t reserved[4];
};

/**
 * A file or directory that was not saved whole.
 */
struct xfslens_incomplete {
    /**
     * Where it is or would be in the folder, with a leading slash.
     */
    const char *path;
    /**
     * Its inode, or 0.
     */
    uint64_t ino;
    /**
     * The bytes that could not be read, in order. They are zeros in the copy.
     */
    const struct xfslens_byte_range *missing;
    /**
     * The number of those ranges.
     */
    size_t missing_count;
    /**
     * The first thing that went wrong.
     */
    struct xfslens_error cause;
    /**
     * `XFSLENS_INCOMPLETE_` flags.
     */
    uint32_t flags;
    /**
     * Zero.
     */
    uint32_t reserved[7];
};

/**
 * What `xfslens_extract()` did.
 */
struct xfslens_extracted {
    /**
     * Names that were written, other than those of directories.
     */
    uint64_t files;
    /**
     * Names that an earlier run had already saved.
     */
    uint64_t skipped;
    /**
     * Directories, with the top one.
     */
    uint64_t directories;
    /**
     * Bytes of data that were read from the image.
     */
    uint64_t copied;
    /**
     * Each name that is not whole, in byte order.
     */
    const struct xfslens_incomplete *incomplete;
    /**
     * The number of those names.
     */
    size_t incomplete_count;
    /**
     * Zero.
     */
    uint64_t reserved[6];
};

/**
 * What deduplication saves.
 */
struct xfslens_savings {
    /**
     * The files that took part.
     */
    uint64_t files;
    /**
     * The bytes of their blocks, each block once.
     */
    uint64_t scanned_bytes;
    /**
     * The files that give up blocks.
     */
    uint64_t changed_files;
    /**
     * The bytes of the data blocks that are freed. The trees that record the sharing take a little back.
     */
    uint64_t saved_bytes;
    /**
     * What sharing would also free among realtime files, which an edit passes over.
     */
    uint64_t realtime_saved_bytes;
    /**
     * Zero.
     */
    uint64_t reserved[3];
};

/**
 * A fork whose extents were taken from the rmap trees.
 */
struct xfslens_rebuilt_fork {
    /**
     * Its inode.
     */
    uint64_t ino;
    /**
     * An `XFSLENS_FORK_` constant.
     */
    uint32_t fork;
    /**
     * Zero.
     */
    uint32_t reserved[3];
};

/**
 * The shape of a mounted filesystem, and its data device. The strings last as long as the handle.
 */
struct xfslens_live_info {
    /**
     * The kernel's name for the device, such as "sdb1". NULL where sysfs is not mounted.
     */
    const char *device;
    /**
     * The whole disk of which it is a partition, or else the device again.
     */
    const char *disk;
    /**
     * The byte of `disk` at which the device starts. The kernel's log counts sectors of `disk`.
     */
    uint64_t offset;
    /**
     * Blocks on the data device.
     */
    uint64_t blocks;
    /**
     * Bytes in a filesystem block.
     */
    uint32_t block_size;
    /**
     * The number of allocation groups.
     */
    uint32_t ag_count;
    /**
     * Blocks in each AG but the last, which may be shorter.
     */
    uint32_t ag_blocks;
    /**
     * `XFSLENS_LIVE_STACKED`.
     */
    uint32_t flags;
    /**
     * Zero.
     */
    uint64_t reserved[6];
};

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * The latest failure of a call on this thread. Success does not clear it.
 *
 * The result is never NULL, and lasts until this thread's next failure or its end.
 */
const struct xfslens_error *xfslens_last_error(void);

/**
 * Frees an iterator.
 */
void xfslens_iter_free(struct xfslens_iter *iter);

/**
 * How many things `iter` could not read so far. With any, its answer is partial.
 */
int64_t xfslens_iter_gap_count(const struct xfslens_iter *iter);

/**
 * Lists the first thousand things that `iter` could not read so far, for `xfslens_next_errors()`.
 */
int xfslens_iter_gaps(const struct xfslens_iter *iter, struct xfslens_iter **gaps);

/**
 * Lists the reasons for care with the answer in `iter`, for `xfslens_next_warnings()`.
 *
 * Those that concern every answer come from `xfslens_warnings()`.
 */
int xfslens_iter_warnings(const struct xfslens_iter *iter, struct xfslens_iter **warnings);

/**
 * Reads errors.
 */
int xfslens_next_errors(struct xfslens_iter *iter, struct xfslens_error *records, size_t capacity);

/**
 * Reads warnings.
 */
int xfslens_next_warnings(struct xfslens_iter *iter, struct xfslens_warning *records, size_t capacity);

/**
 * Lists all that the text of a ddrescue map file has not rescued, for `xfslens_next_byte_ranges()`.
 *
 * They count from the start of the copy: the -i and -o in the map's header are honoured.
 * The ranges are sorted and joined. A line that makes no sense is -EINVAL, named by its number.
 */
int xfslens_parse_ddrescue(const void *text, size_t len, struct xfslens_iter **iter);

/**
 * As `xfslens_parse_ddrescue()`, for the file `image`, which may be the copy or the failing disk itself.
 *
 * The two differ only if the map's header shows -i or -o. Then `image` is taken for the disk if it has
 * that size and is not named like the copy, and `xfslens_iter_warnings()` tells which it was taken for.
 */
int xfslens_parse_ddrescue_for(const void *text, size_t len, const char *image, struct xfslens_iter **iter);

/**
 * Makes the text of a map file that has `ddrescue --domain-mapfile` copy only `count` ranges.
 *
 * As snprintf() does, it writes at most `capacity` bytes, the last a NUL, and returns the whole text's length.
 */
ssize_t xfslens_format_ddrescue_domain(const struct xfslens_byte_range *ranges,
                                       size_t count,
                                       char *buffer,
                                       size_t capacity);

/**
 * As `xfslens_parse_ddrescue()`, for a list that badblocks wrote. Its `block_size` is 1024 without -b.
 */
int xfslens_parse_badblocks(const void *text, size_t len, uint64_t block_size, struct xfslens_iter **iter);

/**
 * Reads ranges of bytes.
 */
int xfslens_next_byte_ranges(struct xfslens_iter *iter, struct xfslens_byte_range *records, size_t capacity);

/**
 * Opens an image file or a block device, read-only. `options` may be NULL.
 *
 * It may hold a bare filesystem, a whole disk with a GPT or an MBR, or a metadump. Unless the library
 * was built without volumes, it may also be a virtual disk, or a member of an MD array or an LVM volume group.
 * Opening reads the superblock and the head of the log, and replays a dirty log in memory. If that
 * fails, answers come from the state on disk, and `xfslens_warnings()` tells why.
 * Everything else is read, and verified, when it is first needed.
 */
int xfslens_open(const char *path,
                 const struct xfslens_open_options *options,
                 struct xfslens_fs **fs);

/**
 * Opens through a duplicate of `fd`, which stays yours to close and keeps its position.
 */
int xfslens_open_fd(int fd, const struct xfslens_open_options *options, struct xfslens_fs **fs);

/**
 * Opens `len` bytes in place. They must stay as they are until `fs` and all that was made from it are freed.
 */
int xfslens_open_memory(const void *bytes,
                        size_t len,
                        const struct xfslens_open_options *options,
                        struct xfslens_fs **fs);

/**
 * Opens through a read callback. `*reader` is copied.
 */
int xfslens_open_reader(const struct xfslens_reader *reader,
                        const struct xfslens_open_options *options,
                        struct xfslens_fs **fs);

/**
 * Frees a filesystem's handle. The device is closed once nothing that was made from it is left.
 */
void xfslens_close(struct xfslens_fs *fs);

/**
 * What `xfslens info` calls one `XFSLENS_FEATURE_` flag, such as "reflink". NULL for any other value.
 */
const char *xfslens_feature_name(uint64_t feature);

/**
 * The release of the library that is running, such as "1.1.0".
 */
const char *xfslens_version(void);

/**
 * Describes a filesystem. Reads nothing.
 */
int xfslens_get_info(const struct xfslens_fs *fs, struct xfslens_info *info);

/**
 * Returns an `XFSLENS_LOG_` constant: the state on disk, which a replay does not change.
 */
int xfslens_log_state(const struct xfslens_fs *fs);

/**
 * What `xfslens info` calls an `XFSLENS_LOG_` constant, such as "clean". NULL for any other value.
 */
const char *xfslens_log_state_name(int state);

/**
 * Lists what casts doubt on every answer from `fs`, such as a log that was not replayed, for `xfslens_next_warnings()`.
 */
int xfslens_warnings(const struct xfslens_fs *fs,
                     struct xfslens_iter **iter);

/**
 * Converts the start of a range of blocks, fsblocks or bytes on the data device. `len` is ignored.
 */
int xfslens_locate(const struct xfslens_fs *fs,
                   const struct xfslens_range *range,
                   struct xfslens_address *address);

/**
 * Gives the number of the inode that is `ag_inode` within `ag`, whether or not it is in use.
 */
int xfslens_join_ino(const struct xfslens_fs *fs, uint32_t ag, uint32_t ag_inode, uint64_t *ino);

/**
 * The reverse of `xfslens_join_ino()`.
 */
int xfslens_split_ino(const struct xfslens_fs *fs, uint64_t ino, uint32_t *ag, uint32_t *ag_inode);

/**
 * Lists the disk at `path`, the other disks of `options`, and all that lies on them, for `xfslens_next_volumes()`.
 *
 * `flags` are `XFSLENS_VOLUMES_` flags. What a scan cannot read is a gap.
 */
int xfslens_volumes(const char *path,
                    const struct xfslens_open_options *options,
                    uint32_t flags,
                    const struct xfslens_monitor *monitor,
                    struct xfslens_iter **iter);

/**
 * Reads volumes.
 */
int xfslens_next_volumes(struct xfslens_iter *iter, struct xfslens_volume *records, size_t capacity);

/**
 * Gives the name of the array, logical volume or virtual disk that holds `fs`, which is empty if none does.
 *
 * As snprintf() does, it writes at most `capacity` bytes, the last a NUL, and returns the whole name's length.
 */
ssize_t xfslens_get_volume(const struct xfslens_fs *fs,
                           char *buffer,
                           size_t capacity);

/**
 * Tells where `len` blocks from `start` of `ag` lie on the disks, for `xfslens_next_disk_pieces()`.
 *
 * `ag` may be `XFSLENS_AG_REALTIME`. Each copy of a mirror is a piece.
 */
int xfslens_physical(const struct xfslens_fs *fs,
                     uint32_t ag,
                     uint64_t start,
                     uint64_t len,
                     struct xfslens_iter **iter);

/**
 * Reads pieces of disks.
 */
int xfslens_next_disk_pieces(struct xfslens_iter *iter, struct xfslens_disk_piece *records, size_t capacity);

/**
 * What `xfslens ls` calls an `XFSLENS_TYPE_` constant, such as "dir". NULL if the type is unknown.
 */
const char *xfslens_type_name(uint32_t type);

/**
 * Opens the inode with the number `ino`. -ENOENT if none is in use there.
 */
int xfslens_inode_open(const struct xfslens_fs *fs, uint64_t ino, struct xfslens_inode **inode);

/**
 * Opens the inode at `path`, which starts at the filesystem's root with or without a leading slash.
 *
 * Symlinks on the way are followed within this filesystem. A final one is not, unless a slash follows it.
 */
int xfslens_inode_resolve(const struct xfslens_fs *fs, const char *path, struct xfslens_inode **inode);

/**
 * The same from the directory with the number `directory`, which needs no way from the root.
 */
int xfslens_inode_resolve_from(const struct xfslens_fs *fs,
                               uint64_t directory,
                               const char *path,
                               struct xfslens_inode **inode);

/**
 * Frees an inode's handle.
 */
void xfslens_inode_close(struct xfslens_inode *inode);

/**
 * Gives the fixed fields of an inode. Reads nothing.
 */
int xfslens_inode_stat(const struct xfslens_inode *inode, struct xfslens_stat *stat);

/**
 * Finds `name` in a directory. Returns 1 and sets `*ino`, or 0 if there is no such entry.
 */
int xfslens_inode_lookup(const struct xfslens_inode *inode, const char *name, uint64_t *ino);

/**
 * Gives where a symlink points, and returns the length of that. The string lasts as long as `inode`.
 */
int xfslens_inode_target(const struct xfslens_inode *inode, const char **target);

/**
 * Reads a regular file from byte `offset`. Holes and unwritten extents read as zeros.
 *
 * Returns the number of bytes read, which is less than `len` only at the end of the file.
 * Unlike other outputs, `buffer` may have been written to when the call fails.
 */
ssize_t xfslens_inode_read(const struct xfslens_inode *inode, void *buffer, size_t len, uint64_t offset);

/**
 * Reads mappings.
 */
int xfslens_next_mappings(struct xfslens_iter *iter, struct xfslens_mapping *records, size_t capacity);

/**
 * What the command calls an `XFSLENS_OWNER_` constant, such as "log". NULL for an inode.
 */
const char *xfslens_owner_name(int64_t owner);

/**
 * Describes the realtime section. Reads nothing.
 */
int xfslens_get_realtime_info(const struct xfslens_fs *fs, struct xfslens_realtime_info *info);

/**
 * Describes an AG, or a realtime group that is named with `XFSLENS_RT_GROUP`.
 */
int xfslens_get_group(const struct xfslens_fs *fs, uint32_t ag, struct xfslens_group *info);

/**
 * Reads the records of a free-space tree.
 */
int xfslens_next_free_extents(struct xfslens_iter *iter,
                              struct xfslens_free_extent *records,
                              size_t capacity);

/**
 * Reads the records of an inode tree.
 */
int xfslens_next_inode_chunks(struct xfslens_iter *iter,
                              struct xfslens_inode_chunk *records,
                              size_t capacity);

/**
 * Reads refcount records.
 */
int xfslens_next_refcounts(struct xfslens_iter *iter, struct xfslens_refcount *records, size_t capacity);

/**
 * Reads the extents of a fork.
 */
int xfslens_next_extents(struct xfslens_iter *iter, struct xfslens_extent *records, size_t capacity);

/**
 * Finds the record that `key` and an `XFSLENS_SEEK_` constant stand for in an AG's free space by block.
 *
 * Like every `xfslens_lookup_` function, it returns 1 and sets `*record`, or 0 if there is no such
 * record. Once the blocks on its way are cached, it takes no lock and allocates nothing.
 */
int xfslens_lookup_bno(const struct xfslens_fs *fs,
                       uint32_t ag,
                       const struct xfslens_key *key,
                       uint32_t seek,
                       struct xfslens_free_extent *record);

/**
 * Finds a record in an AG's free space by size.
 */
int xfslens_lookup_cnt(const struct xfslens_fs *fs,
                       uint32_t ag,
                       const struct xfslens_key *key,
                       uint32_t seek,
                       struct xfslens_free_extent *record);

/**
 * Finds a record among an AG's inode chunks.
 */
int xfslens_lookup_ino(const struct xfslens_fs *fs,
                       uint32_t ag,
                       const struct xfslens_key *key,
                       uint32_t seek,
                       struct xfslens_inode_chunk *record);

/**
 * Finds a record among an AG's inode chunks that have a free inode.
 */
int xfslens_lookup_fino(const struct xfslens_fs *fs,
                        uint32_t ag,
                        const struct xfslens_key *key,
                        uint32_t seek,
                        struct xfslens_inode_chunk *record);

/**
 * Finds a record among an AG's reverse mappings. All owners of a block take `xfslens_iter_overlapping()`.
 */
int xfslens_lookup_rmap(const struct xfslens_fs *fs,
                        uint32_t ag,
                        const struct xfslens_key *key,
                        uint32_t seek,
                        struct xfslens_mapping *record);

/**
 * Finds a record among an AG's reference counts, where all shared records come before all staged ones.
 */
int xfslens_lookup_refcount(const struct xfslens_fs *fs,
                            uint32_t ag,
                            const struct xfslens_key *key,
                            uint32_t seek,
                            struct xfslens_refcount *record);

/**
 * Finds a record among the extents of a fork, which is an `XFSLENS_FORK_` constant.
 */
int xfslens_lookup_extent(const struct xfslens_inode *inode,
                          uint32_t fork,
                          const struct xfslens_key *key,
                          uint32_t seek,
                          struct xfslens_extent *record);

/**
 * Finds the whole extent that maps the block at `offset`. Returns 1 and sets `*record`, or 0 in a hole.
 */
int xfslens_extent_at(const struct xfslens_inode *inode,
                      uint32_t fork,
                      uint64_t offset,
                      struct xfslens_extent *record);

/**
 * Finds the reverse mappings that cover one block, whole and in key order, and returns their number.
 *
 * This is the quickest way to ask for one block at a time. A block that is free, or past the end of
 * its AG, has none. It fails with -EOVERFLOW if they exceed `capacity`: `xfslens_iter_overlapping()`
 * takes any number. Unlike other calls, it may have written to `records` when it fails. Once the blocks
 * on its way are cached, it takes no lock and allocates nothing.
 */
int xfslens_mappings_of(const struct xfslens_fs *fs,
                        uint32_t ag,
                        uint32_t block,
                        struct xfslens_mapping *records,
                        size_t capacity);

/**
 * Finds the reverse mappings that cover each of `count` blocks, faster than asking for one at a time.
 *
 * Returns how many blocks it has answered, from the first on. `ends` has room for `count` numbers.
 * The mappings of `blocks[i]` are whole and in key order in `records`, from `ends[i - 1]` (or 0) up
 * to but not including `ends[i]`. A block that is free, or past the end of its AG, has none.
 *
 * It stops before a block that it cannot answer, and fails if that is the first: with -EOVERFLOW if
 * the mappings exceed `capacity`, -EOPNOTSUPP without an rmap tree, -ERANGE if there is no such AG,
 * or as reading did. `xfslens_iter_overlapping()` takes any number of owners. Once the blocks on
 * its way are cached, it takes no lock and allocates nothing.
 */
int xfslens_mappings_at(const struct xfslens_fs *fs,
                        const struct xfslens_block *blocks,
                        size_t count,
                        size_t *ends,
                        struct xfslens_mapping *records,
                        size_t capacity);

/**
 * Does what `xfslens_extent_at()` does for each of `count` offsets, and is faster for a fragmented file.
 *
 * Returns how many of the offsets, from the first on, it has answered: `records[i]` is for
 * `offsets[i]`, and all zero in a hole. It stops before an offset whose extent cannot be read, and
 * fails if that is the first.
 */
int xfslens_extents_at(const struct xfslens_inode *inode,
                       uint32_t fork,
                       const uint64_t *offsets,
                       size_t count,
                       struct xfslens_extent *records);

/**
 * Makes an iterator over the trees of one kind, an `XFSLENS_TREE_` constant. Reads nothing.
 *
 * As it is, it gives every record, AG after AG. The functions that follow aim it at a part of
 * one AG's tree, any number of times. Aiming forgets what went wrong before; if the AG or its
 * tree cannot be had, the iterator keeps that failure instead.
 */
int xfslens_tree(const struct xfslens_fs *fs, uint32_t tree, struct xfslens_iter **iter);

/**
 * Makes an iterator over the extents of a fork, for `xfslens_next_extents()`.
 *
 * It is empty if the fork is absent, or holds its contents itself. It can be aimed as one from
 * `xfslens_tree()` can: `ag` is then ignored, and `start` is a block within the fork.
 */
int xfslens_inode_extents(const struct xfslens_inode *inode, uint32_t fork, struct xfslens_iter **iter);

/**
 * Aims at every record of one AG. This reads many blocks at a time, and leaves the cache as it was.
 */
int xfslens_iter_scan(struct xfslens_iter *iter, uint32_t ag);

/**
 * Aims at the records that cover any of `len` blocks or inodes from `start`. They come whole, in key order.
 *
 * On the rmap tree, this tells who owns the blocks. Once the blocks on its way are cached, neither
 * this nor reading the records takes a lock or allocates. The cnt tree cannot answer it.
 */
int xfslens_iter_overlapping(struct xfslens_iter *iter, uint32_t ag, uint64_t start, uint64_t len);

/**
 * Aims at the records whose keys lie from `first` to `last`, both included.
 */
int xfslens_iter_range(struct xfslens_iter *iter,
                       uint32_t ag,
                       const struct xfslens_key *first,
                       const struct xfslens_key *last);

/**
 * Makes the iterator a cursor that gives the record that `key` stands for, and then steps forward.
 *
 * `seek` is an `XFSLENS_SEEK_` constant. If `key` is NULL, `XFSLENS_SEEK_GE` finds the AG's first
 * record and `XFSLENS_SEEK_LE` its last. Returns 1, or 0 if there is no such record: the cursor
 * then stands before the first record for `XFSLENS_SEEK_LE`, and after the last one otherwise.
 */
int xfslens_iter_seek(struct xfslens_iter *iter, uint32_t ag, const struct xfslens_key *key, uint32_t seek);

/**
 * Sets the direction of a cursor, an `XFSLENS_STEP_` constant.
 *
 * It steps on from the last record that it gave, or from the end that it ran into. Straight after
 * `xfslens_iter_seek()`, the record that was found still comes first.
 */
int xfslens_iter_turn(struct xfslens_iter *iter, uint32_t direction);

/**
 * Gives how many times a block is held: 0 if it is free, 1 if it has one owner, more if it is shared.
 */
int xfslens_refcount_of(const struct xfslens_fs *fs, uint32_t ag, uint32_t block, uint32_t *refcount);

/**
 * Cuts `len` blocks from `start` into shared and unshared pieces, for `xfslens_next_pieces()`.
 */
int xfslens_pieces(const struct xfslens_fs *fs,
                   uint32_t ag,
                   uint32_t start,
                   uint32_t len,
                   struct xfslens_iter **iter);

/**
 * Reads pieces.
 */
int xfslens_next_pieces(struct xfslens_iter *iter, struct xfslens_piece *records, size_t capacity);

/**
 * Lists every mapping of the blocks in `count` ranges, for `xfslens_next_mappings()`.
 *
 * The ranges may overlap and come in any order. The mappings are clipped to them, come in disk
 * order, and include free space. The rmap trees answer where they exist and are sound. Elsewhere,
 * and for realtime blocks, one pass over all inodes does: so ask about many blocks at once, or
 * build an index.
 */
int xfslens_owners(const struct xfslens_fs *fs,
                   const struct xfslens_range *ranges,
                   size_t count,
                   const struct xfslens_monitor *monitor,
                   struct xfslens_iter **iter);

/**
 * Collects the owners of all blocks, to answer many questions without reading again.
 *
 * It takes about 60 bytes a mapping. Every answer from it has the gaps and warnings of this pass.
 */
int xfslens_owner_index_new(const struct xfslens_fs *fs,
                            const struct xfslens_monitor *monitor,
                            struct xfslens_owner_index **index);

/**
 * Answers as `xfslens_owners()` would.
 */
int xfslens_owner_index_owners(const struct xfslens_owner_index *index,
                               const struct xfslens_range *ranges,
                               size_t count,
                               struct xfslens_iter **iter);

/**
 * Frees an index.
 */
void xfslens_owner_index_free(struct xfslens_owner_index *index);

/**
 * Lists a directory as it is stored, without "." and "..", for `xfslens_next_dir_entries()`.
 */
int xfslens_inode_entries(const struct xfslens_inode *inode, struct xfslens_iter **iter);

/**
 * Reads the entries of a directory.
 */
int xfslens_next_dir_entries(struct xfslens_iter *iter, struct xfslens_dir_entry *records, size_t capacity);

/**
 * Lists what lies below a directory, for `xfslens_next_walk_entries()`.
 *
 * The walk is depth first, with each directory's names in byte order, and follows no symlink.
 * A `max_depth` of 1 lists only the directory's own entries; SIZE_MAX sets no limit.
 */
int xfslens_inode_walk(const struct xfslens_inode *inode, size_t max_depth, struct xfslens_iter **iter);

/**
 * Reads the entries of a walk.
 */
int xfslens_next_walk_entries(struct xfslens_iter *iter, struct xfslens_walk_entry *records, size_t capacity);

/**
 * Lists the extended attributes with their values, for `xfslens_next_xattrs()`.
 */
int xfslens_inode_xattrs(const struct xfslens_inode *inode, struct xfslens_iter **iter);

/**
 * Reads extended attributes.
 */
int xfslens_next_xattrs(struct xfslens_iter *iter, struct xfslens_xattr *records, size_t capacity);

/**
 * Finds the names of `count` inodes, for `xfslens_next_inode_names()`.
 *
 * There is one record for each distinct inode, in order of their numbers. Parent pointers answer
 * where they exist. Otherwise the call makes one pass over the directories, so ask about many at once.
 */
int xfslens_names(const struct xfslens_fs *fs,
                  const uint64_t *inos,
                  size_t count,
                  const struct xfslens_monitor *monitor,
                  struct xfslens_iter **iter);

/**
 * Reads the names of inodes.
 */
int xfslens_next_inode_names(struct xfslens_iter *iter, struct xfslens_inode_names *records, size_t capacity);

/**
 * Counts the names that go with each directory among `count` inodes, for `xfslens_next_lost_directories()`.
 *
 * If any of the inodes is unreadable already, the call makes one pass over all the others.
 */
int xfslens_lost_names(const struct xfslens_fs *fs,
                       const uint64_t *inos,
                       size_t count,
                       const struct xfslens_monitor *monitor,
                       struct xfslens_iter **iter);

/**
 * Reads directories and their counts of names.
 */
int xfslens_next_lost_directories(struct xfslens_iter *iter,
                                  struct xfslens_lost_directory *records,
                                  size_t capacity);

/**
 * What the command calls an `XFSLENS_LABEL_` constant, such as "user quota". NULL for any other value.
 */
const char *xfslens_label_name(uint32_t label);

/**
 * Lists the committed transactions between the log's tail and its head, for `xfslens_next_log_transactions()`.
 *
 * They come oldest first, and a clean log has none. If a record is damaged, the answer has those before it, and a gap.
 */
int xfslens_log_transactions(const struct xfslens_fs *fs,
                             const struct xfslens_monitor *monitor,
                             struct xfslens_iter **iter);

/**
 * Reads transactions.
 */
int xfslens_next_log_transactions(struct xfslens_iter *iter,
                                  struct xfslens_log_transaction *records,
                                  size_t capacity);

/**
 * Tells what each byte is in `count` ranges of the image, for `xfslens_next_hits()`.
 *
 * This leads from a disk's bad sectors to the damaged parts of files. The hits are sorted by owner,
 * kind and offset, with neighbours joined. A shared byte is a hit for each owner.
 */
int xfslens_hits(const struct xfslens_fs *fs,
                 const struct xfslens_byte_range *ranges,
                 size_t count,
                 const struct xfslens_monitor *monitor,
                 struct xfslens_iter **iter);

/**
 * The same for ranges of a realtime device of its own, which need not have been given.
 *
 * Offsets that are not in a file count on that device. -EOPNOTSUPP if the filesystem has none.
 */
int xfslens_rt_hits(const struct xfslens_fs *fs,
                    const struct xfslens_byte_range *ranges,
                    size_t count,
                    const struct xfslens_monitor *monitor,
                    struct xfslens_iter **iter);

/**
 * Reads hits.
 */
int xfslens_next_hits(struct xfslens_iter *iter, struct xfslens_hit *records, size_t capacity);

/**
 * What the command calls an `XFSLENS_HIT_` constant. NULL for any other value.
 */
const char *xfslens_hit_kind_name(uint32_t kind);

/**
 * Opens each filesystem that holds any of `count` ranges of the disk at `path`, for `xfslens_next_holders()`.
 *
 * This leads from a disk's bad sectors to the right filesystems among several. The first also gets the
 * bytes that none holds, and one that cannot be opened is a gap. A choice that `options` makes stands.
 */
int xfslens_open_holding(const char *path,
                         const struct xfslens_open_options *options,
                         const struct xfslens_byte_range *ranges,
                         size_t count,
                         struct xfslens_iter **iter);

/**
 * Reads filesystems and their bytes. Those that are never read are closed with the iterator.
 */
int xfslens_next_holders(struct xfslens_iter *iter, struct xfslens_holder *records, size_t capacity);

/**
 * Lists the bytes of the options' `unreadable` that belong to the image, for `xfslens_next_byte_ranges()`.
 *
 * The map of a copy of one partition goes on to list the rest of the disk, which is left out.
 */
int xfslens_unrescued(const struct xfslens_fs *fs, struct xfslens_iter **iter);

/**
 * Lists the bytes of the image that hold the blocks in `count` ranges, for `xfslens_next_byte_ranges()`.
 *
 * With them, `xfslens_hits()` tells what losing those blocks means. Blocks that lie elsewhere are a gap.
 */
int xfslens_bytes_holding(const struct xfslens_fs *fs,
                          const struct xfslens_range *ranges,
                          size_t count,
                          struct xfslens_iter **iter);

/**
 * The same for the bytes of a realtime device of its own, and `xfslens_rt_hits()`.
 */
int xfslens_rt_bytes_holding(const struct xfslens_fs *fs,
                             const struct xfslens_range *ranges,
                             size_t count,
                             struct xfslens_iter **iter);

/**
 * As `xfslens_inode_read()`, but a sector of data that cannot be read becomes zeros, as in `xfslens cat`.
 *
 * `lost`, for `xfslens_next_losses()`, lists those. Any other failure, such as a damaged extent map, ends
 * the result before the first byte that it affects, and fails the call that starts there.
 */
ssize_t xfslens_inode_salvage(const struct xfslens_inode *inode,
                              void *buffer,
                              size_t len,
                              uint64_t offset,
                              struct xfslens_iter **lost);

/**
 * Reads losses.
 */
int xfslens_next_losses(struct xfslens_iter *iter, struct xfslens_loss *records, size_t capacity);

/**
 * Fails with -EUCLEAN if the group's trees contradict an extent that maps any of `len` bytes from `offset`.
 *
 * Reading takes an extent at the inode's word, as the kernel does. This asks the rmap tree whether the
 * blocks are the file's, or without one whether they are free. Either side may be the wrong one.
 */
int xfslens_inode_confirm_extents(const struct xfslens_inode *inode,
                                  uint32_t fork,
                                  uint64_t offset,
                                  uint64_t len);

/**
 * Fails unless a fork's extents account for the inode's count of blocks, so that its holes are true ones.
 *
 * Reading and `xfslens_extent_at()` see to this themselves. Call it before you rely on a hole in a list of extents.
 */
int xfslens_inode_confirm_holes(const struct xfslens_inode *inode,
                                uint32_t fork);

/**
 * Measures `count` subjects, each alone and all together, as `xfslens du` does. `options` may be NULL.
 *
 * `rows`, for `xfslens_next_usage_rows()`, has for each subject in turn its own row and then those
 * below it. `by_refcount`, for `xfslens_next_refcount_bytes()`, divides the distinct bytes of all
 * subjects, lowest count first; it may be NULL. Each file is read once, however the subjects nest.
 */
int xfslens_usage(const struct xfslens_fs *fs,
                  const struct xfslens_subject *subjects,
                  size_t count,
                  const struct xfslens_usage_options *options,
                  const struct xfslens_monitor *monitor,
                  struct xfslens_iter **rows,
                  struct xfslens_iter **by_refcount);

/**
 * Reads rows of usage.
 */
int xfslens_next_usage_rows(struct xfslens_iter *iter, struct xfslens_usage_row *records, size_t capacity);

/**
 * Reads bytes by reference count.
 */
int xfslens_next_refcount_bytes(struct xfslens_iter *iter,
                                struct xfslens_refcount_bytes *records,
                                size_t capacity);

/**
 * Lists each other inode that maps a block of a regular file, for `xfslens_next_sharers()`.
 *
 * This is `xfslens shared`. Without rmap, a file that shares anything takes one pass over all inodes.
 */
int xfslens_inode_sharers(const struct xfslens_inode *inode,
                          uint32_t flags,
                          const struct xfslens_monitor *monitor,
                          struct xfslens_iter **iter);

/**
 * Reads sharers.
 */
int xfslens_next_sharers(struct xfslens_iter *iter, struct xfslens_sharer *records, size_t capacity);

/**
 * Lists where two regular files may differ, for `xfslens_next_byte_ranges()`.
 *
 * Those are the whole blocks, below the larger size, where the two do not read from the same place.
 * A hole and an unwritten extent are the same place. No data is read. The list is never partial.
 */
int xfslens_inode_diff(const struct xfslens_inode *inode,
                       const struct xfslens_inode *other,
                       struct xfslens_iter **iter);

/**
 * Lists the blocks of the data device that are in use, in disk order, for `xfslens_next_used_extents()`.
 *
 * `flags` are `XFSLENS_USED_` flags. No block that may matter is left out: an AG counts as used
 * throughout if its free-space trees are unreadable or disagree, and so does every AG unless the log
 * is known to be clean. `xfslens_iter_warnings()` says why.
 */
int xfslens_used_blocks(const struct xfslens_fs *fs, uint32_t flags, struct xfslens_iter **iter);

/**
 * Lists the bytes of the image that a faithful copy needs, as `xfslens used` does, for `xfslens_next_byte_ranges()`.
 *
 * That is all but what holds only this filesystem's free space: partition tables, other volumes and the
 * image's last block are kept. `flags` are `XFSLENS_USED_` flags.
 */
int xfslens_used_bytes(const struct xfslens_fs *fs,
                       uint32_t flags,
                       struct xfslens_iter **iter);

/**
 * The same for a realtime device of its own, in its bytes. -EOPNOTSUPP if the filesystem has none.
 */
int xfslens_rt_used_bytes(const struct xfslens_fs *fs, uint32_t flags, struct xfslens_iter **iter);

/**
 * Reads used extents.
 */
int xfslens_next_used_extents(struct xfslens_iter *iter,
                              struct xfslens_used_extent *records,
                              size_t capacity);

/**
 * Surveys every block, as `xfslens map` does, in one pass over the inodes and the AGs' structures.
 *
 * `cells`, for `xfslens_next_cells()`, are in disk order and fewer than 9,000. `free_space`, for
 * `xfslens_next_free_buckets()`, starts with the shortest extents. `by_refcount`, for
 * `xfslens_next_refcount_bytes()`, covers the data of all regular files. The last two may be NULL.
 */
int xfslens_space_map(const struct xfslens_fs *fs,
                      const struct xfslens_monitor *monitor,
                      struct xfslens_iter **cells,
                      struct xfslens_iter **free_space,
                      struct xfslens_iter **by_refcount);

/**
 * Reads the cells of a space map.
 */
int xfslens_next_cells(struct xfslens_iter *iter, struct xfslens_cell *records, size_t capacity);

/**
 * Reads free space by the length of its extents.
 */
int xfslens_next_free_buckets(struct xfslens_iter *iter,
                              struct xfslens_free_bucket *records,
                              size_t capacity);

/**
 * What `xfslens map` calls an `XFSLENS_SPACE_` constant. NULL for any other value.
 */
const char *xfslens_space_kind_name(uint32_t kind);

/**
 * Lists what changed between two states of one filesystem, by path, for `xfslens_next_changes()`.
 *
 * This is `xfslens changes`. `flags` are `XFSLENS_CHANGES_` flags. Two filesystems that are not related are -EINVAL.
 */
int xfslens_changes(const struct xfslens_fs *old_fs,
                    const struct xfslens_fs *new_fs,
                    uint32_t flags,
                    const struct xfslens_monitor *monitor,
                    struct xfslens_iter **iter);

/**
 * Reads changes.
 */
int xfslens_next_changes(struct xfslens_iter *iter, struct xfslens_change *records, size_t capacity);

/**
 * What `xfslens changes` calls an `XFSLENS_CHANGE_` constant, such as "renamed". NULL if it is unknown.
 */
const char *xfslens_change_name(uint32_t change);

/**
 * Tells the capacity of an `XFSLENS_SECTION_`. It reads each AG's headers, and fails if any is damaged.
 */
int xfslens_get_capacity(const struct xfslens_fs *fs, uint32_t section, struct xfslens_capacity *capacity);

/**
 * Tells where the space of the data device is, as `xfslens df` does, for `xfslens_next_space_rows()`.
 *
 * Each byte is in one row, even after damage. Rows without bytes are left out, but for
 * `XFSLENS_USE_AVAILABLE`. `saved_by_sharing`, which may be NULL, gets the bytes that the files' sizes
 * on disk count more than once. It takes one pass over the AGs' trees and the inodes.
 */
int xfslens_space(const struct xfslens_fs *fs,
                  const struct xfslens_monitor *monitor,
                  uint64_t *saved_by_sharing,
                  struct xfslens_iter **iter);

/**
 * Reads rows of space.
 */
int xfslens_next_space_rows(struct xfslens_iter *iter, struct xfslens_space_row *records, size_t capacity);

/**
 * What `xfslens df` calls an `XFSLENS_USE_` constant. NULL for any other value.
 */
const char *xfslens_space_use_name(uint32_t kind);

/**
 * Lists the free space of each AG, as `xfslens df --free` does, for `xfslens_next_ag_free_spaces()`.
 *
 * The answer has the warning `XFSLENS_WARNING_NO_ROOM_FOR_INODES` if no chunk of inodes can be added.
 */
int xfslens_free_space(const struct xfslens_fs *fs,
                       const struct xfslens_monitor *monitor,
                       struct xfslens_iter **iter);

/**
 * Reads the free space of AGs.
 */
int xfslens_next_ag_free_spaces(struct xfslens_iter *iter,
                                struct xfslens_ag_free_space *records,
                                size_t capacity);

/**
 * Verifies every metadata block and cross-references them. Damage is a result, not a failure.
 *
 * `*verdict` becomes an `XFSLENS_VERDICT_` constant. `findings`, for `xfslens_next_findings()`, has
 * damage before notices, and likely causes before likely consequences.
 */
int xfslens_check(const struct xfslens_fs *fs,
                  const struct xfslens_monitor *monitor,
                  uint32_t *verdict,
                  struct xfslens_iter **findings);

/**
 * Reads findings.
 */
int xfslens_next_findings(struct xfslens_iter *iter, struct xfslens_finding *records, size_t capacity);

/**
 * What `xfslens check` calls an `XFSLENS_VERDICT_` constant, such as "clean". NULL for any other value.
 */
const char *xfslens_verdict_name(uint32_t verdict);

/**
 * What `xfslens check` calls an `XFSLENS_SEVERITY_` constant, such as "damage". NULL for any other value.
 */
const char *xfslens_severity_name(uint32_t severity);

/**
 * Counts from the mappings what an AG's refcount tree should hold, for `xfslens_next_refcounts()`.
 */
int xfslens_derive_refcounts(const struct xfslens_fs *fs,
                             uint32_t ag,
                             const struct xfslens_monitor *monitor,
                             struct xfslens_iter **iter);

/**
 * Lists the extents of a fork from the rmap trees alone, for `xfslens_next_extents()`.
 *
 * The inode need not be readable. -EOPNOTSUPP without rmap, and for data on the realtime device.
 */
int xfslens_derive_extents(const struct xfslens_fs *fs,
                           uint64_t ino,
                           uint32_t fork,
                           const struct xfslens_monitor *monitor,
                           struct xfslens_iter **iter);

/**
 * Writes the blocks that `xfslens_derive_extents()` finds to the new, sparse file `output`.
 *
 * `flags` are `XFSLENS_OUTPUT_` flags. After a failure there is no new file. `iter` has one record,
 * for `xfslens_next_recovered()`; if it then ends with an error, the file has zeros for what is lost.
 * Without rmap, a readable inode gives its own extents. A bad sector costs 512 bytes.
 */
int xfslens_recover(const struct xfslens_fs *fs,
                    uint64_t ino,
                    uint32_t fork,
                    const char *output,
                    uint32_t flags,
                    const struct xfslens_monitor *monitor,
                    struct xfslens_iter **iter);

/**
 * Reads what was recovered.
 */
int xfslens_next_recovered(struct xfslens_iter *iter, struct xfslens_recovered *records, size_t capacity);

/**
 * Lists the deleted files of which a name or some data survives, for `xfslens_next_deleted_files()`.
 *
 * They come by path, and the latest first among equals. `flags` are `XFSLENS_SEARCH_` flags.
 * To save them, call `xfslens_extract()` with `XFSLENS_EXTRACT_DELETED`.
 */
int xfslens_deleted_files(const struct xfslens_fs *fs,
                          uint32_t flags,
                          const struct xfslens_monitor *monitor,
                          struct xfslens_iter **iter);

/**
 * Reads deleted files.
 */
int xfslens_next_deleted_files(struct xfslens_iter *iter,
                               struct xfslens_deleted_file *records,
                               size_t capacity);

/**
 * What `xfslens ls --deleted` calls an `XFSLENS_SURVIVAL_` constant, such as "intact". NULL if it is unknown.
 */
const char *xfslens_survival_name(uint32_t state);

/**
 * Saves `count` files and directories, or with 0 everything, at their paths in the folder or archive `output`.
 *
 * It keeps what `cp -a` keeps, reads in disk order and goes on after damage, as `xfslens extract` does.
 * `flags` are `XFSLENS_OUTPUT_` and `XFSLENS_EXTRACT_` flags, and for deleted files `XFSLENS_SEARCH_` flags.
 * Without any, nothing is replaced, and a call that was cut off can be repeated.
 *
 * `iter` has one record, for `xfslens_next_extracted()`, and ends with an error if any
 * file is incomplete. Its warnings say what the host would not keep.
 */
int xfslens_extract(const struct xfslens_fs *fs,
                    const struct xfslens_subject *files,
                    size_t count,
                    const char *output,
                    uint32_t flags,
                    const struct xfslens_monitor *monitor,
                    struct xfslens_iter **iter);

/**
 * The same as an archive that is written to `fd`, such as a pipe, which stays yours to close.
 *
 * `XFSLENS_EXTRACT_TAR` is implied, and there are no `XFSLENS_OUTPUT_` flags. A pipe that is closed raises SIGPIPE.
 */
int xfslens_extract_fd(const struct xfslens_fs *fs,
                       const struct xfslens_subject *files,
                       size_t count,
                       int fd,
                       uint32_t flags,
                       const struct xfslens_monitor *monitor,
                       struct xfslens_iter **iter);

/**
 * Reads what was extracted.
 */
int xfslens_next_extracted(struct xfslens_iter *iter, struct xfslens_extracted *records, size_t capacity);

/**
 * Starts an edit that will become the image at `output`. `flags` are `XFSLENS_OUTPUT_` flags.
 *
 * The filesystem is checked first, and is never written to. Damage, a dirty log, v4, a metadump and
 * features that cannot be kept consistent are refused.
 *
 * Each operation sees those before it, and counts in bytes. One that is refused for its arguments
 * changes nothing. After any other failure, such as -ENOSPC, every later call fails in the same way.
 */
int xfslens_edit_new(const struct xfslens_fs *fs,
                     const char *output,
                     uint32_t flags,
                     const struct xfslens_monitor *monitor,
                     struct xfslens_edit **edit);

/**
 * Makes the file `destination` share, from `at`, the `len` bytes at `offset` of `source`, as FICLONERANGE does.
 *
 * A `len` of 0 means all up to the end of `source`. `offset`, `at` and `len` must be whole blocks,
 * except that a range may end with `source` if it also reaches the end of `destination`.
 */
int xfslens_edit_clone_range(struct xfslens_edit *edit,
                             uint64_t source,
                             uint64_t offset,
                             uint64_t len,
                             uint64_t destination,
                             uint64_t at);

/**
 * Writes all `len` bytes of `data` at `at` of a file, as pwrite() does. Shared blocks are copied first.
 */
int xfslens_edit_write(struct xfslens_edit *edit, uint64_t ino, uint64_t at, const void *data, size_t len);

/**
 * Makes a range of a file read as zeros, as FALLOC_FL_PUNCH_HOLE does. A block is freed with its last mapping.
 */
int xfslens_edit_punch(struct xfslens_edit *edit,
                       uint64_t ino,
                       uint64_t offset,
                       uint64_t len);

/**
 * Sets the time that changed files get, in place of that of the commit, so that the image is reproducible.
 */
int xfslens_edit_set_time(struct xfslens_edit *edit, int64_t seconds, uint32_t nanoseconds);

/**
 * Writes the new image, checks it, syncs it and gives it its name. On failure there is none.
 *
 * Either way, all that is left to do with `edit` is to free it.
 */
int xfslens_edit_commit(struct xfslens_edit *edit, const struct xfslens_monitor *monitor);

/**
 * Frees an edit. One that was not committed leaves nothing behind.
 */
void xfslens_edit_free(struct xfslens_edit *edit);

/**
 * Shares the blocks of `count` files whose bytes are equal. No file's contents or times change.
 *
 * A directory stands for all below it, and a `count` of 0 for the whole filesystem. So that files are
 * not shredded, runs shorter than `min_run` bytes are shared sparingly: 0 means 64 KiB, and 1 shares
 * all that is equal.
 */
int xfslens_edit_dedupe(struct xfslens_edit *edit,
                        const uint64_t *inos,
                        size_t count,
                        uint64_t min_run,
                        const struct xfslens_monitor *monitor,
                        struct xfslens_savings *savings);

/**
 * Gives what `xfslens_edit_dedupe()` would save. It refuses what that would refuse, and writes nothing.
 */
int xfslens_duplicates(const struct xfslens_fs *fs,
                       const uint64_t *inos,
                       size_t count,
                       uint64_t min_run,
                       const struct xfslens_monitor *monitor,
                       struct xfslens_savings *savings);

/**
 * Writes an image to `output` whose free-space, rmap and refcount trees are made anew from the inodes.
 *
 * Damaged extent maps are made anew from the rmap trees, and listed for `xfslens_next_rebuilt_forks()`.
 * `flags` are `XFSLENS_OUTPUT_` flags. Where what survives is not enough to be sure, the call fails
 * and there is no new image. Each file that may have changed is an `XFSLENS_WARNING_CONFLICT` of `iter`.
 */
int xfslens_rebuild(const struct xfslens_fs *fs,
                    const char *output,
                    uint32_t flags,
                    const struct xfslens_monitor *monitor,
                    struct xfslens_iter **iter);

/**
 * Does as `xfslens_rebuild()`, and leaves out all deleted data, as `xfslens_trim()` does.
 *
 * `log_output` and `rt_output` are as for the latter, and may be NULL.
 */
int xfslens_rebuild_trimmed(const struct xfslens_fs *fs,
                            const char *output,
                            const char *log_output,
                            const char *rt_output,
                            uint32_t flags,
                            const struct xfslens_monitor *monitor,
                            struct xfslens_iter **iter);

/**
 * Reads the forks that were rebuilt.
 */
int xfslens_next_rebuilt_forks(struct xfslens_iter *iter,
                               struct xfslens_rebuilt_fork *records,
                               size_t capacity);

/**
 * Writes the filesystem to `output` as a mount and an unmount would leave it. One that is clean is copied.
 *
 * A dirty external log needs `log_output`, the path for its clean copy; otherwise that may be NULL.
 * `flags` are `XFSLENS_OUTPUT_` and `XFSLENS_REPLAY_` flags. If the log is dirty and was not
 * replayed, or the result is damaged, the call fails and there is no new image.
 */
int xfslens_replay(const struct xfslens_fs *fs,
                   const char *output,
                   const char *log_output,
                   uint32_t flags,
                   const struct xfslens_monitor *monitor);

/**
 * Writes a sparse copy to `output` that holds the same files and nothing that was deleted.
 *
 * `log_output` and `rt_output` are the paths for trimmed copies of an external log and of the
 * realtime device. With NULL that device is not copied, and keeps what was deleted on it; a dirty
 * external log needs its path. Other partitions are copied as they are. `flags` are
 * `XFSLENS_OUTPUT_` flags. If the filesystem is damaged, the call fails and there is no new image.
 */
int xfslens_trim(const struct xfslens_fs *fs,
                 const char *output,
                 const char *log_output,
                 const char *rt_output,
                 uint32_t flags,
                 const struct xfslens_monitor *monitor);

/**
 * Has the commit leave out all deleted data, as `xfslens_trim()` does. Otherwise the new image keeps it.
 *
 * `log_output` and `rt_output` are as for that call, and may be NULL.
 */
int xfslens_edit_set_trim(struct xfslens_edit *edit, const char *log_output, const char *rt_output);

/**
 * Opens the mounted XFS that holds `path`, or that is mounted from the block device at `path`.
 *
 * `flags` may have `XFSLENS_OPEN_NO_RMAP`. `threads` of 0 is one for each core. Any other
 * filesystem is -EMEDIUMTYPE.
 */
int xfslens_live_open(const char *path, uint32_t flags, uint32_t threads, struct xfslens_live **live);

/**
 * Frees the handle of a mounted filesystem.
 */
void xfslens_live_close(struct xfslens_live *live);

/**
 * Describes a mounted filesystem as it was when it was opened.
 */
int xfslens_live_get_info(const struct xfslens_live *live, struct xfslens_live_info *info);

/**
 * As `xfslens_owners()`, for the blocks that hold `count` ranges of bytes of the filesystem's own device.
 *
 * Where the kernel names no owners, blocks that no file with a name holds are left out with a gap.
 */
int xfslens_live_owners(const struct xfslens_live *live,
                        const struct xfslens_byte_range *ranges,
                        size_t count,
                        const struct xfslens_monitor *monitor,
                        struct xfslens_iter **iter);

/**
 * As `xfslens_hits()`. The ranges, and the offsets that are not in a file, count on the filesystem's own device.
 */
int xfslens_live_hits(const struct xfslens_live *live,
                      const struct xfslens_byte_range *ranges,
                      size_t count,
                      const struct xfslens_monitor *monitor,
                      struct xfslens_iter **iter);

/**
 * As `xfslens_names()`. The paths start with the mount point, which is walked until all are found.
 */
int xfslens_live_names(const struct xfslens_live *live,
                       const uint64_t *inos,
                       size_t count,
                       const struct xfslens_monitor *monitor,
                       struct xfslens_iter **iter);

/**
 * As `xfslens_usage()`, for `count` paths on the mount. Pending writes are flushed first.
 *
 * `missed`, which may be NULL, gets `XFSLENS_MISSED_` flags that tell which way the gaps bend the figures.
 */
int xfslens_live_usage(const struct xfslens_live *live,
                       const char *const *paths,
                       size_t count,
                       const struct xfslens_usage_options *options,
                       const struct xfslens_monitor *monitor,
                       uint32_t *missed,
                       struct xfslens_iter **iter,
                       struct xfslens_iter **by_refcount);

/**
 * As `xfslens_inode_sharers()`, for the regular file at `path`. Pending writes are flushed first.
 */
int xfslens_live_sharers(const struct xfslens_live *live,
                         const char *path,
                         uint32_t flags,
                         const struct xfslens_monitor *monitor,
                         struct xfslens_iter **iter);

/**
 * As `xfslens_inode_diff()`, for the regular files at two paths.
 */
int xfslens_live_diff(const struct xfslens_live *live,
                      const char *path,
                      const char *other,
                      struct xfslens_iter **iter);

/**
 * As `xfslens_space()`. Where the kernel names no owners, file data and trees are `XFSLENS_USE_OTHER`.
 */
int xfslens_live_space(const struct xfslens_live *live,
                       const struct xfslens_monitor *monitor,
                       uint64_t *saved_by_sharing,
                       struct xfslens_iter **iter);

/**
 * As `xfslens_free_space()`. It needs no privileges.
 */
int xfslens_live_free_space(const struct xfslens_live *live,
                            const struct xfslens_monitor *monitor,
                            struct xfslens_iter **iter);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* XFSLENS_H */
