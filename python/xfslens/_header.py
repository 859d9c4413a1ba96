"""The structs and constants of xfslens.h that the package uses. A test holds them to the header."""

from ctypes import (
    CFUNCTYPE,
    POINTER,
    Structure,
    c_char,
    c_char_p,
    c_int,
    c_int32,
    c_int64,
    c_size_t,
    c_uint8,
    c_uint32,
    c_uint64,
    c_void_p,
)

XFSLENS_NONE = 0xFFFF_FFFF
XFSLENS_AG_REALTIME = 0xFFFF_FFFE
XFSLENS_RT_GROUP = 1 << 30
XFSLENS_SECTION_ROOT = 0
XFSLENS_SECTION_DATA = 1
XFSLENS_SECTION_REALTIME = 2
XFSLENS_FITS_INODE_CHUNK = 1
XFSLENS_LIVE_STACKED = 1
XFSLENS_OPEN_NO_RMAP = 1
XFSLENS_OPEN_AT_OFFSET = 2
XFSLENS_OPEN_NO_REPLAY = 4
XFSLENS_OPEN_FOLLOW_ANYWHERE = 8
XFSLENS_VOLUMES_SCAN = 1
XFSLENS_VOLUME_HAS_OFFSET = 1
XFSLENS_VOLUME_HAS_UUID = 2
XFSLENS_INFO_METADUMP = 1
XFSLENS_INFO_REPLAYED = 4
XFSLENS_RANGE_BLOCKS = 0
XFSLENS_RANGE_FSBLOCKS = 1
XFSLENS_RANGE_DATA_DEVICE = 3
XFSLENS_RANGE_IMAGE_BYTES = 5
XFSLENS_STAT_REALTIME = 1
XFSLENS_STAT_REFLINK = 2
XFSLENS_STAT_CRTIME = 4
XFSLENS_FORK_DATA = 0
XFSLENS_FORK_ATTR = 1
XFSLENS_FLAG_UNWRITTEN = 1
XFSLENS_FLAG_ATTR = 2
XFSLENS_FLAG_BMBT = 4
XFSLENS_FLAG_COW = 8
XFSLENS_TREE_BNO = 1
XFSLENS_TREE_RMAP = 5
XFSLENS_TREE_REFCOUNT = 6
XFSLENS_TREE_RTRMAP = 7
XFSLENS_TREE_RTREFCOUNT = 8
XFSLENS_OUTPUT_REPLACE = 1
XFSLENS_EXTRACT_ORPHANS = 1 << 8
XFSLENS_EXTRACT_DELETED = 1 << 9
XFSLENS_SEARCH_FREE_SPACE = 1 << 16
XFSLENS_CHANGES_RANGES = 1
XFSLENS_CHANGES_ALL_CONTENTS = 2
XFSLENS_CHANGE_FLAG_UNCERTAIN = 1
XFSLENS_DIFFERS_CONTENTS = 1
XFSLENS_DIFFERS_MODE = 2
XFSLENS_DIFFERS_OWNER = 4
XFSLENS_DIFFERS_MTIME = 8
XFSLENS_DIFFERS_NLINK = 16
XFSLENS_DIFFERS_FLAGS = 32
XFSLENS_DIFFERS_XATTRS = 64
XFSLENS_DELETED_SIZE_EXACT = 1
XFSLENS_DELETED_TIME = 2
XFSLENS_INCOMPLETE_SAVED = 1
XFSLENS_EXTRACT_TAR = 1 << 10
XFSLENS_INFO_OBFUSCATED = 2
XFSLENS_RANGE_REALTIME_SECTION = 4
XFSLENS_RANGE_RTDEV_BYTES = 6
XFSLENS_TREE_CNT = 2
XFSLENS_TREE_INO = 3
XFSLENS_TREE_FINO = 4
XFSLENS_HIT_FLAG_REDUNDANT = 1
XFSLENS_LOST_EXACT = 1
XFSLENS_USED_IGNORE_LOG = 1
XFSLENS_SHARERS_RANGES = 1
XFSLENS_RECOVERED_SIZE_EXACT = 1
XFSLENS_REPLAY_ALLOW_DAMAGE = 1 << 16
XFSLENS_WARNING_CONFLICT = 17
XFSLENS_USAGE_ALL = 1
XFSLENS_USAGE_TOTAL = 2


