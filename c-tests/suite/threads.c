/* Threads share one filesystem and one inode from a cold start, and each has its own last error. */
#include <pthread.h>
#include <stdio.h>

#include "rows.h"
#include "support.h"

#define THREADS 4

static struct xfslens_fs *fs;
static struct xfslens_inode *inode;
static struct table rmap, extents;
static pthread_barrier_t barrier;

static bool owns(struct xfslens_iter *iter, struct row record)
{
	struct xfslens_mapping mapping;
	bool found = false;
	int count;

	OK(xfslens_iter_overlapping(iter, (uint32_t)record.ag, record.start + record.len - 1, 1));
	while ((count = xfslens_next_mappings(iter, &mapping, 1)) > 0)
		found |= !memcmp((struct row[]){ row_of_mapping(mapping) }, &record, sizeof(record));
	OK(count);
	return found;
}

/* Returns its iterator, for another thread to free. */
static void *work(void *own_name)
{
	struct xfslens_inode *missing;
	struct xfslens_extent extent;
	struct xfslens_iter *iter;

	FAILS(xfslens_inode_resolve(fs, own_name, &missing), -ENOENT, own_name);
	OK(xfslens_tree(fs, XFSLENS_TREE_RMAP, &iter));
	pthread_barrier_wait(&barrier);
	/* All go the same way, so that they race to read the same blocks. */
	for (size_t i = 0; i < rmap.count; i += 7)
		EXPECT(owns(iter, rmap.rows[i]));
	for (size_t i = 0; i < extents.count; i++) {
		EXPECT_EQ(xfslens_extent_at(inode, XFSLENS_FORK_DATA, extents.rows[i].offset, &extent), 1);
		EXPECT_EQ(extent.start, extents.rows[i].start);
	}
	EXPECT(strstr(xfslens_last_error()->message, own_name));
	return iter;
}

static void race(size_t cache_bytes, uint64_t ino)
{
	struct xfslens_open_options options = { .size = sizeof(options), .cache_bytes = cache_bytes };
	struct device device;
	struct xfslens_reader reader = reader_of(&device, fixture("rmap-1k", "img"));
	pthread_t threads[THREADS];
	void *iter;

	OK(xfslens_open_reader(&reader, &options, &fs));
	OK(xfslens_inode_open(fs, ino, &inode));
	for (int i = 0; i < THREADS; i++)
		OK(pthread_create(&threads[i], NULL, work, (void *)format("thread-%d", i)));
	for (int i = 0; i < THREADS; i++) {
		OK(pthread_join(threads[i], &iter));
		EXPECT(owns(iter, rmap.rows[0]));
		xfslens_iter_free(iter);
	}
	xfslens_inode_close(inode);
	xfslens_close(fs);
	EXPECT(device.releases == 1 && xfslens_last_error()->code == 0);
}

void test_threads(void)
{
	struct table all = table_of("rmap-1k", "extents");
	struct row *first = all.rows;

	/* A file with this many extents has a tree of them. */
	while (first[0].owner != first[1000].owner)
		first++;
	rmap = table_of("rmap-1k", "rmap");
	extents = extents_of("rmap-1k", first->owner, XFSLENS_FORK_DATA);
	OK(pthread_barrier_init(&barrier, NULL, THREADS));
	race(0, first->owner);
	race(64 << 10, first->owner);
	OK(pthread_barrier_destroy(&barrier));
}
