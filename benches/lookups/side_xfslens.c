/* Our side, through the public header alone and with default options. */
#include <stdlib.h>

#include <xfslens.h>

#include "side.h"

#define BATCH 256
#define OWNERS_PER_QUERY 64

_Static_assert(XFSLENS_FLAG_UNWRITTEN == UNWRITTEN && XFSLENS_FLAG_ATTR == ATTR_FORK &&
	       XFSLENS_FLAG_BMBT == BMBT_BLOCK, "flags are passed on as they are");

struct handle {
	struct xfslens_fs *fs;
	struct xfslens_inode *inode;
	struct xfslens_iter *rmap;
	uint64_t ino;
	const struct handle *lender;	/* whose `fs` and `inode` these are, if not this handle's */
};

static inline int check(int result)
{
	if (result < 0)
		die("xfslens: %s", xfslens_last_error()->message);
	return result;
}

static void *open_image(const struct subject *subject)
{
	struct xfslens_open_options options = { .size = sizeof(options), .cache_bytes = subject->cache_bytes };
	struct handle *h = zeroed(1, sizeof(*h));

	check(xfslens_open(subject->image, &options, &h->fs));
	h->ino = subject->ino;
	return h;
}

static void *share(void *handle)
{
	struct handle *h = zeroed(1, sizeof(*h));

	*h = *(struct handle *)handle;
	h->lender = handle;
	h->rmap = NULL;
	return h;
}

static void close_image(void *handle)
{
	struct handle *h = handle;

	xfslens_iter_free(h->rmap);
	if (!h->lender) {
		xfslens_inode_close(h->inode);
		xfslens_close(h->fs);
	}
	free(h);
}

static struct xfslens_iter *rmap_iterator(struct handle *h)
{
	if (!h->rmap)
		check(xfslens_tree(h->fs, XFSLENS_TREE_RMAP, &h->rmap));
	return h->rmap;
}

static inline void emit_mappings(const struct xfslens_mapping *mappings, size_t count, struct sink *restrict sink)
{
	struct sink in_registers = *sink;

	for (const struct xfslens_mapping *m = mappings; m < mappings + count; m++)
		emit(&in_registers, (struct record){
			.ag = m->ag, .start = m->start, .len = m->len,
			.owner = m->owner, .offset = m->offset, .flags = m->flags,
		});
	*sink = in_registers;
}

static inline void take_mappings(struct xfslens_iter *iter, struct sink *restrict sink)
{
	struct xfslens_mapping batch[BATCH];
	int count;

	while ((count = check(xfslens_next_mappings(iter, batch, BATCH))))
		emit_mappings(batch, count, sink);
}

static void rmap_point(void *handle, const struct query *queries, size_t count, struct sink *sink)
{
	const struct handle *h = handle;
	struct xfslens_mapping mappings[BATCH];

	for (const struct query *q = queries; q < queries + count; q++)
		emit_mappings(mappings, check(xfslens_mappings_of(h->fs, q->ag, q->block, mappings, BATCH)), sink);
}

static void rmap_point_by_iterator(void *handle, const struct query *queries, size_t count, struct sink *sink)
{
	struct xfslens_iter *iter = rmap_iterator(handle);

	for (const struct query *q = queries; q < queries + count; q++) {
		check(xfslens_iter_overlapping(iter, q->ag, q->block, 1));
		take_mappings(iter, sink);
	}
}

static void rmap_points(void *handle, const struct query *queries, size_t count, struct sink *sink)
{
	const struct handle *h = handle;
	struct xfslens_block blocks[QUERIES_PER_CALL];
	struct xfslens_mapping mappings[QUERIES_PER_CALL * OWNERS_PER_QUERY];
	size_t ends[QUERIES_PER_CALL];

	for (size_t answered; count; queries += answered, count -= answered) {
		size_t asked = count < QUERIES_PER_CALL ? count : QUERIES_PER_CALL;

		for (size_t i = 0; i < asked; i++)
			blocks[i] = (struct xfslens_block){ queries[i].ag, queries[i].block };
		answered = check(xfslens_mappings_at(h->fs, blocks, asked, ends, mappings,
						     sizeof(mappings) / sizeof(*mappings)));
		emit_mappings(mappings, ends[answered - 1], sink);
	}
}

static void rmap_scan(void *handle, const struct query *queries, size_t count, struct sink *sink)
{
	struct xfslens_iter *iter = rmap_iterator(handle);

	for (const struct query *q = queries; q < queries + count; q++) {
		check(xfslens_iter_scan(iter, q->ag));
		take_mappings(iter, sink);
	}
}

static void refcount(void *handle, const struct query *queries, size_t count, struct sink *sink)
{
	const struct handle *h = handle;

	for (const struct query *q = queries; q < queries + count; q++) {
		struct xfslens_key key = { .start = q->block };
		struct xfslens_refcount r;

		if (check(xfslens_lookup_refcount(h->fs, q->ag, &key, XFSLENS_SEEK_LE, &r)))
			emit(sink, (struct record){ .ag = r.ag, .start = r.start, .len = r.len, .owner = r.refcount });
	}
}

static const struct xfslens_inode *inode_of(struct handle *h)
{
	if (!h->inode)
		check(xfslens_inode_open(h->fs, h->ino, &h->inode));
	return h->inode;
}

static inline void emit_extent(const struct xfslens_extent *e, struct sink *restrict sink)
{
	emit(sink, (struct record){
		.ag = e->ag, .start = e->start, .len = e->len, .offset = e->offset, .flags = e->flags,
	});
}

static void bmap(void *handle, const struct query *queries, size_t count, struct sink *sink)
{
	const struct xfslens_inode *inode = inode_of(handle);

	for (const struct query *q = queries; q < queries + count; q++) {
		struct xfslens_extent e;

		if (check(xfslens_extent_at(inode, XFSLENS_FORK_DATA, q->block, &e)))
			emit_extent(&e, sink);
	}
}

static void bmaps(void *handle, const struct query *queries, size_t count, struct sink *restrict sink)
{
	const struct xfslens_inode *inode = inode_of(handle);
	uint64_t offsets[QUERIES_PER_CALL];
	struct xfslens_extent extents[QUERIES_PER_CALL];

	for (size_t answered; count; queries += answered, count -= answered) {
		size_t asked = count < QUERIES_PER_CALL ? count : QUERIES_PER_CALL;

		for (size_t i = 0; i < asked; i++)
			offsets[i] = queries[i].block;
		answered = check(xfslens_extents_at(inode, XFSLENS_FORK_DATA, offsets, asked, extents));
		for (const struct xfslens_extent *e = extents; e < extents + answered; e++)
			if (e->len)
				emit_extent(e, sink);
	}
}

const struct side side_xfslens = {
	.name = "xfslens",
	.open = open_image,
	.share = share,
	.close = close_image,
	.answer = { [RMAP_POINT] = rmap_point, [RMAP_SCAN] = rmap_scan, [REFCOUNT] = refcount, [BMAP] = bmap },
	.answer_many = { [RMAP_POINT] = rmap_points, [BMAP] = bmaps },
	.answer_by_iterator = { [RMAP_POINT] = rmap_point_by_iterator },
};
