/* The test images, and what xfs_db and the kernel saw in them. fixtures.py writes the files. */
#ifndef TRUTH_H
#define TRUTH_H

#include "expect.h"

/*
 * A record of any tree. For an inode chunk, `owner` and `offset` are the masks of present and free
 * inodes. `count` is its free count, or a reference count.
 */
struct row {
	uint64_t ag, start, len, owner, offset, flags, count;
};

struct table {
	struct row *rows;
	size_t count;
};

struct truth {
	uint64_t version, block_size, sector_size, inode_size, blocks, ag_count, ag_blocks;
	char uuid[37], log[8];
};

struct file {
	uint64_t ino, size, nlink;
	int64_t mtime, mtime_ns;
	int64_t xattrs;	/* -1 if they were not recorded */
	char type[8], sha256[65];
	char *path, *target;
};

struct files {
	struct file *all;
	size_t count;
};

/* The folder that fixtures.py filled. */
extern const char *fixtures;

/* All that these return lasts until the test ends. */
const char *fixture(const char *image, const char *part);
struct truth truth_of(const char *image);
/* A tree that the filesystem lacks has NULL for its rows. */
struct table table_of(const char *image, const char *name);
struct table extents_of(const char *image, uint64_t ino, uint32_t fork);
struct files files_of(const char *image);
const struct file *file_of(const char *image, const char *path);

void add_row(struct table *table, struct row row);
/* Keeps a table from `add_row` until the test ends. */
struct table kept(struct table table);
void expect_table(struct table found, struct table expected);

#endif