def fields(kind: type, names: str) -> list[tuple[str, type]]:
    return [(name, kind) for name in names.split()]


class xfslens_place(Structure):
    _fields_ = [("structure", c_char_p), ("ino", c_uint64), *fields(c_uint32, "ag block")]


class xfslens_error(Structure):
    _fields_ = [("message", c_char_p), ("place", xfslens_place), ("code", c_int32), ("reserved", c_uint32 * 7)]


class xfslens_warning(Structure):
    _fields_ = [("message", c_char_p), ("kind", c_uint32), ("reserved", c_uint32 * 3), ("ino", c_uint64)]


class xfslens_byte_range(Structure):
    _fields_ = fields(c_uint64, "offset len")


ReadFunction = CFUNCTYPE(c_int, c_void_p, c_void_p, c_size_t, c_uint64)


class xfslens_reader(Structure):
    _fields_ = [
        ("size", c_size_t),
        ("read", ReadFunction),
        *fields(c_void_p, "release context"),
        ("device_len", c_uint64),
    ]


class xfslens_disk(Structure):
    _fields_ = [
        ("path", c_char_p),
        ("reader", c_void_p),
        ("unreadable", POINTER(xfslens_byte_range)),
        ("unreadable_count", c_size_t),
        ("reserved", c_uint64 * 2),
    ]


class xfslens_open_options(Structure):
    _fields_ = [
        *fields(c_size_t, "size cache_bytes"),
        *fields(c_uint32, "flags threads"),
        *fields(c_char_p, "rtdev logdev"),
        *fields(c_void_p, "rtdev_reader logdev_reader"),
        ("unreadable", POINTER(xfslens_byte_range)),
        ("unreadable_count", c_size_t),
        ("offset", c_uint64),
        *fields(c_uint32, "partition reserved"),
        ("volume", c_char_p),
        ("other_disks", POINTER(xfslens_disk)),
        ("other_disk_count", c_size_t),
        ("rt_unreadable", POINTER(xfslens_byte_range)),
        ("rt_unreadable_count", c_size_t),
    ]


class xfslens_volume(Structure):
    _fields_ = [
        *fields(c_char_p, "name kind content label problem"),
        *fields(c_uint64, "size offset"),
        ("uuid", c_uint8 * 16),
        ("flags", c_uint32),
        ("reserved", c_uint32 * 7),
    ]


class xfslens_disk_piece(Structure):
    _fields_ = [("disk", c_char_p), *fields(c_uint64, "disk_offset offset len"), ("reserved", c_uint64 * 2)]


class xfslens_info(Structure):
    _fields_ = [
        *fields(c_uint32, "version block_size sector_size inode_size ag_count ag_blocks"),
        *fields(c_uint64, "blocks realtime_blocks features"),
        ("uuid", c_uint8 * 16),
        ("label", c_char * 16),
        *fields(c_uint64, "offset image_size"),
        *fields(c_uint32, "partition superblock_ag flags"),
        ("reserved", c_uint32 * 25),
    ]


class xfslens_realtime_info(Structure):
    _fields_ = [
        ("start", c_uint64),
        *fields(c_uint32, "extent_blocks group_count group_blocks"),
        ("reserved", c_uint32 * 7),
    ]


class xfslens_group(Structure):
    _fields_ = [("start", c_uint64), *fields(c_uint32, "len used"), ("reserved", c_uint32 * 4)]


class xfslens_range(Structure):
    _fields_ = [*fields(c_uint32, "kind ag"), *fields(c_uint64, "start len")]


class xfslens_timestamp(Structure):
    _fields_ = [("seconds", c_int64), *fields(c_uint32, "nanoseconds reserved")]


class xfslens_stat(Structure):
    _fields_ = [
        *fields(c_uint64, "ino size blocks"),
        *fields(c_uint32, "type mode uid gid project nlink generation flags device_major device_minor"),
        *fields(xfslens_timestamp, "atime mtime ctime crtime"),
        ("reserved", c_uint64 * 7),
    ]


