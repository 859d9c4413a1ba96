/* Many lookups in one call equal a filter over the records that xfs_db dumped, and stop where they must. */
#include "rows.h"
#include "support.h"

#define QUESTIONS 300

static struct xfslens_fs *open_with_cache(const char *image, size_t cache_bytes)
{
	struct xfslens_open_options options = { .size = sizeof(options), .cache_bytes = cache_bytes };
	struct xfslens_fs *fs;

	OK(xfslens_open(fixture(image, "img"), &options, &fs));
	return fs;
}

/* In a run that starts at `start`, or just outside it. */
static uint64_t near(uint64_t start, uint64_t len)
{
	return start + random_below(len + 2) - 1;
}

static struct table covering(struct table rmap, struct xfslens_block asked)
{
	struct table owners = { 0 };

	for (struct row *row = rmap.rows; row < rmap.rows + rmap.count; row++)
		if (row->ag == asked.ag && asked.block - row->start < row->len)
			add_row(&owners, *row);
	return kept(owners);
}

static void mappings(const char *image, size_t cache_bytes, size_t capacity)
{
	struct xfslens_mapping *records = keep(calloc(capacity, sizeof(*records)));
	struct xfslens_fs *fs = open_with_cache(image, cache_bytes);
	struct table rmap = table_of(image, "rmap"), expected[QUESTIONS];
	struct xfslens_block blocks[QUESTIONS];
	size_t ends[QUESTIONS];

	for (size_t i = 0; i < QUESTIONS; i++) {
		struct row row = rmap.rows[random_below(rmap.count)];

		blocks[i] = (struct xfslens_block){ (uint32_t)row.ag, (uint32_t)near(row.start, row.len) };
		expected[i] = covering(rmap, blocks[i]);
	}
	for (size_t i = 0; i < QUESTIONS; i += 3) {
		int count = xfslens_mappings_of(fs, blocks[i].ag, blocks[i].block, records, capacity);
		struct table found = { 0 };

		EXPECT_EQ(count, expected[i].count <= capacity ? (int)expected[i].count : -EOVERFLOW);
		for (int index = 0; index < count; index++)
			add_row(&found, row_of_mapping(records[index]));
		if (count >= 0)
			expect_table(kept(found), expected[i]);
	}
	OK(xfslens_mappings_at(fs, NULL, 0, NULL, NULL, 0));
	for (size_t first = 0, fitting; first < QUESTIONS; first += fitting ? fitting : 1) {
		int answered = xfslens_mappings_at(fs, blocks + first, QUESTIONS - first, ends, records, capacity);
		size_t used = 0;

		for (fitting = 0; first + fitting < QUESTIONS; fitting++)
			if ((used += expected[first + fitting].count) > capacity)
				break;
		EXPECT_EQ(answered, fitting ? (int)fitting : -EOVERFLOW);
		for (size_t i = 0; i < fitting; i++) {
			struct table found = { 0 };

			for (size_t index = i ? ends[i - 1] : 0; index < ends[i]; index++)
				add_row(&found, row_of_mapping(records[index]));
			expect_table(kept(found), expected[first + i]);
		}
	}
	xfslens_close(fs);
}

/* Asks about the ends of every extent of a file, and the blocks beside them. */
static void extents_of_file(struct xfslens_fs *fs, uint64_t ino, struct table recorded)
{
	static const struct xfslens_extent hole;
	size_t count = 4 * recorded.count;
	struct xfslens_extent *records = keep(malloc(count * sizeof(*records)));
	uint64_t *offsets = keep(malloc(count * sizeof(*offsets)));
	struct xfslens_inode *inode;

	for (size_t i = 0; i < count; i++)
		offsets[i] = recorded.rows[i / 4].offset + (i & 2 ? recorded.rows[i / 4].len : 0) - (i & 1);
	OK(xfslens_inode_open(fs, ino, &inode));
	EXPECT_EQ(xfslens_extents_at(inode, XFSLENS_FORK_DATA, offsets, count, records), count);
	for (size_t i = 0; i < count; i++) {
		struct row *row = recorded.rows, found = row_of_extent(records[i]);

		while (row < recorded.rows + recorded.count && offsets[i] - row->offset >= row->len)
			row++;
		if (row < recorded.rows + recorded.count)
			expect_table((struct table){ &found, 1 }, (struct table){ row, 1 });
		else
			EXPECT(!memcmp(&records[i], &hole, sizeof(hole)));
	}
	xfslens_inode_close(inode);
}

