/*
 * A program written against release 1.1, which does each job of docs/interfaces.md. NEVER EDIT IT: if
 * it stops compiling or passing, the library has broken somebody's program. It takes the absolute path
 * of testdata/, and works in a folder of its own. Given also where the demo image is mounted, it asks that instead.
 */
#undef NDEBUG
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <xfslens.h>

#define MIB (1 << 20)
#define MONDAY 132
#define TUESDAY 133
#define COPIES 98432
/* The second sector of block 87 of all three backups: in the image, and in the files. */
#define BAD ((4096 + 100) * 4096 + 512)
#define BAD_IN_FILE (87 * 4096 + 512)

/* Reads the first record that `call` leaves in `iter`, and frees that. Pointers in the record end with it. */
#define FIRST(call, next, record) \
	do { \
		assert((call) == 0 && next(iter, record, 1) == 1); \
		xfslens_iter_free(iter); \
	} while (0)

static struct xfslens_fs *demo;
static struct xfslens_iter *iter;

static int holds(const struct xfslens_fs *fs, const char *path, const char *text, size_t len)
{
	struct xfslens_inode *file;
	char found[32];

	assert(xfslens_inode_resolve(fs, path, &file) == 0 && xfslens_inode_read(file, found, len, 0) == (ssize_t)len);
	xfslens_inode_close(file);
	return !memcmp(found, text, len);
}

static void volumes(void)
{
	struct xfslens_disk disks[] = {
		{ .path = "md-raid5/disk1.img" },
		{ .path = "md-raid5/disk2.img", .unreadable = &(struct xfslens_byte_range){ 0, 512 }, .unreadable_count = 1 },
		{ .path = "md-raid5/disk3.img" },
	};
	struct xfslens_open_options options = { .size = sizeof(options), .other_disks = disks, .other_disk_count = 3 };
	struct xfslens_volume listed[5];
	struct xfslens_disk_piece piece;
	struct xfslens_inode *marked;
	struct xfslens_extent extent;
	struct xfslens_fs *fs;
	struct xfslens_hit hit;
	char name[4];

	assert(xfslens_volumes("md-raid5/disk0.img", &options, 0, NULL, &iter) == 0);
	assert(xfslens_next_volumes(iter, listed, 5) == 5);
	assert(!strcmp(listed[4].kind, "raid5") && !strcmp(listed[4].content, "xfs"));
	xfslens_iter_free(iter);
	assert(xfslens_open("md-raid5/disk0.img", &options, &fs) == 0 && holds(fs, "/marked", "sector000000000", 15));
	assert(xfslens_get_volume(fs, name, sizeof(name)) > 3 && !strcmp(name, "md/"));

	assert(xfslens_inode_resolve(fs, "/marked", &marked) == 0);
	FIRST(xfslens_inode_extents(marked, XFSLENS_FORK_DATA, &iter), xfslens_next_extents, &extent);
	assert(xfslens_physical(fs, extent.ag, extent.start, extent.len, &iter) == 0);
	do
		assert(xfslens_next_disk_pieces(iter, &piece, 1) == 1);
	while (strcmp(piece.disk, "md-raid5/disk0.img"));
	xfslens_iter_free(iter);
	FIRST(xfslens_hits(fs, &(struct xfslens_byte_range){ piece.disk_offset, 512 }, 1, NULL, &iter),
	      xfslens_next_hits, &hit);
	assert(hit.kind == XFSLENS_HIT_DATA && hit.offset == piece.offset && hit.flags & XFSLENS_HIT_FLAG_REDUNDANT);
	xfslens_inode_close(marked);
	xfslens_close(fs);
}

