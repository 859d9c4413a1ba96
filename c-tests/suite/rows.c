#include "rows.h"

#include "support.h"

#define MAX_BATCH 100

struct row row_of_free_extent(struct xfslens_free_extent r)
{
	return (struct row){ r.ag, r.start, r.len, 0, 0, 0, r.reserved };
}

struct row row_of_inode_chunk(struct xfslens_inode_chunk r)
{
	return (struct row){ r.ag, r.start_ino, 64, r.present, r.free, r.reserved, r.free_count };
}

struct row row_of_mapping(struct xfslens_mapping r)
{
	return (struct row){ r.ag, r.start, r.len, (uint64_t)r.owner, r.offset, r.flags, r.reserved };
}

struct row row_of_refcount(struct xfslens_refcount r)
{
	return (struct row){ r.ag, r.start, r.len, 0, r.reserved, r.flags, r.refcount };
}

struct row row_of_extent(struct xfslens_extent r)
{
	return (struct row){ r.ag, r.start, r.len, 0, r.offset, r.flags, r.reserved };
}

/* The array is of the exact size, so that a sanitizer sees a write past it. */
#define READ(record) do { \
	struct xfslens_##record *records = malloc(capacity * sizeof(*records)); \
	count = xfslens_next_##record##s(iter, records, capacity); \
	for (int i = 0; i < count; i++) \
		add_row(table, row_of_##record(records[i])); \
	free(records); \
} while (0)

int read_batch(struct xfslens_iter *iter, uint32_t tree, size_t capacity, struct table *table)
{
	int count;

	if (tree == XFSLENS_TREE_BNO || tree == XFSLENS_TREE_CNT)
		READ(free_extent);
	else if (tree == XFSLENS_TREE_INO || tree == XFSLENS_TREE_FINO)
		READ(inode_chunk);
	else if (tree == XFSLENS_TREE_RMAP)
		READ(mapping);
	else if (tree == XFSLENS_TREE_REFCOUNT)
		READ(refcount);
	else
		READ(extent);
	return count;
}

int read_rest(struct xfslens_iter *iter, uint32_t tree, struct table *table)
{
	int count;

	do
		count = read_batch(iter, tree, 1 + random_below(random_below(2) ? 3 : MAX_BATCH), table);
	while (count > 0);
	return count;
}

void expect_rest(struct xfslens_iter *iter, uint32_t tree, struct table expected)
{
	struct table found = { 0 };

	OK(read_rest(iter, tree, &found));
	OK(read_batch(iter, tree, 1, &found));
	expect_table(found, expected);
	free(found.rows);
}
