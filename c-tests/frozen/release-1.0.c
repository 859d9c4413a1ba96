/*
 * A program written against release 1.0. NEVER EDIT IT: if it stops compiling or passing, the
 * library has broken somebody's program. It takes the path of the demo image.
 */
#undef NDEBUG
#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>
#include <xfslens.h>

#define MIB (1 << 20)
#define MONDAY 132
#define TUESDAY 133

static struct xfslens_fs *fs;
static struct xfslens_iter *iter;

static void trees(void)
{
	struct xfslens_key key = { .start = 100 };
	struct xfslens_refcount shared;
	struct xfslens_mapping m[8];
	uint32_t refcount;

	assert(xfslens_tree(fs, XFSLENS_TREE_RMAP, &iter) == 0);
	assert(xfslens_iter_overlapping(iter, 1, 100, 1) == 0);
	assert(xfslens_next_mappings(iter, m, 8) == 3 && xfslens_next_mappings(iter, m + 3, 5) == 0);
	assert(m[0].ag == 1 && m[0].start == 13 && m[0].len == 2048 && m[0].owner == MONDAY && m[0].offset == 0);
	assert(xfslens_iter_seek(iter, 1, &(struct xfslens_key){ .start = 13 }, XFSLENS_SEEK_GE) == 1);
	assert(xfslens_iter_turn(iter, XFSLENS_STEP_BACKWARD) == 0 && xfslens_next_mappings(iter, m, 2) == 2);
	assert(m[0].owner == MONDAY && m[1].owner == XFSLENS_OWNER_AG && !strcmp(xfslens_owner_name(m[1].owner), "ag"));
	xfslens_iter_free(iter);

	assert(xfslens_lookup_refcount(fs, 1, &key, XFSLENS_SEEK_LE, &shared) == 1);
	assert(shared.start == 13 && shared.len == 256 && shared.refcount == 3 && !(shared.flags & XFSLENS_FLAG_COW));
	assert(xfslens_refcount_of(fs, 1, 100, &refcount) == 0 && refcount == 3);
}

static int stop(void *context, const struct xfslens_progress *progress)
{
	return context == fs && progress->done <= progress->total;
}

static void owners_and_names(void)
{
	struct xfslens_range block = { .kind = XFSLENS_RANGE_FSBLOCKS, .start = 4096 + 100, .len = 1 };
	struct xfslens_monitor monitor = { .size = sizeof(monitor), .progress = stop, .context = fs };
	struct xfslens_byte_range sector = { .offset = (4096 + 100) * 4096 + 512, .len = 512 };
	struct xfslens_inode_names names;
	struct xfslens_mapping m;
	struct xfslens_hit hit;

	assert(xfslens_owners(fs, &block, 1, &monitor, &iter) == -ECANCELED);
	assert(xfslens_owners(fs, &block, 1, NULL, &iter) == 0 && xfslens_next_mappings(iter, &m, 1) == 1);
	assert(m.start == 100 && m.len == 1 && m.owner == MONDAY && m.offset == 87 &&
	       xfslens_iter_gap_count(iter) == 0);
	xfslens_iter_free(iter);

	assert(xfslens_hits(fs, &sector, 1, NULL, &iter) == 0 && xfslens_next_hits(iter, &hit, 1) == 1);
	assert(hit.kind == XFSLENS_HIT_DATA && hit.owner == MONDAY && hit.offset == 87 * 4096 + 512 && hit.len == 512);
	xfslens_iter_free(iter);

	assert(xfslens_names(fs, &(uint64_t){ MONDAY }, 1, NULL, &iter) == 0);
	assert(xfslens_next_inode_names(iter, &names, 1) == 1);
	assert(names.path_count == 1 && !strcmp(names.paths[0], "/backups/monday.img"));
	xfslens_iter_free(iter);
}