static void reading(void)
{
	struct xfslens_range block = { .kind = XFSLENS_RANGE_BLOCKS, .ag = 1, .start = 100, .len = 1 };
	struct xfslens_block blocks[] = { { 1, 100 }, { 1, 1300 } };
	struct xfslens_inode *root, *monday;
	struct xfslens_inode_names names;
	struct xfslens_walk_entry entry;
	struct xfslens_mapping m[4];
	struct xfslens_extent extent;
	struct xfslens_group group;
	struct xfslens_info info;
	struct xfslens_stat stat;
	uint32_t verdict;
	size_t ends[2];
	char text[6];

	assert(xfslens_get_info(demo, &info) == 0 && info.ag_count == 4 && !(info.flags & XFSLENS_INFO_REPLAYED));
	assert(xfslens_get_group(demo, 3, &group) == 0 && group.start == 3 * 4096 && group.len == 4096);
	FIRST(xfslens_owners(demo, &block, 1, NULL, &iter), xfslens_next_mappings, m);
	FIRST(xfslens_names(demo, &(uint64_t){ m->owner }, 1, NULL, &iter), xfslens_next_inode_names, &names);
	assert(names.ino == MONDAY && names.path_count == 1);
	FIRST(xfslens_tree(demo, XFSLENS_TREE_RMAP, &iter), xfslens_next_mappings, m);
	assert(m->start == 0 && m->owner == XFSLENS_OWNER_FS);
	assert(xfslens_mappings_of(demo, 1, 100, m, 4) == 3 && m[1].owner == TUESDAY);
	assert(xfslens_mappings_at(demo, blocks, 2, ends, m, 4) == 2 && ends[0] == 3 && ends[1] == 4);

	assert(xfslens_inode_resolve(demo, "/", &root) == 0 && xfslens_inode_stat(root, &stat) == 0);
	FIRST(xfslens_inode_walk(root, 1, &iter), xfslens_next_walk_entries, &entry);
	assert(entry.stat.type == XFSLENS_TYPE_DIR);
	assert(xfslens_inode_resolve_from(demo, entry.stat.ino, "monday.img", &monday) == 0);
	assert(xfslens_inode_read(monday, text, 6, 0) == 6 && !memcmp(text, "Monday", 6));
	assert(xfslens_extents_at(monday, XFSLENS_FORK_DATA, &(uint64_t){ 87 }, 1, &extent) == 1 && extent.start == 13);
	assert(xfslens_inode_confirm_holes(monday, XFSLENS_FORK_DATA) == 0);
	xfslens_inode_close(monday);
	xfslens_inode_close(root);
	assert(xfslens_check(demo, NULL, &verdict, &iter) == 0 && verdict == XFSLENS_VERDICT_CLEAN);
	xfslens_iter_free(iter);
}

static void bad_sectors(void)
{
	struct xfslens_range block = { .kind = XFSLENS_RANGE_BLOCKS, .ag = 1, .start = 100, .len = 1 };
	struct xfslens_byte_range lost, range;
	struct xfslens_open_options options = { .size = sizeof(options), .unreadable = &lost, .unreadable_count = 1 };
	struct xfslens_lost_directory directory;
	struct xfslens_holder holder;
	struct xfslens_inode *monday;
	struct xfslens_loss loss;
	struct xfslens_hit hit;
	char text[4096];

	FIRST(xfslens_parse_ddrescue_for("17187328 512 -\n", 15, "demo", &iter), xfslens_next_byte_ranges, &lost);
	FIRST(xfslens_parse_badblocks("33569\n", 6, 512, &iter), xfslens_next_byte_ranges, &range);
	assert(lost.offset == BAD && lost.len == 512 && range.offset == BAD);
	FIRST(xfslens_open_holding("demo", &options, &lost, 1, &iter), xfslens_next_holders, &holder);
	FIRST(xfslens_unrescued(holder.fs, &iter), xfslens_next_byte_ranges, &range);
	FIRST(xfslens_hits(holder.fs, &range, 1, NULL, &iter), xfslens_next_hits, &hit);
	assert(holder.range_count == 1 && hit.owner == MONDAY && hit.offset == BAD_IN_FILE && !hit.flags);
	FIRST(xfslens_bytes_holding(demo, &block, 1, &iter), xfslens_next_byte_ranges, &range);
	assert(range.offset == BAD - 512 && range.len == 4096);
	FIRST(xfslens_lost_names(demo, &(uint64_t){ COPIES }, 1, NULL, &iter), xfslens_next_lost_directories, &directory);
	assert(directory.names == 2 && directory.flags & XFSLENS_LOST_EXACT);

	assert(xfslens_inode_open(holder.fs, MONDAY, &monday) == 0);
	xfslens_close(holder.fs);
	FIRST(xfslens_inode_salvage(monday, text, 4096, 87 * 4096, &iter) - 4096, xfslens_next_losses, &loss);
	assert(loss.offset == BAD_IN_FILE && loss.len == 512 && loss.cause.code == -EIO);
	assert(!strcmp(text, "Monday, block 87\n"));
	assert(xfslens_inode_confirm_extents(monday, XFSLENS_FORK_DATA, 0, 8 * MIB) == 0);
	xfslens_inode_close(monday);

	FIRST(xfslens_used_bytes(demo, 0, &iter), xfslens_next_byte_ranges, &range);
	assert(range.offset == 0 && range.len < 64 * MIB);
	assert(xfslens_format_ddrescue_domain(&lost, 1, text, sizeof(text)) == (ssize_t)strlen(text));
	assert(strstr(text, "0x01064200  0x00000200  +\n"));
}

