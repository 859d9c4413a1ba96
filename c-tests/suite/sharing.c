/* Shared space on the demo image equals a count, block by block, of the extents that xfs_db dumped. */
#include "rows.h"
#include "support.h"

#define BLOCK 4096
#define BLOCKS 16384
#define AG_BLOCKS 4096

static struct files files;
static struct table extents;
/* For each block, a bit for each entry of `files` that maps it, and its mappings. */
static uint64_t holders[BLOCKS];
static int mappings[BLOCKS];

/* The entries of `files` at or below `path`. */
static uint64_t below(const char *path)
{
	uint64_t set = 0;

	for (size_t i = 0; i < files.count; i++)
		if (!strcmp(files.all[i].path, path) ||
		    !strncmp(files.all[i].path, format("%s/", path), strlen(path) + 1))
			set |= (uint64_t)1 << i;
	return set;
}

static uint64_t names_of(uint64_t ino)
{
	uint64_t set = 0;

	for (size_t i = 0; i < files.count; i++)
		set |= (uint64_t)(files.all[i].ino == ino) << i;
	return set;
}

static void build_model(void)
{
	files = files_of("demo");
	extents = table_of("demo", "extents");
	EXPECT(files.count <= 64 && truth_of("demo").blocks == BLOCKS);
	for (struct row *row = extents.rows; row < extents.rows + extents.count; row++) {
		for (uint64_t block = row->ag * AG_BLOCKS + row->start, i = 0; i < row->len; i++) {
			holders[block + i] |= names_of(row->owner);
			mappings[block + i]++;
		}
	}
}

static void expect_usage(const struct xfslens_usage_row *row, uint64_t set)
{
	uint64_t total = 0, distinct = 0, exclusive = 0, shared = 0;

	for (size_t i = 0; i < extents.count; i++)
		total += names_of(extents.rows[i].owner) & set ? extents.rows[i].len : 0;
	for (size_t block = 0; block < BLOCKS; block++) {
		if (holders[block] & set) {
			distinct++;
			exclusive += !(holders[block] & ~set);
			shared += mappings[block] > 1;
		}
	}
	EXPECT_EQ(row->total, total * BLOCK);
	EXPECT_EQ(row->distinct, distinct * BLOCK);
	EXPECT_EQ(row->exclusive, exclusive * BLOCK);
	EXPECT_EQ(row->shared, shared * BLOCK);
}

/* Frees `iter`. */
static void expect_by_refcount(struct xfslens_iter *iter, uint64_t set)
{
	struct xfslens_refcount_bytes counts[4];

	EXPECT_EQ(xfslens_next_refcount_bytes(iter, counts, COUNT(counts)), 3);
	for (int i = 0; i < 3; i++) {
		uint64_t blocks = 0;

		for (size_t block = 0; block < BLOCKS; block++)
			blocks += holders[block] & set && mappings[block] == i + 1;
		EXPECT_EQ(counts[i].refcount, i + 1);
		EXPECT_EQ(counts[i].bytes, blocks * BLOCK);
	}
	xfslens_iter_free(iter);
}

static void usage(const struct xfslens_fs *fs)
{
	uint64_t linked = file_of("demo", "/docs/report.txt")->ino;
	struct xfslens_subject subjects[] = { { .path = "/backups" }, { .path = "/docs/report.txt" },
					      { .ino = linked } };
	struct xfslens_usage_options options = { sizeof(options), XFSLENS_USAGE_ALL | XFSLENS_USAGE_TOTAL, 1 };
	uint64_t all = below("/backups") | names_of(linked);
	struct xfslens_iter *iter, *by_refcount;
	struct xfslens_usage_row rows[10];

	OK(xfslens_usage(fs, subjects, COUNT(subjects), NULL, NULL, &iter, NULL));
	EXPECT_EQ(xfslens_next_usage_rows(iter, rows, COUNT(rows)), 3);
	expect_usage(&rows[0], below("/backups"));
	expect_usage(&rows[1], below("/docs/report.txt"));
	expect_usage(&rows[2], names_of(linked));
	EXPECT(rows[2].subject == 2 && rows[2].ino == linked && !*rows[2].path);
	xfslens_iter_free(iter);

	OK(xfslens_usage(fs, subjects, COUNT(subjects), &options, NULL, &iter, &by_refcount));
	EXPECT_EQ(xfslens_next_usage_rows(iter, rows, COUNT(rows)), 7);
	for (int i = 1; i <= 3; i++)
		expect_usage(&rows[i], below(format("/backups/%s", rows[i].path)));
	EXPECT(rows[6].subject == XFSLENS_NONE && !rows[6].path);
	expect_usage(&rows[6], all);
	expect_by_refcount(by_refcount, all);
	xfslens_iter_free(iter);
	FAILS(xfslens_usage(fs, &(struct xfslens_subject){ .path = "/missing" }, 1, NULL, NULL, &iter, NULL), -ENOENT,
	      "missing");
}

/* The block that holds a file's byte, or 0 in a hole. */
static uint64_t place_of(uint64_t ino, uint64_t byte)
{
	for (struct row *row = extents.rows; row < extents.rows + extents.count; row++)
		if (row->owner == ino && byte / BLOCK - row->offset < row->len)
			return row->ag * AG_BLOCKS + row->start + byte / BLOCK - row->offset;
	return 0;
}

