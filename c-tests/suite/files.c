/* Names, fields and contents equal what a mount showed. */
#include <stdio.h>
#include <sys/stat.h>

#include "rows.h"
#include "support.h"

static int by_path(const void *a, const void *b)
{
	return strcmp(((const struct file *)a)->path, ((const struct file *)b)->path);
}

static const struct file *find(struct files sorted, const char *path)
{
	const struct file key = { .path = (char *)path };
	const struct file *file = bsearch(&key, sorted.all, sorted.count, sizeof(*file), by_path);

	EXPECT(file);
	return file;
}

static void expect_stat(const struct xfslens_stat *stat, const struct file *file)
{
	EXPECT_EQ(stat->ino, file->ino);
	EXPECT_EQ(stat->size, file->size);
	EXPECT_EQ(stat->nlink, file->nlink);
	EXPECT_EQ(stat->mtime.seconds, file->mtime);
	EXPECT_EQ(stat->mtime.nanoseconds, file->mtime_ns);
	EXPECT_STR(xfslens_type_name(stat->type), file->type);
	EXPECT_EQ(S_ISDIR(stat->mode), stat->type == XFSLENS_TYPE_DIR);
}

static void expect_contents(const struct xfslens_inode *inode, const struct file *file)
{
	static char bytes[70001];
	FILE *copy = fopen("contents", "w");
	uint64_t offset = 0;
	ssize_t len;

	for (; (len = xfslens_inode_read(inode, bytes, sizeof(bytes), offset)) > 0; offset += (uint64_t)len)
		EXPECT_EQ(fwrite(bytes, 1, (size_t)len, copy), len);
	OK(len);
	OK(fclose(copy));
	expect_sha256("contents", file->sha256);
}

/* Returns the number of entries. */
static size_t expect_entries(const struct xfslens_inode *inode, const struct file *directory, struct files sorted)
{
	const char *prefix = strcmp(directory->path, "/") ? directory->path : "";
	struct xfslens_dir_entry entries[7];
	struct xfslens_iter *iter;
	size_t total = 0;
	uint64_t ino;
	int count;

	OK(xfslens_inode_entries(inode, &iter));
	for (; (count = xfslens_next_dir_entries(iter, entries, COUNT(entries))) > 0; total += (size_t)count) {
		for (struct xfslens_dir_entry *entry = entries; entry < entries + count; entry++) {
			const struct file *file = find(sorted, format("%s/%s", prefix, entry->name));

			EXPECT_EQ(entry->ino, file->ino);
			if (entry->type != XFSLENS_TYPE_UNKNOWN)
				EXPECT_STR(xfslens_type_name(entry->type), file->type);
			EXPECT_EQ(xfslens_inode_lookup(inode, entry->name, &ino), 1);
			EXPECT_EQ(ino, file->ino);
		}
	}
	OK(count);
	EXPECT_EQ(xfslens_inode_lookup(inode, "no such name", &ino), 0);
	xfslens_iter_free(iter);
	return total;
}

static int64_t count_xattrs(const struct xfslens_inode *inode)
{
	struct xfslens_xattr xattrs[5];
	struct xfslens_iter *iter;
	int64_t total = 0;
	int count;

	OK(xfslens_inode_xattrs(inode, &iter));
	for (; (count = xfslens_next_xattrs(iter, xattrs, COUNT(xattrs))) > 0; total += count)
		for (int i = 0; i < count; i++)
			EXPECT(strlen(xattrs[i].name) == xattrs[i].name_len && !xattrs[i].value[xattrs[i].value_len]);
	OK(count);
	xfslens_iter_free(iter);
	return total;
}

static void each_file(const struct xfslens_fs *fs, struct files sorted)
{
	size_t entries = 0;

	for (struct file *file = sorted.all; file < sorted.all + sorted.count; file++) {
		struct xfslens_inode *inode = resolve(fs, file->path);
		struct xfslens_stat stat;
		const char *target;

		OK(xfslens_inode_stat(inode, &stat));
		expect_stat(&stat, file);
		if (stat.type == XFSLENS_TYPE_DIR)
			entries += expect_entries(inode, file, sorted);
		if (stat.type == XFSLENS_TYPE_SYMLINK) {
			EXPECT_EQ(xfslens_inode_target(inode, &target), strlen(file->target));
			EXPECT_STR(target, file->target);
		}
		if (file->xattrs >= 0)
			EXPECT_EQ(count_xattrs(inode), file->xattrs);
		/* Of the largest files, only the end was recorded. */
		if (stat.type == XFSLENS_TYPE_FILE && stat.size > 100000 && stat.size < 16 << 20)
			expect_contents(inode, file);
		xfslens_inode_close(inode);
	}
	EXPECT_EQ(entries, sorted.count - 1);
}

static void walk(const struct xfslens_fs *fs, struct files sorted)
{
	struct xfslens_inode *root = resolve(fs, "/");
	struct xfslens_walk_entry entries[16];
	struct xfslens_iter *iter;
	size_t total = 0;
	int count;

	OK(xfslens_inode_walk(root, SIZE_MAX, &iter));
	for (; (count = xfslens_next_walk_entries(iter, entries, COUNT(entries))) > 0; total += (size_t)count)
		for (int i = 0; i < count; i++)
			expect_stat(&entries[i].stat, find(sorted, format("/%s", entries[i].path)));
	OK(count);
	EXPECT_EQ(total, sorted.count - 1);
	xfslens_iter_free(iter);
	xfslens_inode_close(root);
}

