/* Owners and reference counts of blocks equal what xfs_db dumped, however they are found. */
#include "rows.h"
#include "support.h"

/* The recorded mappings and free extents of one block. */
static struct table owners_model(struct table rmap, struct table bno, uint32_t ag, uint32_t block)
{
	struct table found = { 0 };

	for (size_t i = 0; i < rmap.count + bno.count; i++) {
		struct row row = i < rmap.count ? rmap.rows[i] : bno.rows[i - rmap.count];

		if (row.ag != ag || block - row.start >= row.len)
			continue;
		if (i >= rmap.count)
			row.owner = (uint64_t)XFSLENS_OWNER_FREE;
		if ((int64_t)row.owner >= 0 && !(row.flags & XFSLENS_FLAG_BMBT))
			row.offset += block - row.start;
		row.start = block;
		row.len = 1;
		add_row(&found, row);
	}
	return kept(found);
}

static int by_owner(const void *left, const void *right)
{
	const struct row *a = left, *b = right;

	if (a->owner != b->owner)
		return a->owner < b->owner ? -1 : 1;
	return (a->offset > b->offset) - (a->offset < b->offset);
}

static void expect_owners(struct xfslens_iter *iter, struct table expected)
{
	qsort(expected.rows, expected.count, sizeof(struct row), by_owner);
	expect_rest(iter, XFSLENS_TREE_RMAP, expected);
	OK(xfslens_iter_gap_count(iter));
	xfslens_iter_free(iter);
}

static void single_blocks(const char *image, uint32_t flags, int rounds)
{
	struct xfslens_open_options options = { .size = sizeof(options), .flags = flags };
	struct table rmap = table_of(image, "rmap"), bno = table_of(image, "bno");
	struct truth truth = truth_of(image);
	struct xfslens_owner_index *index;
	struct xfslens_fs *fs;
	uint64_t ag_span = 1;

	while (ag_span < truth.ag_blocks)
		ag_span *= 2;
	OK(xfslens_open(fixture(image, "img"), &options, &fs));
	OK(xfslens_owner_index_new(fs, NULL, &index));
	for (int round = 0; round < rounds; round++) {
		struct row near = round % 4 ? rmap.rows[random_below(rmap.count)] : bno.rows[random_below(bno.count)];
		uint32_t ag = (uint32_t)near.ag, block = (uint32_t)(near.start + random_below(near.len)), refcount;
		uint64_t byte = (ag * truth.ag_blocks + block) * truth.block_size;
		struct xfslens_range ways[] = {
			{ XFSLENS_RANGE_BLOCKS, ag, block, 1 },
			{ XFSLENS_RANGE_FSBLOCKS, 0, ag * ag_span + block, 1 },
			{ XFSLENS_RANGE_BYTES, 0, byte + 5, 10 },
		};
		struct table expected = owners_model(rmap, bno, ag, block);
		struct xfslens_address address;
		struct xfslens_iter *iter;

		OK(xfslens_locate(fs, &ways[round % 3], &address));
		EXPECT(address.ag == ag && address.block == block);
		EXPECT(address.fsblock == ways[1].start && address.byte == byte);
		OK(xfslens_owners(fs, &ways[round % 3], 1, NULL, &iter));
		expect_owners(iter, expected);
		OK(xfslens_owner_index_owners(index, ways, COUNT(ways), &iter));
		expect_owners(iter, expected);
		OK(xfslens_refcount_of(fs, ag, block, &refcount));
		EXPECT_EQ(refcount, round % 4 ? expected.count : 0);
	}
	xfslens_owner_index_free(index);
	xfslens_close(fs);
}

static void pieces(const char *image)
{
	struct xfslens_fs *fs = open_path(fixture(image, "img"));
	struct table records = table_of(image, "refcount"), shared = { 0 };
	struct truth truth = truth_of(image);

	for (uint32_t ag = 0; ag < truth.ag_count; ag++) {
		uint64_t rest = truth.blocks - ag * truth.ag_blocks;
		uint32_t len = (uint32_t)(rest < truth.ag_blocks ? rest : truth.ag_blocks), next = 0;
		struct xfslens_piece piece;
		struct xfslens_iter *iter;

		FAILS(xfslens_pieces(fs, ag, 1, len, &iter), -ERANGE, "past the end");
		OK(xfslens_pieces(fs, ag, 0, len, &iter));
		for (; xfslens_next_pieces(iter, &piece, 1) == 1; next += piece.len) {
			EXPECT_EQ(piece.start, next);
			if (piece.refcount)
				add_row(&shared,
					(struct row){ piece.ag, piece.start, piece.len, 0, 0, 0, piece.refcount });
		}
		EXPECT_EQ(next, len);
		xfslens_iter_free(iter);
	}
	expect_table(kept(shared), records);
	xfslens_close(fs);
}

static void realtime(void)
{
	struct xfslens_fs *fs = open_path(fixture("realtime", "img"));
	struct xfslens_range range = { .kind = XFSLENS_RANGE_BLOCKS, .ag = XFSLENS_AG_REALTIME };
	struct row *extent = table_of("realtime", "extents").rows;
	struct xfslens_iter *iter;

	while (extent->ag != XFSLENS_AG_REALTIME)
		extent++;
	range.start = extent->start;
	range.len = extent->len;
	OK(xfslens_owners(fs, &range, 1, NULL, &iter));
	expect_owners(iter, (struct table){ extent, 1 });
	xfslens_close(fs);
}

static int count_reports(void *context, const struct xfslens_progress *progress)
{
	EXPECT(*progress->stage && progress->done <= progress->total);
	++*(int *)context;
	return 0;
}

static void whole_device(void)
{
	struct xfslens_fs *fs = open_path(fixture("demo", "img"));
	struct xfslens_range all[] = { { .kind = XFSLENS_RANGE_DATA_DEVICE },
				       { .kind = XFSLENS_RANGE_REALTIME_SECTION } };
	struct xfslens_range outside = { XFSLENS_RANGE_BLOCKS, 0, (uint64_t)1 << 32, 1 };
	int reports = 0;
	struct xfslens_monitor counting = { sizeof(counting), count_reports, &reports };
	struct xfslens_iter *iter = NULL;
	struct table found = { 0 };

	FAILS(xfslens_owners(fs, &outside, 1, NULL, &iter), -ERANGE, "past the end");
	FAILS(xfslens_owners(fs, all, COUNT(all), &cancelling, &iter), -ECANCELED, "cancelled");
	EXPECT(!iter);
	OK(xfslens_owners(fs, all, COUNT(all), &counting, &iter));
	EXPECT(reports > 0);
	OK(read_rest(iter, XFSLENS_TREE_RMAP, &found));
	EXPECT_EQ(kept(found).count, table_of("demo", "rmap").count + table_of("demo", "bno").count);
	EXPECT_STR(xfslens_owner_name((int64_t)found.rows[0].owner), "fs");
	EXPECT(!xfslens_owner_name(131));
	xfslens_iter_free(iter);
	xfslens_close(fs);
}

void test_owners(void)
{
	single_blocks("rmap-1k", 0, 400);
	single_blocks("rmap-1k", XFSLENS_OPEN_NO_RMAP, 24);
	single_blocks("huge", 0, 100);
	pieces("normap");
	realtime();
	whole_device();
}