static void sharers(const struct xfslens_fs *fs)
{
	struct xfslens_inode *inode = resolve(fs, "/backups/tuesday.img");
	uint64_t ino = file_of("demo", "/backups/tuesday.img")->ino;
	struct xfslens_sharer found[3];
	struct xfslens_iter *iter;

	OK(xfslens_inode_sharers(inode, XFSLENS_SHARERS_RANGES, NULL, &iter));
	EXPECT_EQ(xfslens_next_sharers(iter, found, COUNT(found)), 2);
	for (struct xfslens_sharer *other = found; other < found + 2; other++) {
		uint64_t theirs = names_of(other->ino), ours = names_of(ino), common = 0, in_ranges = 0;

		for (size_t block = 0; block < BLOCKS; block++)
			common += holders[block] & ours && holders[block] & theirs;
		for (uint64_t i = 0; i < other->range_count; i++) {
			const struct xfslens_shared_range *r = &other->ranges[i];

			EXPECT_EQ(place_of(ino, r->offset + r->len - 1),
				  place_of(other->ino, r->other_offset + r->len - 1));
			in_ranges += r->len;
		}
		EXPECT(common > 0 && other->ino != ino && other->bytes == common * BLOCK && in_ranges == other->bytes);
	}
	xfslens_iter_free(iter);
	xfslens_inode_close(inode);
}

static void diff(const struct xfslens_fs *fs)
{
	const struct file *a = file_of("demo", "/backups/monday.img"), *b = file_of("demo", "/backups/wednesday.img");
	struct xfslens_inode *older = resolve(fs, a->path), *newer = resolve(fs, b->path);
	struct xfslens_byte_range ranges[16];
	struct xfslens_iter *iter;
	int count;

	OK(xfslens_inode_diff(older, newer, &iter));
	count = xfslens_next_byte_ranges(iter, ranges, COUNT(ranges));
	for (uint64_t byte = 0; byte < b->size + BLOCK; byte += BLOCK) {
		bool listed = false;

		for (int i = 0; i < count; i++)
			listed |= byte - ranges[i].offset < ranges[i].len;
		EXPECT_EQ(listed, place_of(a->ino, byte) != place_of(b->ino, byte));
	}
	xfslens_iter_free(iter);
	xfslens_inode_close(older);
	xfslens_inode_close(newer);
}

static uint64_t free_blocks(const char *image)
{
	struct table bno = table_of(image, "bno");
	uint64_t blocks = 0;

	for (size_t i = 0; i < bno.count; i++)
		blocks += bno.rows[i].len;
	return blocks;
}

static void used(const char *image, uint32_t flags, bool presumed)
{
	struct xfslens_fs *fs = open_on_disk(fixture(image, "img"));
	struct table bno = table_of(image, "bno");
	struct xfslens_used_extent extent;
	struct xfslens_iter *iter;
	uint64_t blocks = 0;

	OK(xfslens_used_blocks(fs, flags, &iter));
	for (; xfslens_next_used_extents(iter, &extent, 1) == 1; blocks += extent.len) {
		EXPECT_EQ(extent.flags, presumed ? XFSLENS_FLAG_PRESUMED : 0);
		for (struct row *row = bno.rows; !presumed && row < bno.rows + bno.count; row++)
			EXPECT(row->ag != extent.ag || row->start >= extent.start + extent.len ||
			       row->start + row->len <= extent.start);
	}
	EXPECT_EQ(blocks, truth_of(image).blocks - (presumed ? 0 : free_blocks(image)));
	EXPECT_EQ(answer_has_warning(iter, XFSLENS_WARNING_PRESUMED_USED), presumed);
	xfslens_iter_free(iter);
	xfslens_close(fs);
}

static void space_map(const struct xfslens_fs *fs)
{
	struct xfslens_iter *cells, *buckets, *by_refcount;
	uint64_t next = 0, free_in_cells = 0, free_in_buckets = 0;
	struct xfslens_free_bucket bucket;
	struct xfslens_cell cell;

	OK(xfslens_space_map(fs, NULL, &cells, &buckets, &by_refcount));
	while (xfslens_next_cells(cells, &cell, 1) == 1) {
		uint64_t shared = 0, shared_mappings = 0;

		EXPECT(cell.strip == cell.ag && cell.ag * AG_BLOCKS + cell.start == next);
		for (uint64_t end = next + cell.len; next < end; next++)
			if (mappings[next] > 1)
				shared++, shared_mappings += (uint64_t)mappings[next];
		EXPECT(cell.blocks[XFSLENS_SPACE_SHARED] == shared && cell.shared_mappings == shared_mappings);
		free_in_cells += cell.blocks[XFSLENS_SPACE_FREE];
	}
	while (xfslens_next_free_buckets(buckets, &bucket, 1) == 1)
		free_in_buckets += bucket.blocks;
	EXPECT(next == BLOCKS && free_in_cells == free_blocks("demo") && free_in_buckets == free_in_cells);
	EXPECT(xfslens_space_kind_name(XFSLENS_SPACE_FREE) && !xfslens_space_kind_name(COUNT(cell.blocks)));
	expect_by_refcount(by_refcount, UINT64_MAX);
	xfslens_iter_free(cells);
	xfslens_iter_free(buckets);
}

void test_sharing(void)
{
	build_model();
	for (uint32_t flags = 0; flags <= XFSLENS_OPEN_NO_RMAP; flags += XFSLENS_OPEN_NO_RMAP) {
		struct xfslens_open_options options = { .size = sizeof(options), .flags = flags };
		struct xfslens_fs *fs;

		OK(xfslens_open(fixture("demo", "img"), &options, &fs));
		usage(fs);
		sharers(fs);
		diff(fs);
		space_map(fs);
		xfslens_close(fs);
	}
	used("demo", 0, false);
	used("crashed", 0, true);
	used("crashed", XFSLENS_USED_IGNORE_LOG, false);
}
