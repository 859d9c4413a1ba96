/* A tool of xfsprogs can include both headers, and hand our numbers to its own macros and ioctls. */
#undef NDEBUG
#include <xfs/xfs.h>
#include <xfs/xfs_arch.h>
#include <xfs/xfs_format.h>

#include <assert.h>
#include <string.h>
#include <xfslens.h>

static_assert((uint64_t)XFSLENS_OWNER_FS == XFS_RMAP_OWN_FS, "");
static_assert((uint64_t)XFSLENS_OWNER_LOG == XFS_RMAP_OWN_LOG, "");
static_assert((uint64_t)XFSLENS_OWNER_AG == XFS_RMAP_OWN_AG, "");
static_assert((uint64_t)XFSLENS_OWNER_INOBT == XFS_RMAP_OWN_INOBT, "");
static_assert((uint64_t)XFSLENS_OWNER_INODES == XFS_RMAP_OWN_INODES, "");
static_assert((uint64_t)XFSLENS_OWNER_REFC == XFS_RMAP_OWN_REFC, "");
static_assert((uint64_t)XFSLENS_OWNER_COW == XFS_RMAP_OWN_COW, "");
static_assert(XFSLENS_NONE == NULLAGNUMBER && XFSLENS_NONE == NULLAGBLOCK, "");

int main(int argc, char **argv)
{
	struct xfslens_info info;
	struct xfslens_fs *fs;
	struct xfs_dsb super;
	char path[4096];
	int fd;

	assert(argc == 2);
	snprintf(path, sizeof(path), "%s/rmap-1k.img", argv[1]);
	fd = open(path, O_RDONLY);
	assert(pread(fd, &super, sizeof(super), 0) == sizeof(super));
	assert(xfslens_open_fd(fd, NULL, &fs) == 0 && xfslens_get_info(fs, &info) == 0);
	assert(info.ag_blocks == be32_to_cpu(super.sb_agblocks) && info.blocks == be64_to_cpu(super.sb_dblocks));
	assert(!memcmp(info.uuid, &super.sb_uuid, sizeof(info.uuid)));
	xfslens_close(fs);
	return close(fd);
}
