/* NULL and senseless arguments are refused by name, and leave the outputs alone. */
#include "support.h"
#include "truth.h"

#define NULL_IS(name, call) FAILS(call, -EINVAL, "`" name "` is NULL")

static struct xfslens_fs *fs;
static struct xfslens_inode *inode;
static struct xfslens_iter *rmap;

/* Only ever passed to calls that fail. */
static struct {
	struct xfslens_fs *fs;
	struct xfslens_inode *inode;
	struct xfslens_iter *iter;
	struct xfslens_owner_index *index;
	struct xfslens_edit *edit;
	struct xfslens_info info;
	struct xfslens_address address;
	struct xfslens_stat stat;
	struct xfslens_free_extent free_extent;
	struct xfslens_inode_chunk chunk;
	struct xfslens_mapping mapping;
	struct xfslens_refcount refcount;
	struct xfslens_extent extent;
	struct xfslens_savings savings;
	const char *text;
	size_t end;
	uint64_t u64;
	uint32_t u32;
} out, untouched;

static const struct xfslens_key key;
static const struct xfslens_range range;
static const struct xfslens_block block;

static void null_handles(void)
{
	NULL_IS("fs", xfslens_get_info(NULL, &out.info));
	NULL_IS("fs", xfslens_log_state(NULL));
	NULL_IS("fs", xfslens_warnings(NULL, &out.iter));
	NULL_IS("fs", xfslens_locate(NULL, &range, &out.address));
	NULL_IS("fs", xfslens_join_ino(NULL, 0, 128, &out.u64));
	NULL_IS("fs", xfslens_split_ino(NULL, 128, &out.u32, &untouched.u32));
	NULL_IS("fs", xfslens_inode_open(NULL, 128, &out.inode));
	NULL_IS("fs", xfslens_inode_resolve(NULL, "/", &out.inode));
	NULL_IS("fs", xfslens_lookup_bno(NULL, 0, &key, XFSLENS_SEEK_GE, &out.free_extent));
	NULL_IS("fs", xfslens_lookup_cnt(NULL, 0, &key, XFSLENS_SEEK_GE, &out.free_extent));
	NULL_IS("fs", xfslens_lookup_ino(NULL, 0, &key, XFSLENS_SEEK_GE, &out.chunk));
	NULL_IS("fs", xfslens_lookup_fino(NULL, 0, &key, XFSLENS_SEEK_GE, &out.chunk));
	NULL_IS("fs", xfslens_lookup_rmap(NULL, 0, &key, XFSLENS_SEEK_GE, &out.mapping));
	NULL_IS("fs", xfslens_lookup_refcount(NULL, 0, &key, XFSLENS_SEEK_GE, &out.refcount));
	NULL_IS("fs", xfslens_mappings_at(NULL, &block, 1, &out.end, &out.mapping, 1));
	NULL_IS("fs", xfslens_tree(NULL, XFSLENS_TREE_BNO, &out.iter));
	NULL_IS("fs", xfslens_refcount_of(NULL, 0, 0, &out.u32));
	NULL_IS("fs", xfslens_pieces(NULL, 0, 0, 1, &out.iter));
	NULL_IS("fs", xfslens_owners(NULL, &range, 1, NULL, &out.iter));
	NULL_IS("fs", xfslens_owner_index_new(NULL, NULL, &out.index));
	NULL_IS("fs", xfslens_names(NULL, NULL, 0, NULL, &out.iter));
	NULL_IS("fs", xfslens_hits(NULL, NULL, 0, NULL, &out.iter));
	NULL_IS("fs", xfslens_usage(NULL, NULL, 0, NULL, NULL, &out.iter, NULL));
	NULL_IS("fs", xfslens_used_blocks(NULL, 0, &out.iter));
	NULL_IS("fs", xfslens_space_map(NULL, NULL, &out.iter, NULL, NULL));
	NULL_IS("fs", xfslens_check(NULL, NULL, &out.u32, &out.iter));
	NULL_IS("fs", xfslens_derive_refcounts(NULL, 0, NULL, &out.iter));
	NULL_IS("fs", xfslens_derive_extents(NULL, 128, 0, NULL, &out.iter));
	NULL_IS("fs", xfslens_recover(NULL, 128, 0, "new", 0, NULL, &out.iter));
	NULL_IS("fs", xfslens_edit_new(NULL, "new", 0, NULL, &out.edit));
	NULL_IS("fs", xfslens_duplicates(NULL, NULL, 0, 0, NULL, &out.savings));
	NULL_IS("fs", xfslens_rebuild(NULL, "new", 0, NULL, &out.iter));

	NULL_IS("inode", xfslens_inode_stat(NULL, &out.stat));
	NULL_IS("inode", xfslens_inode_lookup(NULL, "name", &out.u64));
	NULL_IS("inode", xfslens_inode_target(NULL, &out.text));
	NULL_IS("inode", xfslens_inode_read(NULL, &out.u64, 8, 0));
	NULL_IS("inode", xfslens_lookup_extent(NULL, 0, &key, XFSLENS_SEEK_GE, &out.extent));
	NULL_IS("inode", xfslens_extent_at(NULL, 0, 0, &out.extent));
	NULL_IS("inode", xfslens_extents_at(NULL, 0, &key.offset, 1, &out.extent));
	NULL_IS("inode", xfslens_inode_extents(NULL, 0, &out.iter));
	NULL_IS("inode", xfslens_inode_entries(NULL, &out.iter));
	NULL_IS("inode", xfslens_inode_walk(NULL, 1, &out.iter));
	NULL_IS("inode", xfslens_inode_xattrs(NULL, &out.iter));
	NULL_IS("inode", xfslens_inode_sharers(NULL, 0, NULL, &out.iter));
	NULL_IS("inode", xfslens_inode_diff(NULL, inode, &out.iter));

	NULL_IS("iter", xfslens_next_mappings(NULL, &out.mapping, 1));
	NULL_IS("iter", xfslens_iter_gap_count(NULL));
	NULL_IS("iter", xfslens_iter_gaps(NULL, &out.iter));
	NULL_IS("iter", xfslens_iter_warnings(NULL, &out.iter));
	NULL_IS("iter", xfslens_iter_scan(NULL, 0));
	NULL_IS("iter", xfslens_iter_overlapping(NULL, 0, 0, 1));
	NULL_IS("iter", xfslens_iter_range(NULL, 0, &key, &key));
	NULL_IS("iter", xfslens_iter_seek(NULL, 0, &key, XFSLENS_SEEK_GE));
	NULL_IS("iter", xfslens_iter_turn(NULL, XFSLENS_STEP_FORWARD));

	NULL_IS("index", xfslens_owner_index_owners(NULL, &range, 1, &out.iter));
	NULL_IS("edit", xfslens_edit_clone_range(NULL, 132, 0, 0, 133, 0));
	NULL_IS("edit", xfslens_edit_write(NULL, 132, 0, "x", 1));
	NULL_IS("edit", xfslens_edit_punch(NULL, 132, 0, 1));
	NULL_IS("edit", xfslens_edit_set_time(NULL, 0, 0));
	NULL_IS("edit", xfslens_edit_dedupe(NULL, NULL, 0, 0, NULL, &out.savings));
	NULL_IS("edit", xfslens_edit_commit(NULL, NULL));

	xfslens_close(NULL);
	xfslens_inode_close(NULL);
	xfslens_iter_free(NULL);
	xfslens_owner_index_free(NULL);
	xfslens_edit_free(NULL);
}

