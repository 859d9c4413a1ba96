/* libxfs at its best: buffered reads, no buffer locks, a cache that holds everything, reused cursors. */
#include "libxfs.h"

#include "side.h"

/* Each bucket allows eight buffers: 2 GiB of 4 KiB blocks, with chains that are nearly all of one. */
#define CACHE_BUCKETS 65536

struct group {
	struct xfs_perag *perag;
	struct xfs_buf *agf;
	struct xfs_btree_cur *rmap, *refcount;
};

struct handle {
	struct xfs_mount mount;
	struct group *groups;
	xfs_ino_t ino;
	struct xfs_inode *inode;
};

static void check(int error, const char *call)
{
	if (error)
		die("libxfs: %s: %s", call, strerror(-error));
}

/* A process can set libxfs up only once. The buffer cache belongs to a mount, so each mount starts cold. */
static struct libxfs_init *library(const char *image)
{
	static struct libxfs_init init = { .data.isfile = true, .flags = LIBXFS_ISREADONLY };

	if (!init.data.name) {
		init.data.name = (char *)image;
		libxfs_bhash_size = CACHE_BUCKETS;
		if (!libxfs_init(&init))
			die("libxfs cannot open %s", image);
	}
	return &init;
}

static void *open_image(const struct subject *subject)
{
	struct libxfs_init *init = library(subject->image);
	struct handle *h = zeroed(1, sizeof(*h));
	struct xfs_dsb raw;
	struct xfs_sb super;

	if (pread(init->data.fd, &raw, sizeof(raw), 0) != sizeof(raw))
		die("cannot read %s", subject->image);
	libxfs_sb_from_disk(&super, &raw);
	if (super.sb_magicnum != XFS_SB_MAGIC || !libxfs_mount(&h->mount, &super, init, 0))
		die("libxfs finds no filesystem in %s", subject->image);
	if (!xfs_has_rmapbt(&h->mount) || !xfs_has_reflink(&h->mount))
		die("%s needs both rmap and reflink", subject->image);
	h->groups = zeroed(super.sb_agcount, sizeof(*h->groups));
	h->ino = subject->ino;
	return h;
}

static void close_image(void *handle)
{
	struct handle *h = handle;

	for (struct group *g = h->groups; g < h->groups + h->mount.m_sb.sb_agcount; g++) {
		if (!g->agf)
			continue;
		libxfs_btree_del_cursor(g->rmap, XFS_BTREE_NOERROR);
		libxfs_btree_del_cursor(g->refcount, XFS_BTREE_NOERROR);
		libxfs_buf_relse(g->agf);
		libxfs_perag_put(g->perag);
	}
	if (h->inode)
		libxfs_irele(h->inode);
	libxfs_umount(&h->mount);
	free(h->groups);
	free(h);
}

void describe_subject(struct subject *subject)
{
	struct handle *h = open_image(subject);

	subject->block_size = h->mount.m_sb.sb_blocksize;
	subject->ag_count = h->mount.m_sb.sb_agcount;
	subject->ag_blocks = h->mount.m_sb.sb_agblocks;
	close_image(h);
}

static struct group *group_of(struct handle *h, uint32_t ag)
{
	struct group *g = &h->groups[ag];

	if (!g->agf) {
		g->perag = libxfs_perag_get(&h->mount, ag);
		check(libxfs_alloc_read_agf(g->perag, NULL, 0, &g->agf), "read_agf");
		g->rmap = libxfs_rmapbt_init_cursor(&h->mount, NULL, g->agf, g->perag);
		g->refcount = libxfs_refcountbt_init_cursor(&h->mount, NULL, g->agf, g->perag);
	}
	return g;
}

static int take_mapping(struct xfs_btree_cur *cursor, const struct xfs_rmap_irec *r, void *sink)
{
	emit(sink, (struct record){
		.ag = cursor->bc_group->xg_gno,
		.start = r->rm_startblock,
		.len = r->rm_blockcount,
		.owner = r->rm_owner,
		.offset = r->rm_offset,
		.flags = (r->rm_flags & XFS_RMAP_UNWRITTEN ? UNWRITTEN : 0) |
			 (r->rm_flags & XFS_RMAP_ATTR_FORK ? ATTR_FORK : 0) |
			 (r->rm_flags & XFS_RMAP_BMBT_BLOCK ? BMBT_BLOCK : 0),
	});
	return 0;
}

static void rmap_point(void *handle, const struct query *queries, size_t count, struct sink *sink)
{
	struct xfs_rmap_irec low = { 0 };
	struct xfs_rmap_irec high = { .rm_owner = UINT64_MAX, .rm_offset = UINT64_MAX, .rm_flags = UINT_MAX };

	for (const struct query *q = queries; q < queries + count; q++) {
		low.rm_startblock = high.rm_startblock = q->block;
		check(libxfs_rmap_query_range(group_of(handle, q->ag)->rmap, &low, &high, take_mapping, sink),
		      "rmap_query_range");
	}
}

static void rmap_scan(void *handle, const struct query *queries, size_t count, struct sink *sink)
{
	for (const struct query *q = queries; q < queries + count; q++)
		check(libxfs_rmap_query_all(group_of(handle, q->ag)->rmap, take_mapping, sink), "rmap_query_all");
}

static void refcount(void *handle, const struct query *queries, size_t count, struct sink *sink)
{
	for (const struct query *q = queries; q < queries + count; q++) {
		struct xfs_btree_cur *cursor = group_of(handle, q->ag)->refcount;
		struct xfs_refcount_irec r;
		int found;

		check(libxfs_refcount_lookup_le(cursor, XFS_REFC_DOMAIN_SHARED, q->block, &found), "lookup_le");
		if (!found)
			continue;
		check(libxfs_refcount_get_rec(cursor, &r, &found), "refcount_get_rec");
		emit(sink, (struct record){
			.ag = q->ag, .start = r.rc_startblock, .len = r.rc_blockcount, .owner = r.rc_refcount,
		});
	}
}

static struct handle *with_extents(struct handle *h)
{
	if (!h->inode) {
		check(libxfs_iget(&h->mount, NULL, h->ino, 0, &h->inode), "iget");
		check(libxfs_iread_extents(NULL, h->inode, XFS_DATA_FORK), "iread_extents");
	}
	return h;
}

static inline void emit_extent(struct sink *sink, struct handle *h, const struct xfs_bmbt_irec *r)
{
	emit(sink, (struct record){
		.ag = XFS_FSB_TO_AGNO(&h->mount, r->br_startblock),
		.start = XFS_FSB_TO_AGBNO(&h->mount, r->br_startblock),
		.len = r->br_blockcount,
		.offset = r->br_startoff,
		.flags = r->br_state == XFS_EXT_UNWRITTEN ? UNWRITTEN : 0,
	});
}

/* Goes straight to the in-core extent tree: the quickest way that libxfs has. */
static void bmap(void *handle, const struct query *queries, size_t count, struct sink *sink)
{
	struct handle *h = with_extents(handle);

	for (const struct query *q = queries; q < queries + count; q++) {
		struct xfs_iext_cursor cursor;
		struct xfs_bmbt_irec r;

		if (libxfs_iext_lookup_extent(h->inode, &h->inode->i_df, q->block, &cursor, &r))
			emit_extent(sink, h, &r);
	}
}

const struct side side_libxfs = {
	.name = "libxfs",
	.open = open_image,
	.close = close_image,
	.answer = { [RMAP_POINT] = rmap_point, [RMAP_SCAN] = rmap_scan, [REFCOUNT] = refcount, [BMAP] = bmap },
};