class xfslens_mapping(Structure):
    _fields_ = [
        *fields(c_uint32, "ag flags"),
        *fields(c_uint64, "start len"),
        ("owner", c_int64),
        *fields(c_uint64, "offset reserved"),
    ]


class xfslens_free_extent(Structure):
    _fields_ = fields(c_uint32, "ag start len reserved")


class xfslens_refcount(Structure):
    _fields_ = fields(c_uint32, "ag flags start len refcount reserved")


class xfslens_extent(Structure):
    _fields_ = [*fields(c_uint32, "ag flags"), *fields(c_uint64, "start offset"), *fields(c_uint32, "len reserved")]


class xfslens_progress(Structure):
    _fields_ = [("stage", c_char_p), *fields(c_uint64, "done total"), ("reserved", c_uint64 * 2)]


ProgressFunction = CFUNCTYPE(c_int, c_void_p, POINTER(xfslens_progress))


class xfslens_monitor(Structure):
    _fields_ = [("size", c_size_t), ("progress", ProgressFunction), ("context", c_void_p)]


class xfslens_dir_entry(Structure):
    _fields_ = [("name", c_char_p), ("ino", c_uint64), ("type", c_uint32), ("reserved", c_uint32 * 3)]


class xfslens_walk_entry(Structure):
    _fields_ = [("path", c_char_p), ("stat", xfslens_stat), ("reserved", c_uint64)]


class xfslens_xattr(Structure):
    _fields_ = [*fields(c_void_p, "name value"), *fields(c_uint32, "name_len value_len"), ("reserved", c_uint64)]


class xfslens_inode_names(Structure):
    _fields_ = [
        ("ino", c_uint64),
        ("paths", POINTER(c_char_p)),
        *fields(c_uint32, "path_count label"),
        ("reserved", c_uint64),
    ]


class xfslens_log_items(Structure):
    _fields_ = [("name", c_char_p), ("count", c_uint64)]


class xfslens_logged_inode(Structure):
    _fields_ = [
        *fields(c_uint64, "ino size"),
        ("paths", POINTER(c_char_p)),
        *fields(c_uint32, "path_count type nlink"),
        ("reserved", c_uint32 * 7),
    ]


class xfslens_log_transaction(Structure):
    _fields_ = [
        *fields(c_uint64, "lsn bytes"),
        ("items", POINTER(xfslens_log_items)),
        ("inodes", POINTER(xfslens_logged_inode)),
        *fields(c_uint32, "item_count inode_count id"),
        ("reserved", c_uint32 * 5),
    ]


class xfslens_subject(Structure):
    _fields_ = [("path", c_char_p), ("ino", c_uint64)]


class xfslens_change(Structure):
    _fields_ = [
        *fields(c_char_p, "path from_path"),
        *fields(c_uint64, "ino size"),
        ("ranges", POINTER(xfslens_byte_range)),
        ("range_count", c_size_t),
        *fields(c_uint32, "change type differences flags"),
        ("reserved", c_uint64 * 4),
    ]


class xfslens_deleted_file(Structure):
    _fields_ = [
        ("stat", xfslens_stat),
        ("path", c_char_p),
        ("missing", POINTER(xfslens_byte_range)),
        ("missing_count", c_size_t),
        ("deleted", xfslens_timestamp),
        *fields(c_uint32, "state flags"),
        ("reserved", c_uint64 * 4),
    ]


class xfslens_incomplete(Structure):
    _fields_ = [
        ("path", c_char_p),
        ("ino", c_uint64),
        ("missing", POINTER(xfslens_byte_range)),
        ("missing_count", c_size_t),
        ("cause", xfslens_error),
        ("flags", c_uint32),
        ("reserved", c_uint32 * 7),
    ]


class xfslens_extracted(Structure):
    _fields_ = [
        *fields(c_uint64, "files skipped directories copied"),
        ("incomplete", POINTER(xfslens_incomplete)),
        ("incomplete_count", c_size_t),
        ("reserved", c_uint64 * 6),
    ]


class xfslens_usage_options(Structure):
    _fields_ = [("size", c_size_t), *fields(c_uint32, "flags depth")]