static void realtime(void)
{
	struct xfslens_range block = { .kind = XFSLENS_RANGE_RTDEV_BYTES, .start = 0, .len = 1 };
	struct xfslens_realtime_info info;
	struct xfslens_byte_range range;
	struct xfslens_fs *fs;
	struct xfslens_hit hit;

	assert(xfslens_open("rt-reflink", NULL, &fs) == 0);
	assert(xfslens_get_realtime_info(fs, &info) == 0 && info.group_count == 5);
	/* The realtime superblock. */
	FIRST(xfslens_rt_bytes_holding(fs, &block, 1, &iter), xfslens_next_byte_ranges, &range);
	FIRST(xfslens_rt_hits(fs, &range, 1, NULL, &iter), xfslens_next_hits, &hit);
	assert(hit.kind == XFSLENS_HIT_METADATA && hit.owner == XFSLENS_OWNER_FS);
	FIRST(xfslens_rt_used_bytes(fs, 0, &iter), xfslens_next_byte_ranges, &range);
	assert(range.offset == 0 && xfslens_rt_used_bytes(demo, 0, &iter) == -EOPNOTSUPP);
	xfslens_close(fs);
}

static void space(void)
{
	struct xfslens_inode *monday, *tuesday;
	struct xfslens_ag_free_space free_space;
	struct xfslens_capacity capacity;
	struct xfslens_byte_range range;
	struct xfslens_usage_row usage;
	struct xfslens_space_row row;
	struct xfslens_sharer sharer;
	struct xfslens_cell cell;
	uint64_t sum = 0, saved;

	FIRST(xfslens_usage(demo, &(struct xfslens_subject){ .ino = MONDAY }, 1, NULL, NULL, &iter, NULL),
	      xfslens_next_usage_rows, &usage);
	assert(xfslens_inode_open(demo, MONDAY, &monday) == 0 && xfslens_inode_open(demo, TUESDAY, &tuesday) == 0);
	FIRST(xfslens_inode_sharers(monday, 0, NULL, &iter), xfslens_next_sharers, &sharer);
	FIRST(xfslens_inode_diff(monday, tuesday, &iter), xfslens_next_byte_ranges, &range);
	assert(usage.exclusive == MIB && sharer.bytes == 7 * MIB && range.offset == MIB);
	xfslens_inode_close(monday);
	xfslens_inode_close(tuesday);
	FIRST(xfslens_space_map(demo, NULL, &iter, NULL, NULL), xfslens_next_cells, &cell);
	assert(cell.start == 0 && cell.blocks[XFSLENS_SPACE_AG_METADATA] > 0);

	assert(xfslens_get_capacity(demo, XFSLENS_SECTION_DATA, &capacity) == 0);
	assert(xfslens_space(demo, NULL, &saved, &iter) == 0);
	while (xfslens_next_space_rows(iter, &row, 1) == 1) {
		assert(row.kind != XFSLENS_USE_AVAILABLE || row.bytes == capacity.available);
		sum += row.bytes;
	}
	xfslens_iter_free(iter);
	FIRST(xfslens_free_space(demo, NULL, &iter), xfslens_next_ag_free_spaces, &free_space);
	assert(sum == 64 * MIB && free_space.ag == 0 && free_space.longest <= free_space.blocks);
}

static void getting_files_out(void)
{
	int fd = open("piped.tar", O_WRONLY | O_CREAT, 0600);
	struct xfslens_subject docs = { .path = "/docs" };
	struct xfslens_recovered recovered;
	struct xfslens_extracted done;
	struct xfslens_extent extent;

	FIRST(xfslens_extract(demo, &docs, 1, "saved", 0, NULL, &iter), xfslens_next_extracted, &done);
	FIRST(xfslens_extract(demo, &docs, 1, "docs.tar", XFSLENS_EXTRACT_TAR, NULL, &iter), xfslens_next_extracted, &done);
	FIRST(xfslens_extract_fd(demo, &docs, 1, fd, 0, NULL, &iter), xfslens_next_extracted, &done);
	assert(done.files == 4 && close(fd) == 0);
	assert(system("cmp docs.tar piped.tar && tar -xf docs.tar && diff -r docs saved/docs") == 0);
	assert(xfslens_extract(demo, &docs, 1, "docs.tar", XFSLENS_EXTRACT_TAR, NULL, &iter) == -EEXIST);

	FIRST(xfslens_derive_extents(demo, MONDAY, XFSLENS_FORK_DATA, NULL, &iter), xfslens_next_extents, &extent);
	FIRST(xfslens_recover(demo, MONDAY, XFSLENS_FORK_DATA, "monday", 0, NULL, &iter), xfslens_next_recovered, &recovered);
	assert(extent.len == 2048 && recovered.copied == 8 * MIB);
}