static void null_inputs(void)
{
	NULL_IS("path", xfslens_open(NULL, NULL, &out.fs));
	NULL_IS("bytes", xfslens_open_memory(NULL, 512, NULL, &out.fs));
	NULL_IS("reader", xfslens_open_reader(NULL, NULL, &out.fs));
	NULL_IS("reader->read",
		xfslens_open_reader(&(struct xfslens_reader){ .size = sizeof(struct xfslens_reader) }, NULL, &out.fs));
	NULL_IS("text", xfslens_parse_ddrescue(NULL, 1, &out.iter));
	NULL_IS("range", xfslens_locate(fs, NULL, &out.address));
	NULL_IS("path", xfslens_inode_resolve(fs, NULL, &out.inode));
	NULL_IS("name", xfslens_inode_lookup(inode, NULL, &out.u64));
	NULL_IS("key", xfslens_lookup_rmap(fs, 0, NULL, XFSLENS_SEEK_GE, &out.mapping));
	NULL_IS("last", xfslens_iter_range(rmap, 0, &key, NULL));
	NULL_IS("ranges", xfslens_owners(fs, NULL, 1, NULL, &out.iter));
	NULL_IS("inos", xfslens_names(fs, NULL, 1, NULL, &out.iter));
	NULL_IS("subjects", xfslens_usage(fs, NULL, 1, NULL, NULL, &out.iter, NULL));
	NULL_IS("other", xfslens_inode_diff(inode, NULL, &out.iter));
	NULL_IS("output", xfslens_edit_new(fs, NULL, 0, NULL, &out.edit));
}

