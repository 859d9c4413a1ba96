/* Every query of every tree equals a filter over the records that xfs_db dumped. */
#include "rows.h"
#include "support.h"

#define ROUNDS 150

struct subject {
	struct xfslens_fs *fs;
	struct xfslens_inode *inode;
	struct xfslens_iter *iter;
	uint32_t tree, ag;
	struct table records;	/* of this AG */
};

static struct xfslens_key key_of(struct row row)
{
	return (struct xfslens_key){ row.start, row.len, (int64_t)row.owner, row.offset, (uint32_t)row.flags, 0 };
}

/* The order that the header states. */
static int compare(uint32_t tree, struct row a, struct row b)
{
#define BY(field, mask) do { \
	if ((a.field & (mask)) != (b.field & (mask))) \
		return (a.field & (mask)) < (b.field & (mask)) ? -1 : 1; \
} while (0)
	if (tree == XFSLENS_TREE_CNT)
		BY(len, UINT64_MAX);
	if (tree == XFSLENS_TREE_REFCOUNT)
		BY(flags, XFSLENS_FLAG_COW);
	if (tree != TREE_FORK)
		BY(start, UINT64_MAX);
	if (tree == XFSLENS_TREE_RMAP) {
		BY(owner, UINT64_MAX);
		BY(flags, XFSLENS_FLAG_ATTR);
		BY(flags, XFSLENS_FLAG_BMBT);
	}
	if (tree == XFSLENS_TREE_RMAP || tree == TREE_FORK)
		BY(offset, UINT64_MAX);
	return 0;
}

/* A record's key, one next to it, or one beyond them all. */
static struct row near_a_record(const struct subject *s)
{
	struct row row = s->records.rows[random_below(s->records.count)];
	uint64_t *field = s->tree == TREE_FORK || random_below(4) == 0 ? &row.offset : &row.start;
	uint64_t choices[] = { *field, *field, *field + 1, *field ? *field - 1 : 0, 0, (uint64_t)1 << 60 };

	*field = choices[random_below(COUNT(choices))];
	return row;
}

/* The index of the record sought; without one, -1 or the count, where the cursor then stands. */
static ptrdiff_t seek_model(const struct subject *s, struct row key, uint32_t seek)
{
	ptrdiff_t count = (ptrdiff_t)s->records.count, below = 0;

	while (below < count && compare(s->tree, s->records.rows[below], key) < 0)
		below++;
	if (below < count && compare(s->tree, s->records.rows[below], key) == 0)
		return below;
	return seek == XFSLENS_SEEK_LE ? below - 1 : seek == XFSLENS_SEEK_GE ? below : count;
}

static bool is_record(const struct subject *s, ptrdiff_t index)
{
	return index >= 0 && (size_t)index < s->records.count;
}

static int lookup(const struct subject *s, const struct xfslens_key *key, uint32_t seek, struct row *row)
{
#define LOOKUP(tree, function, type, home, part) case tree: { \
		struct xfslens_##type record = { 0 }; \
		found = function(home, part, key, seek, &record); \
		*row = row_of_##type(record); \
		break; \
	}
	int found = -1;

	switch (s->tree) {
	LOOKUP(XFSLENS_TREE_BNO, xfslens_lookup_bno, free_extent, s->fs, s->ag)
	LOOKUP(XFSLENS_TREE_CNT, xfslens_lookup_cnt, free_extent, s->fs, s->ag)
	LOOKUP(XFSLENS_TREE_INO, xfslens_lookup_ino, inode_chunk, s->fs, s->ag)
	LOOKUP(XFSLENS_TREE_FINO, xfslens_lookup_fino, inode_chunk, s->fs, s->ag)
	LOOKUP(XFSLENS_TREE_RMAP, xfslens_lookup_rmap, mapping, s->fs, s->ag)
	LOOKUP(XFSLENS_TREE_REFCOUNT, xfslens_lookup_refcount, refcount, s->fs, s->ag)
	LOOKUP(TREE_FORK, xfslens_lookup_extent, extent, s->inode, XFSLENS_FORK_DATA)
	}
	return found;
}

/* After a seek that found `index`, steps to and fro. */
static void wander(const struct subject *s, ptrdiff_t index)
{
	bool sought = is_record(s, index);

	for (int turn = 0; turn < 6; turn++) {
		int direction = random_below(2) ? 1 : -1;
		size_t steps = 1 + random_below(random_below(8) ? 3 : 300);
		struct table found = { 0 }, expected = { 0 };

		for (size_t step = 0; step < steps; step++, sought = false) {
			if (!sought && index != (direction > 0 ? (ptrdiff_t)s->records.count : -1))
				index += direction;
			if (is_record(s, index))
				add_row(&expected, s->records.rows[index]);
		}
		OK(xfslens_iter_turn(s->iter, direction > 0 ? XFSLENS_STEP_FORWARD : XFSLENS_STEP_BACKWARD));
		EXPECT_EQ(read_batch(s->iter, s->tree, steps, &found), expected.count);
		expect_table(kept(found), kept(expected));
	}
}

static void seeking(const struct subject *s)
{
	uint32_t seek = (uint32_t[]){ XFSLENS_SEEK_LE, XFSLENS_SEEK_EQ, XFSLENS_SEEK_GE }[random_below(3)];
	struct row sought = near_a_record(s), found;
	struct xfslens_key key = key_of(sought);
	ptrdiff_t index = seek_model(s, sought, seek);

	EXPECT_EQ(lookup(s, &key, seek, &found), is_record(s, index));
	if (is_record(s, index))
		expect_table((struct table){ &found, 1 }, (struct table){ &s->records.rows[index], 1 });
	EXPECT_EQ(xfslens_iter_seek(s->iter, s->ag, &key, seek), is_record(s, index));
	wander(s, index);
}