static void after_a_crash(void)
{
	uint32_t flags = XFSLENS_EXTRACT_DELETED | XFSLENS_SEARCH_FREE_SPACE;
	struct xfslens_log_transaction transaction;
	struct xfslens_deleted_file file;
	struct xfslens_extracted done;
	struct xfslens_fs *fs, *clean;

	assert(xfslens_open("crashed", NULL, &fs) == 0);
	FIRST(xfslens_log_transactions(fs, NULL, &iter), xfslens_next_log_transactions, &transaction);
	assert(transaction.item_count > 0 && xfslens_replay(fs, "clean", NULL, 0, NULL) == 0);
	assert(xfslens_open("clean", NULL, &clean) == 0 && xfslens_log_state(clean) == XFSLENS_LOG_CLEAN);
	xfslens_close(clean);

	/* The file that was deleted while it was open. */
	assert(xfslens_deleted_files(fs, XFSLENS_SEARCH_FREE_SPACE, NULL, &iter) == 0);
	do
		assert(xfslens_next_deleted_files(iter, &file, 1) == 1);
	while (file.state != XFSLENS_SURVIVAL_INTACT);
	xfslens_iter_free(iter);
	FIRST(xfslens_extract(fs, &(struct xfslens_subject){ .ino = file.stat.ino }, 1, "undeleted", flags, NULL, &iter),
	      xfslens_next_extracted, &done);
	assert(done.files == 1);
	xfslens_close(fs);
}

static void editing(void)
{
	struct xfslens_savings savings;
	struct xfslens_change change;
	struct xfslens_edit *edit;
	struct xfslens_fs *fs;
	uint64_t copies = COPIES;

	assert(xfslens_duplicates(demo, &copies, 1, 0, NULL, &savings) == 0);
	assert(savings.saved_bytes == MIB && savings.realtime_saved_bytes == 0);
	assert(xfslens_edit_new(demo, "new", 0, NULL, &edit) == 0 && xfslens_edit_set_trim(edit, NULL, NULL) == 0);
	assert(xfslens_edit_clone_range(edit, MONDAY, 4096, 4096, TUESDAY, 0) == 0);
	assert(xfslens_edit_write(edit, TUESDAY, 0, "Sun", 3) == 0 && xfslens_edit_punch(edit, TUESDAY, 6, 1) == 0);
	assert(xfslens_edit_dedupe(edit, &copies, 1, 0, NULL, &savings) == 0 && xfslens_edit_commit(edit, NULL) == 0);
	xfslens_edit_free(edit);
	assert(xfslens_open("new", NULL, &fs) == 0 && holds(fs, "/backups/tuesday.img", "Sunday\0 block 1", 15));
	FIRST(xfslens_changes(demo, fs, XFSLENS_CHANGES_RANGES, NULL, &iter), xfslens_next_changes, &change);
	assert(change.change == XFSLENS_CHANGE_MODIFIED && change.ino == TUESDAY && change.range_count == 1);
	xfslens_close(fs);

	assert(xfslens_rebuild(demo, "new", XFSLENS_OUTPUT_REPLACE, NULL, &iter) == 0);
	xfslens_iter_free(iter);
	assert(xfslens_rebuild_trimmed(demo, "new", NULL, NULL, XFSLENS_OUTPUT_REPLACE, NULL, &iter) == 0);
	xfslens_iter_free(iter);
	assert(xfslens_trim(demo, "trimmed", NULL, NULL, 0, NULL) == 0 && xfslens_open("trimmed", NULL, &fs) == 0);
	assert(holds(fs, "/backups/monday.img", "Monday", 6));
	xfslens_close(fs);
}

static void live(const char *mount_point)
{
	struct xfslens_byte_range range;
	struct xfslens_live_info info;
	struct xfslens_live *mount;

	assert(chdir(mount_point) == 0 && xfslens_live_open(".", 0, 0, &mount) == 0);
	assert(xfslens_live_get_info(mount, &info) == 0 && info.ag_count == 4);
	FIRST(xfslens_live_diff(mount, "backups/monday.img", "backups/tuesday.img", &iter), xfslens_next_byte_ranges, &range);
	assert(range.offset == MIB && range.len == MIB / 2);
	xfslens_live_close(mount);
}

int main(int argc, char **argv)
{
	char folder[] = "release-1.1-XXXXXX";

	if (argc == 3) {
		live(argv[2]);
		return 0;
	}
	assert(argc == 2 && mkdtemp(folder) && chdir(folder) == 0 && setenv("TESTDATA", argv[1], 1) == 0);
	assert(system("for name in demo crashed rt-reflink; do"
		      " zstd -qd --sparse \"$TESTDATA/$name.img.zst\" -o $name || exit; done;"
		      "tar --zstd -xf \"$TESTDATA/stacks.tar.zst\" ./md-raid5") == 0);
	assert(xfslens_open("demo", NULL, &demo) == 0);
	volumes();
	reading();
	bad_sectors();
	realtime();
	space();
	getting_files_out();
	after_a_crash();
	editing();
	xfslens_close(demo);
	assert(setenv("FOLDER", folder, 1) == 0 && chdir("..") == 0);
	return system("rm -rf \"$FOLDER\"") != 0;
}