static void null_outputs(void)
{
	NULL_IS("fs", xfslens_open(fixture("demo", "img"), NULL, NULL));
	NULL_IS("info", xfslens_get_info(fs, NULL));
	NULL_IS("ag_inode", xfslens_split_ino(fs, 128, &out.u32, NULL));
	NULL_IS("buffer", xfslens_inode_read(inode, NULL, 1, 0));
	NULL_IS("record", xfslens_lookup_bno(fs, 0, &key, XFSLENS_SEEK_GE, NULL));
	NULL_IS("record", xfslens_extent_at(inode, 0, 0, NULL));
	NULL_IS("offsets", xfslens_extents_at(inode, 0, NULL, 1, &out.extent));
	NULL_IS("records", xfslens_extents_at(inode, 0, &key.offset, 1, NULL));
	NULL_IS("blocks", xfslens_mappings_at(fs, NULL, 1, &out.end, &out.mapping, 1));
	NULL_IS("ends", xfslens_mappings_at(fs, &block, 1, NULL, &out.mapping, 1));
	NULL_IS("records", xfslens_mappings_at(fs, &block, 1, &out.end, NULL, 1));
	NULL_IS("records", xfslens_next_mappings(rmap, NULL, 1));
	NULL_IS("iter", xfslens_tree(fs, XFSLENS_TREE_BNO, NULL));
	NULL_IS("cells", xfslens_space_map(fs, NULL, NULL, &out.iter, NULL));
	NULL_IS("verdict", xfslens_check(fs, NULL, NULL, &out.iter));
	NULL_IS("findings", xfslens_check(fs, NULL, &out.u32, NULL));
	NULL_IS("iter", xfslens_recover(fs, 132, 0, "new", 0, NULL, NULL));
	OK(run("test ! -e new"));
}

static void nonsense(void)
{
	struct xfslens_mapping first;
	struct xfslens_iter *iter;

	FAILS(xfslens_next_extents(rmap, &out.extent, 1), -EINVAL, "struct xfslens_mapping");
	FAILS(xfslens_next_mappings(rmap, &out.mapping, 0), -EINVAL, "capacity");
	FAILS(xfslens_iter_turn(rmap, XFSLENS_STEP_BACKWARD), -EINVAL, "seek");
	/* None of that has cost it a record. */
	EXPECT(xfslens_next_mappings(rmap, &first, 1) == 1 && first.owner == XFSLENS_OWNER_FS && first.ag == 0);

	FAILS(xfslens_iter_scan(rmap, 4), -ERANGE, "AG");
	FAILS(xfslens_next_mappings(rmap, &out.mapping, 1), -ERANGE, "AG");
	FAILS(xfslens_iter_seek(rmap, 0, NULL, XFSLENS_SEEK_EQ), -EINVAL, "key");
	FAILS(xfslens_iter_turn(rmap, 2), -EINVAL, "direction");
	FAILS(xfslens_tree(fs, 0, &out.iter), -EINVAL, "tree");
	FAILS(xfslens_extent_at(inode, 2, 0, &out.extent), -EINVAL, "fork");
	FAILS(xfslens_extents_at(inode, 0, &key.offset, SIZE_MAX, &out.extent), -EINVAL, "elements");
	FAILS(xfslens_extents_at(inode, 2, &key.offset, 1, &out.extent), -EINVAL, "fork");
	FAILS(xfslens_mappings_at(fs, &(struct xfslens_block){ 4, 0 }, 1, &out.end, &out.mapping, 1), -ERANGE, "AG");
	FAILS(xfslens_mappings_at(fs, &(struct xfslens_block){ 1, 100 }, 1, &out.end, &out.mapping, 1), -EOVERFLOW,
	      "block 100 of AG 1 has 3 mappings");
	FAILS(xfslens_lookup_bno(fs, 0, &key, 0, &out.free_extent), -EINVAL, "seek");
	FAILS(xfslens_lookup_rmap(fs, 0, &(struct xfslens_key){ .owner = -99 }, XFSLENS_SEEK_GE, &out.mapping),
	      -EINVAL, "-99");
	FAILS(xfslens_owners(fs, &(struct xfslens_range){ .kind = 99 }, 1, NULL, &out.iter), -EINVAL, "99");
	FAILS(xfslens_owners(fs, &range, SIZE_MAX, NULL, &out.iter), -EINVAL, "elements");
	FAILS(xfslens_owners(fs, NULL, 0, &(struct xfslens_monitor){ 0 }, &out.iter), -EINVAL, "monitor->size");
	FAILS(xfslens_used_blocks(fs, 2, &out.iter), -EINVAL, "flags");

	OK(xfslens_tree(fs, XFSLENS_TREE_CNT, &iter));
	FAILS(xfslens_iter_overlapping(iter, 0, 0, 1), -EINVAL, "by size");
	xfslens_iter_free(iter);
	OK(xfslens_warnings(fs, &iter));
	FAILS(xfslens_iter_scan(iter, 0), -EINVAL, "tree");
	xfslens_iter_free(iter);
}

void test_misuse(void)
{
	EXPECT(xfslens_last_error()->code == 0 && xfslens_last_error()->place.ag == XFSLENS_NONE);
	memset(&out, 0xa5, sizeof(out));
	memset(&untouched, 0xa5, sizeof(untouched));
	fs = open_path(fixture("demo", "img"));
	inode = resolve(fs, "/docs/readme.txt");
	OK(xfslens_tree(fs, XFSLENS_TREE_RMAP, &rmap));

	null_handles();
	null_inputs();
	null_outputs();
	nonsense();
	OK(memcmp(&out, &untouched, sizeof(out)));

	xfslens_iter_free(rmap);
	xfslens_inode_close(inode);
	xfslens_close(fs);
}