static void key_range(const struct subject *s)
{
	struct row first = near_a_record(s), last = near_a_record(s);
	struct xfslens_key keys[] = { key_of(first), key_of(last) };
	struct table expected = { 0 };

	for (struct row *row = s->records.rows; row < s->records.rows + s->records.count; row++)
		if (compare(s->tree, first, *row) <= 0 && compare(s->tree, *row, last) <= 0)
			add_row(&expected, *row);
	OK(xfslens_iter_range(s->iter, s->ag, &keys[0], &keys[1]));
	expect_rest(s->iter, s->tree, expected);
	free(expected.rows);
}

static uint64_t position(const struct subject *s, struct row row)
{
	return s->tree == TREE_FORK ? row.offset : row.start;
}

static void overlapping(const struct subject *s)
{
	uint64_t start = position(s, near_a_record(s));
	uint64_t len = (uint64_t[]){ 0, 1, 1, 1, 2, 100, UINT64_MAX }[random_below(7)];
	struct table expected = { 0 };
	struct xfslens_extent extent;

	for (struct row *row = s->records.rows; len && row < s->records.rows + s->records.count; row++) {
		uint64_t first = position(s, *row);

		if (first <= start ? start - first < row->len : first - start < len)
			add_row(&expected, *row);
	}
	OK(xfslens_iter_overlapping(s->iter, s->ag, start, len));
	expect_rest(s->iter, s->tree, expected);
	if (s->tree == TREE_FORK && len == 1) {
		EXPECT_EQ(xfslens_extent_at(s->inode, XFSLENS_FORK_DATA, start, &extent), expected.count);
		if (expected.count)
			expect_table((struct table){ (struct row[]){ row_of_extent(extent) }, 1 }, expected);
	}
	free(expected.rows);
}

static void query(const struct subject *s)
{
	OK(xfslens_iter_scan(s->iter, s->ag));
	expect_rest(s->iter, s->tree, s->records);
	EXPECT_EQ(xfslens_iter_seek(s->iter, s->ag, NULL, XFSLENS_SEEK_GE), s->records.count > 0);
	wander(s, 0);
	EXPECT_EQ(xfslens_iter_seek(s->iter, s->ag, NULL, XFSLENS_SEEK_LE), s->records.count > 0);
	wander(s, (ptrdiff_t)s->records.count - 1);
	for (int round = 0; s->records.count && round < ROUNDS; round++) {
		void (*queries[])(const struct subject *) = { seeking, key_range, overlapping };

		queries[random_below(s->tree == XFSLENS_TREE_CNT ? 2 : 3)](s);
	}
}

static void ag_trees(struct xfslens_fs *fs, const char *image, uint32_t tree, const char *name)
{
	struct table all = table_of(image, name);
	struct subject s = { .fs = fs, .tree = tree, .records.rows = all.rows };
	uint64_t ag_count = truth_of(image).ag_count;

	if (!all.rows) {
		FAILS(xfslens_tree(fs, tree, &s.iter), -EOPNOTSUPP, "has no");
		return;
	}
	OK(xfslens_tree(fs, tree, &s.iter));
	expect_rest(s.iter, tree, all);
	for (s.ag = 0; s.ag < ag_count; s.ag++, s.records.rows += s.records.count) {
		s.records.count = 0;
		for (size_t i = 0; i < all.count; i++)
			s.records.count += all.rows[i].ag == s.ag;
		query(&s);
	}
	xfslens_iter_free(s.iter);
}

/* The fork with the most extents. */
static void fork_tree(struct xfslens_fs *fs, const char *image)
{
	struct table all = table_of(image, "extents");
	struct subject s = { .fs = fs, .tree = TREE_FORK };
	size_t longest = 0;
	uint64_t ino = 0;

	for (size_t i = 0, first = 0; i < all.count; i++) {
		if (all.rows[i].owner != all.rows[first].owner)
			first = i;
		if (i - first > longest)
			longest = i - first, ino = all.rows[i].owner;
	}
	s.records = extents_of(image, ino, XFSLENS_FORK_DATA);
	EXPECT(s.records.count > 100);
	OK(xfslens_inode_open(fs, ino, &s.inode));
	OK(xfslens_inode_extents(s.inode, XFSLENS_FORK_DATA, &s.iter));
	expect_rest(s.iter, TREE_FORK, s.records);
	query(&s);
	xfslens_iter_free(s.iter);
	xfslens_inode_close(s.inode);
}

static void every_tree(const char *image, size_t cache_bytes)
{
	struct xfslens_open_options options = { .size = sizeof(options), .cache_bytes = cache_bytes };
	struct xfslens_fs *fs;

	options.flags = XFSLENS_OPEN_NO_REPLAY;
	OK(xfslens_open(fixture(image, "img"), &options, &fs));
	ag_trees(fs, image, XFSLENS_TREE_BNO, "bno");
	ag_trees(fs, image, XFSLENS_TREE_CNT, "cnt");
	ag_trees(fs, image, XFSLENS_TREE_INO, "ino");
	ag_trees(fs, image, XFSLENS_TREE_FINO, "fino");
	ag_trees(fs, image, XFSLENS_TREE_RMAP, "rmap");
	ag_trees(fs, image, XFSLENS_TREE_REFCOUNT, "refcount");
	fork_tree(fs, image);
	xfslens_close(fs);
}

void test_trees(void)
{
	every_tree("rmap-1k", 0);
	every_tree("rmap-1k", 1);
	every_tree("crashed", 0);
	every_tree("v4-quota", 0);
	every_tree("realtime", 0);
}