static void extents(const char *image, size_t cache_bytes)
{
	struct xfslens_fs *fs = open_with_cache(image, cache_bytes);
	struct table all = table_of(image, "extents");
	size_t fragmented = 0;

	for (size_t i = 1; i < all.count; i++) {
		uint64_t ino = all.rows[i].owner;

		/* The second extent of each file that has one. */
		if (ino != all.rows[i - 1].owner || (i > 1 && ino == all.rows[i - 2].owner))
			continue;

		struct table recorded = extents_of(image, ino, XFSLENS_FORK_DATA);

		if (recorded.count)
			extents_of_file(fs, ino, recorded);
		fragmented += recorded.count > 100;
	}
	EXPECT(fragmented > 0);
	xfslens_close(fs);
}

/* What comes before a block that cannot be answered is not lost, and its failure comes with the next call. */
static void unreadable_leaf(void)
{
	const char *path = fixture("rmap-1k", "img");
	struct table rmap = table_of("rmap-1k", "rmap");
	uint64_t ag_blocks = xfs_db_field(path, "sb 0", "agblocks"), ag = 0, leaf;
	struct xfslens_mapping records[64];
	struct xfslens_reader reader;
	struct xfslens_fs *fs;
	struct device device;
	const char *root;
	size_t ends[3];

	while (xfs_db_field(path, format("agf %d", (int)ag), "rmaplevel") < 2)
		ag++;
	root = format("agf %d' -c 'addr rmaproot", (int)ag);
	for (uint64_t level = xfs_db_field(path, root, "level"); level > 1; level--)
		root = format("%s' -c 'addr ptrs[1]", root);
	leaf = xfs_db_field(path, root, "ptrs[1]");

	struct xfslens_block sound = { (uint32_t)!ag, 0 }, blocks[] = { sound, { (uint32_t)ag, 0 }, sound };

	reader = reader_of(&device, path);
	device.bad_start = (ag * ag_blocks + leaf) * 1024;
	device.bad_end = device.bad_start + 1024;
	device.bad_code = -ENOLINK;
	OK(xfslens_open_reader(&reader, NULL, &fs));
	EXPECT_EQ(xfslens_mappings_at(fs, blocks, 3, ends, records, COUNT(records)), 1);
	EXPECT_EQ(ends[0], covering(rmap, sound).count);
	FAILS(xfslens_mappings_at(fs, blocks + 1, 2, ends, records, COUNT(records)), -ENOLINK, "rmap tree");
	EXPECT_EQ(xfslens_last_error()->place.block, leaf);
	blocks[1].ag = 99;
	EXPECT_EQ(xfslens_mappings_at(fs, blocks, 3, ends, records, COUNT(records)), 1);
	xfslens_close(fs);
}

static void no_rmap(void)
{
	struct xfslens_fs *fs = open_with_cache("v4-quota", 0);
	struct xfslens_mapping record;
	size_t end;

	FAILS(xfslens_mappings_at(fs, &(struct xfslens_block){ 0, 0 }, 1, &end, &record, 1), -EOPNOTSUPP, "has no");
	xfslens_close(fs);
}

void test_batches(void)
{
	require_tool("xfs_db");
	for (size_t cache_bytes = 0; cache_bytes <= 1; cache_bytes++) {
		mappings("rmap-1k", cache_bytes, 100000);
		mappings("rmap-1k", cache_bytes, 3);
		extents("rmap-1k", cache_bytes);
	}
	extents("realtime", 0);
	extents("v4-quota", 0);
	unreadable_leaf();
	no_rmap();
}