static void names(const struct xfslens_fs *fs, struct files sorted)
{
	uint64_t *inos = keep(calloc(sorted.count, sizeof(*inos)));
	struct xfslens_inode_names names[9];
	struct xfslens_iter *iter;
	size_t total = 0;
	int count;

	for (size_t i = 0; i < sorted.count; i++)
		inos[i] = sorted.all[i].ino;
	OK(xfslens_names(fs, inos, sorted.count, NULL, &iter));
	while ((count = xfslens_next_inode_names(iter, names, COUNT(names))) > 0) {
		for (struct xfslens_inode_names *each = names; each < names + count; total += each++->path_count) {
			for (uint32_t i = 0; i < each->path_count; i++)
				EXPECT_EQ(find(sorted, each->paths[i])->ino, each->ino);
			EXPECT(!each->paths[each->path_count] && !each->label);
		}
	}
	OK(count);
	EXPECT_EQ(total, sorted.count);
	xfslens_iter_free(iter);
}

static void every_file(const char *image, const char *rtdev)
{
	struct xfslens_open_options options = { .size = sizeof(options), .rtdev = rtdev };
	struct files sorted = files_of(image);
	struct xfslens_fs *fs;

	qsort(sorted.all, sorted.count, sizeof(struct file), by_path);
	OK(xfslens_open(fixture(image, "img"), &options, &fs));
	each_file(fs, sorted);
	walk(fs, sorted);
	names(fs, sorted);
	xfslens_close(fs);
}

static void attribute_fork(const char *image)
{
	struct xfslens_fs *fs = open_path(fixture(image, "img"));
	struct row *extent = table_of(image, "extents").rows;
	struct xfslens_inode *inode;
	struct xfslens_iter *iter;

	while (!(extent->flags & XFSLENS_FLAG_ATTR))
		extent++;
	OK(xfslens_inode_open(fs, extent->owner, &inode));
	OK(xfslens_inode_extents(inode, XFSLENS_FORK_ATTR, &iter));
	expect_rest(iter, TREE_FORK, extents_of(image, extent->owner, XFSLENS_FORK_ATTR));
	xfslens_iter_free(iter);
	xfslens_inode_close(inode);
	xfslens_close(fs);
}

static void one_file(void)
{
	const char *path = fixture("demo", "img");
	struct xfslens_fs *fs = open_path(path);
	struct xfslens_inode *inode = resolve(fs, "docs/report.txt");
	struct xfslens_inode_names names;
	struct xfslens_xattr xattr;
	struct xfslens_stat stat;
	struct xfslens_iter *iter;
	uint32_t ag, ag_inode;
	uint64_t ino;

	OK(xfslens_inode_xattrs(inode, &iter));
	EXPECT_EQ(xfslens_next_xattrs(iter, &xattr, 1), 1);
	EXPECT_STR(xattr.name, "user.status");
	EXPECT_STR(xattr.value, "final");
	xfslens_iter_free(iter);
	FAILS(xfslens_inode_entries(inode, &iter), -ENOTDIR, "dir");
	FAILS(xfslens_inode_resolve(fs, "/docs/missing", &inode), -ENOENT, "/docs/missing");
	FAILS(xfslens_inode_open(fs, 7, &inode), -ENOENT, "7");

	OK(xfslens_inode_stat(inode, &stat));
	EXPECT_EQ(stat.flags, XFSLENS_STAT_CRTIME);
	EXPECT_EQ(stat.generation, xfs_db_field(path, "path /docs/report.txt", "core.gen"));
	EXPECT_EQ(stat.blocks, xfs_db_field(path, "path /docs/report.txt", "core.nblocks"));
	OK(xfslens_split_ino(fs, stat.ino, &ag, &ag_inode));
	/* An AG here has 2^12 blocks of 2^3 inodes. */
	EXPECT(ag == stat.ino >> 15 && ag_inode == stat.ino % (1 << 15));
	OK(xfslens_join_ino(fs, ag, ag_inode, &ino));
	EXPECT_EQ(ino, stat.ino);
	FAILS(xfslens_join_ino(fs, ag, 1 << 15, &ino), -ERANGE, "inode");

	ino = xfs_db_field(path, "sb 0", "rbmino");
	OK(xfslens_names(fs, &ino, 1, NULL, &iter));
	EXPECT_EQ(xfslens_next_inode_names(iter, &names, 1), 1);
	EXPECT(names.path_count == 0 && !names.paths[0] && names.label == XFSLENS_LABEL_REALTIME_BITMAP);
	EXPECT_STR(xfslens_label_name(names.label), "realtime bitmap");
	xfslens_iter_free(iter);
	xfslens_inode_close(inode);
	xfslens_close(fs);
}

void test_files(void)
{
	every_file("rmap-1k", NULL);
	every_file("v4-quota", NULL);
	every_file("realtime", fixture("realtime", "rt"));
	attribute_fork("rmap-1k");
	one_file();
}