class xfslens_usage_row(Structure):
    _fields_ = [
        ("path", c_char_p),
        *fields(c_uint64, "ino total distinct exclusive shared"),
        ("subject", c_uint32),
        ("reserved", c_uint32 * 7),
    ]


class xfslens_refcount_bytes(Structure):
    _fields_ = fields(c_uint64, "refcount bytes reserved")


class xfslens_shared_range(Structure):
    _fields_ = fields(c_uint64, "offset other_offset len reserved")


class xfslens_sharer(Structure):
    _fields_ = [
        *fields(c_uint64, "ino bytes"),
        ("ranges", POINTER(xfslens_shared_range)),
        *fields(c_uint64, "range_count reserved"),
    ]


class xfslens_inode_chunk(Structure):
    _fields_ = [
        *fields(c_uint32, "ag start_ino"),
        *fields(c_uint64, "present free"),
        *fields(c_uint32, "free_count reserved"),
    ]


class xfslens_hit(Structure):
    _fields_ = [
        ("owner", c_int64),
        *fields(c_uint64, "offset len"),
        *fields(c_uint32, "kind flags"),
        ("reserved", c_uint32 * 2),
    ]


class xfslens_lost_directory(Structure):
    _fields_ = [*fields(c_uint64, "ino names"), ("flags", c_uint32), ("reserved", c_uint32 * 3)]


class xfslens_holder(Structure):
    _fields_ = [
        ("fs", c_void_p),
        ("ranges", POINTER(xfslens_byte_range)),
        ("range_count", c_size_t),
        ("reserved", c_uint64 * 3),
    ]


class xfslens_loss(Structure):
    _fields_ = [*fields(c_uint64, "offset len"), ("cause", xfslens_error), ("reserved", c_uint64 * 2)]


class xfslens_recovered(Structure):
    _fields_ = [*fields(c_uint64, "size extents copied unreadable"), ("flags", c_uint32), ("reserved", c_uint32 * 7)]


class xfslens_rebuilt_fork(Structure):
    _fields_ = [("ino", c_uint64), ("fork", c_uint32), ("reserved", c_uint32 * 3)]


class xfslens_savings(Structure):
    _fields_ = [
        *fields(c_uint64, "files scanned_bytes changed_files saved_bytes realtime_saved_bytes"),
        ("reserved", c_uint64 * 3),
    ]


class xfslens_cell(Structure):
    _fields_ = [
        *fields(c_uint32, "strip ag"),
        *fields(c_uint64, "start len shared_mappings max_refcount longest"),
        ("blocks", c_uint64 * 16),
        ("reserved", c_uint64 * 2),
    ]


class xfslens_free_bucket(Structure):
    _fields_ = fields(c_uint64, "min_len extents blocks reserved")


class xfslens_capacity(Structure):
    _fields_ = [*fields(c_uint64, "size used free available"), ("section", c_uint32), ("reserved", c_uint32 * 7)]


class xfslens_space_row(Structure):
    _fields_ = [("bytes", c_uint64), ("kind", c_uint32), ("reserved", c_uint32 * 5)]


class xfslens_ag_free_space(Structure):
    _fields_ = [
        *fields(c_uint32, "ag flags"),
        *fields(c_uint64, "blocks extents longest free_inodes"),
        ("buckets", POINTER(xfslens_free_bucket)),
        ("bucket_count", c_uint64),
        ("reserved", c_uint64 * 3),
    ]


class xfslens_live_info(Structure):
    _fields_ = [
        *fields(c_char_p, "device disk"),
        *fields(c_uint64, "offset blocks"),
        *fields(c_uint32, "block_size ag_count ag_blocks flags"),
        ("reserved", c_uint64 * 6),
    ]


class xfslens_finding(Structure):
    _fields_ = [
        *fields(c_char_p, "code message expected found"),
        ("place", xfslens_place),
        ("inodes", POINTER(c_uint64)),
        ("paths", POINTER(c_char_p)),
        ("omitted", c_uint64),
        *fields(c_uint32, "inode_count path_count severity"),
        ("reserved", c_uint32 * 9),
    ]
