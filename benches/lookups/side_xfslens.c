/* Our side, through the public header alone and with default options. */
#include <stdlib.h>

#include <xfslens.h>

#include "side.h"

#define BATCH 256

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
	struct handle *h = zeroed(1, sizeof(*h));

	check(xfslens_open(subject->image, NULL, &h->fs));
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

static inline void take_mappings(struct xfslens_iter *iter, struct sink *restrict sink)
{
	struct xfslens_mapping batch[BATCH];
	int count;

	while ((count = check(xfslens_next_mappings(iter, batch, BATCH))))
		for (const struct xfslens_mapping *m = batch; m < batch + count; m++)
			emit(sink, (struct record){
				.ag = m->ag, .start = m->start, .len = m->len,
				.owner = m->owner, .offset = m->offset, .flags = m->flags,
			});
}

static void rmap_point(void *handle, const struct query *queries, size_t count, struct sink *sink)
{
	struct xfslens_iter *iter = rmap_iterator(handle);

	for (const struct query *q = queries; q < queries + count; q++) {
		check(xfslens_iter_overlapping(iter, q->ag, q->block, 1));
		take_mappings(iter, sink);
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

static void bmap(void *handle, const struct query *queries, size_t count, struct sink *sink)
{
	const struct xfslens_inode *inode = inode_of(handle);

	for (const struct query *q = queries; q < queries + count; q++) {
		struct xfslens_extent e;

		if (check(xfslens_extent_at(inode, XFSLENS_FORK_DATA, q->block, &e)))
			emit(sink, (struct record){
				.ag = e.ag, .start = e.start, .len = e.len, .offset = e.offset, .flags = e.flags,
			});
	}
}

/* xfs_bmapi_read cuts the extent down to the block that was asked for, so this does too. */
static void bmap_read(void *handle, const struct query *queries, size_t count, struct sink *sink)
{
	const struct xfslens_inode *inode = inode_of(handle);

	for (const struct query *q = queries; q < queries + count; q++) {
		struct xfslens_extent e;

		if (check(xfslens_extent_at(inode, XFSLENS_FORK_DATA, q->block, &e)))
			emit(sink, (struct record){
				.ag = e.ag, .start = e.start + q->block - e.offset, .len = 1,
				.offset = q->block, .flags = e.flags,
			});
	}
}

const struct side side_xfslens = {
	.name = "xfslens",
	.open = open_image,
	.share = share,
	.close = close_image,
	.answer = {
		[RMAP_POINT] = rmap_point, [RMAP_SCAN] = rmap_scan, [REFCOUNT] = refcount,
		[BMAP] = bmap, [BMAP_READ] = bmap_read,
	},
};