static void files(void)
{
	struct xfslens_inode *monday, *tuesday, *backups;
	struct xfslens_dir_entry entries[4];
	struct xfslens_byte_range changed[4];
	struct xfslens_sharer sharer;
	struct xfslens_extent extent;
	struct xfslens_stat stat;
	char text[6];

	assert(xfslens_inode_resolve(fs, "/missing", &monday) == -ENOENT);
	assert(xfslens_last_error()->code == -ENOENT && strstr(xfslens_last_error()->message, "/missing"));
	assert(xfslens_inode_resolve(fs, "/backups", &backups) == 0 && xfslens_inode_entries(backups, &iter) == 0);
	xfslens_inode_close(backups);
	assert(xfslens_next_dir_entries(iter, entries, 4) == 3 && entries[0].type == XFSLENS_TYPE_FILE);
	xfslens_iter_free(iter);

	assert(xfslens_inode_open(fs, MONDAY, &monday) == 0 && xfslens_inode_open(fs, TUESDAY, &tuesday) == 0);
	assert(xfslens_inode_stat(monday, &stat) == 0);
	assert(stat.size == 8 * MIB && stat.nlink == 1 && stat.mtime.seconds == 1736132400);
	assert(xfslens_inode_read(monday, text, sizeof(text), 0) == 6 && !memcmp(text, "Monday", 6));
	assert(xfslens_extent_at(tuesday, XFSLENS_FORK_DATA, 300, &extent) == 1);
	assert(extent.offset == 256 && extent.ag == 0 && extent.start == 24 && extent.len == 128);

	assert(xfslens_inode_diff(monday, tuesday, &iter) == 0 && xfslens_next_byte_ranges(iter, changed, 4) == 2);
	assert(changed[0].offset == MIB && changed[1].offset == 5 * MIB && changed[1].len == MIB / 2);
	xfslens_iter_free(iter);
	assert(xfslens_inode_sharers(monday, 0, NULL, &iter) == 0 && xfslens_next_sharers(iter, &sharer, 1) == 1);
	assert(sharer.ino == TUESDAY && sharer.bytes == 7 * MIB);
	xfslens_iter_free(iter);
	xfslens_inode_close(monday);
	xfslens_inode_close(tuesday);
}

static struct xfslens_usage_row usage_of(const char *path)
{
	struct xfslens_usage_options options = { .size = sizeof(options), .flags = XFSLENS_USAGE_TOTAL };
	struct xfslens_usage_row rows[3];

	assert(xfslens_usage(fs, &(struct xfslens_subject){ .path = path }, 1, &options, NULL, &iter, NULL) == 0);
	assert(xfslens_next_usage_rows(iter, rows, 3) == 2);
	xfslens_iter_free(iter);
	return rows[1];
}

static void edit_and_check(void)
{
	struct xfslens_usage_row usage = usage_of("/backups/monday.img");
	struct xfslens_savings savings;
	struct xfslens_edit *edit;
	uint32_t verdict;
	char output[64];

	assert(usage.total == 8 * MIB && usage.distinct == 8 * MIB && usage.exclusive == MIB);
	snprintf(output, sizeof(output), "release-1.0-%ld.img", (long)getpid());
	assert(xfslens_edit_new(fs, output, XFSLENS_OUTPUT_REPLACE, NULL, &edit) == 0);
	assert(xfslens_edit_dedupe(edit, &(uint64_t){ 98432 }, 1, 0, NULL, &savings) == 0 &&
	       savings.saved_bytes == MIB);
	assert(xfslens_edit_punch(edit, MONDAY, MIB, MIB / 2) == 0 && xfslens_edit_commit(edit, NULL) == 0);
	xfslens_edit_free(edit);
	xfslens_close(fs);

	assert(xfslens_open(output, NULL, &fs) == 0 && unlink(output) == 0);
	assert(usage_of("/backups/monday.img").exclusive == MIB / 2 && usage_of("/copies").distinct == MIB);
	assert(xfslens_check(fs, NULL, &verdict, &iter) == 0 && verdict == XFSLENS_VERDICT_CLEAN);
	xfslens_iter_free(iter);
}

int main(int argc, char **argv)
{
	struct xfslens_open_options options = { .size = sizeof(options), .threads = 2 };
	struct xfslens_info info;

	assert(argc == 2 && !strncmp(xfslens_version(), "1.", 2));
	assert(xfslens_open(argv[1], &options, &fs) == 0 && xfslens_get_info(fs, &info) == 0);
	assert(info.version == 5 && info.block_size == 4096 && info.ag_count == 4 && info.ag_blocks == 4096);
	assert(info.features & XFSLENS_FEATURE_REFLINK && xfslens_log_state(fs) == XFSLENS_LOG_CLEAN);
	trees();
	owners_and_names();
	files();
	edit_and_check();
	xfslens_close(fs);
	return 0;
}
