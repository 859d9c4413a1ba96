/* Handles are freed in every order. Those that are left still answer, and the device outlives the last. */
#include "rows.h"
#include "support.h"

enum { FS, INODE, EXTENTS, RMAP, INDEX, HANDLES };

struct handles {
	struct xfslens_fs *fs;
	struct xfslens_inode *inode;
	struct xfslens_iter *extents, *rmap;
	struct xfslens_owner_index *index;
};

static const struct file *file;
static struct table extents;

static void use(const struct handles *h)
{
	struct xfslens_range block = { XFSLENS_RANGE_BLOCKS, (uint32_t)extents.rows->ag, extents.rows->start, 1 };
	struct xfslens_mapping owners[4];
	struct xfslens_iter *iter;
	char line[7] = "";

	if (h->inode) {
		EXPECT_EQ(xfslens_inode_read(h->inode, line, 6, 0), 6);
		EXPECT_STR(line, "Monday");
	}
	if (h->extents) {
		OK(xfslens_iter_scan(h->extents, 0));
		expect_rest(h->extents, TREE_FORK, extents);
	}
	if (h->rmap) {
		OK(xfslens_iter_overlapping(h->rmap, block.ag, block.start, 1));
		EXPECT_EQ(xfslens_next_mappings(h->rmap, owners, COUNT(owners)), 3);
	}
	if (h->index) {
		OK(xfslens_owner_index_owners(h->index, &block, 1, &iter));
		EXPECT_EQ(xfslens_next_mappings(iter, owners, COUNT(owners)), 3);
		xfslens_iter_free(iter);
	}
}

static void release(struct handles *h, int which)
{
	if (which == FS)
		xfslens_close(h->fs), h->fs = NULL;
	if (which == INODE)
		xfslens_inode_close(h->inode), h->inode = NULL;
	if (which == EXTENTS)
		xfslens_iter_free(h->extents), h->extents = NULL;
	if (which == RMAP)
		xfslens_iter_free(h->rmap), h->rmap = NULL;
	if (which == INDEX)
		xfslens_owner_index_free(h->index), h->index = NULL;
}

/* `order` counts through the permutations. */
static void free_in_order(int order)
{
	struct device device;
	struct xfslens_reader reader = reader_of(&device, fixture("demo", "img"));
	int left[HANDLES] = { FS, INODE, EXTENTS, RMAP, INDEX };
	struct handles h;

	OK(xfslens_open_reader(&reader, NULL, &h.fs));
	memset(&reader, 0, sizeof(reader));
	h.inode = resolve(h.fs, file->path);
	OK(xfslens_inode_extents(h.inode, XFSLENS_FORK_DATA, &h.extents));
	OK(xfslens_tree(h.fs, XFSLENS_TREE_RMAP, &h.rmap));
	OK(xfslens_owner_index_new(h.fs, NULL, &h.index));
	for (int count = HANDLES; count > 0; order /= count--) {
		EXPECT_EQ(device.releases, 0);
		release(&h, left[order % count]);
		left[order % count] = left[count - 1];
		use(&h);
	}
	EXPECT_EQ(device.releases, 1);
}

static void listing_outlives_its_directory(void)
{
	struct xfslens_fs *fs = open_path(fixture("demo", "img"));
	struct xfslens_inode *inode = resolve(fs, "/backups");
	struct xfslens_dir_entry entries[4];
	struct xfslens_iter *iter;

	OK(xfslens_inode_entries(inode, &iter));
	xfslens_close(fs);
	xfslens_inode_close(inode);
	EXPECT_EQ(xfslens_next_dir_entries(iter, entries, COUNT(entries)), 3);
	for (int i = 0; i < 3; i++)
		EXPECT_EQ(entries[i].ino, file_of("demo", format("/backups/%s", entries[i].name))->ino);
	xfslens_iter_free(iter);
}

void test_lifetimes(void)
{
	file = file_of("demo", "/backups/tuesday.img");
	extents = extents_of("demo", file->ino, XFSLENS_FORK_DATA);
	for (int order = 0; order < 5 * 4 * 3 * 2; order++)
		free_in_order(order);
	listing_outlives_its_directory();
}
