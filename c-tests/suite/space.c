/* The rows of df add up to the device, and the free extents are those that xfs_db dumped. */
#include "rows.h"
#include "support.h"

#define DEVICE_BYTES (64 << 20)

static void rows_add_up(const struct xfslens_fs *fs)
{
	struct xfslens_capacity capacity;
	struct xfslens_space_row row;
	struct xfslens_iter *iter;
	uint64_t bytes[64] = { 0 }, total = 0;

	OK(xfslens_space(fs, NULL, NULL, &iter));
	while (xfslens_next_space_rows(iter, &row, 1) == 1) {
		EXPECT(row.kind < COUNT(bytes) && xfslens_space_use_name(row.kind));
		total += bytes[row.kind] = row.bytes;
	}
	OK(xfslens_iter_gap_count(iter));
	xfslens_iter_free(iter);
	EXPECT_EQ(total, DEVICE_BYTES);

	OK(xfslens_get_capacity(fs, XFSLENS_SECTION_ROOT, &capacity));
	EXPECT_EQ(capacity.section, XFSLENS_SECTION_DATA);
	EXPECT_EQ(capacity.available, bytes[XFSLENS_USE_AVAILABLE]);
	EXPECT_EQ(capacity.size, DEVICE_BYTES - bytes[XFSLENS_USE_LOG]);
	FAILS(xfslens_get_capacity(fs, XFSLENS_SECTION_REALTIME, &capacity), -EOPNOTSUPP, "no realtime section");
	FAILS(xfslens_get_capacity(fs, 9, &capacity), -EINVAL, "no section 9");
	FAILS(xfslens_space(fs, &cancelling, NULL, &iter), -ECANCELED, "cancelled");
}

static void free_extents(const struct xfslens_fs *fs)
{
	struct xfslens_ag_free_space free;
	struct xfslens_iter *iter;
	uint32_t ag = 0;

	OK(xfslens_free_space(fs, NULL, &iter));
	for (; xfslens_next_ag_free_spaces(iter, &free, 1) == 1; ag++) {
		uint64_t blocks = 0;

		for (uint64_t i = 0; i < free.bucket_count; i++)
			blocks += free.buckets[i].blocks;
		EXPECT_EQ(blocks, xfs_db_field(fixture("demo", "img"), format("agf %u", ag), "freeblks"));
		EXPECT_EQ(free.longest, xfs_db_field(fixture("demo", "img"), format("agf %u", ag), "longest"));
		EXPECT_EQ(free.flags, XFSLENS_FITS_INODE_CHUNK);
	}
	EXPECT_EQ(ag, 4);
	xfslens_iter_free(iter);
}

void test_space(void)
{
	struct xfslens_fs *fs = open_path(fixture("demo", "img"));
	struct xfslens_live *live;

	require_tool("xfs_db");
	rows_add_up(fs);
	free_extents(fs);
	xfslens_close(fs);
	FAILS(xfslens_live_open("/proc", 0, 0, &live), -EMEDIUMTYPE, "not on a mounted XFS");
}
