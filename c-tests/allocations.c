/* Warm lookups allocate nothing. Link statically, with --wrap for each of the functions below. */
#undef NDEBUG
#include <assert.h>
#include <stdio.h>
#include <xfslens.h>

static unsigned long allocations;

#define COUNTED(result, name, parameters, arguments) \
	result __real_##name parameters; \
	result __wrap_##name parameters \
	{ \
		allocations++; \
		return __real_##name arguments; \
	}

COUNTED(void *, malloc, (size_t size), (size))
COUNTED(void *, calloc, (size_t count, size_t size), (count, size))
COUNTED(void *, realloc, (void *old, size_t size), (old, size))
COUNTED(int, posix_memalign, (void **memory, size_t alignment, size_t size), (memory, alignment, size))

/* Returns the number of records found. */
static unsigned long look_up(struct xfslens_fs *fs, struct xfslens_iter *rmap, struct xfslens_inode *inode)
{
	static struct xfslens_mapping owners[4096];
	struct xfslens_refcount refcount;
	struct xfslens_mapping mappings[8];
	struct xfslens_extent extent;
	struct xfslens_info info;
	unsigned long found = 0;
	int count;

	assert(xfslens_get_info(fs, &info) == 0);
	for (uint32_t block = 0; block < info.ag_blocks; block += 7) {
		struct xfslens_key key = { .start = block };
		uint32_t ag = block % info.ag_count;
		struct xfslens_block asked = { ag, block };
		uint64_t offset = block;
		size_t end;

		assert(xfslens_iter_overlapping(rmap, ag, block, 1) == 0);
		while ((count = xfslens_next_mappings(rmap, mappings, 8)) > 0)
			found += (unsigned)count;
		assert(count == 0);
		assert(xfslens_mappings_at(fs, &asked, 1, &end, owners, 4096) == 1);
		assert(xfslens_mappings_of(fs, ag, block, owners, 4096) == (int)end);
		assert(xfslens_extents_at(inode, XFSLENS_FORK_DATA, &offset, 1, &extent) == 1);
		assert(xfslens_lookup_refcount(fs, ag, &key, XFSLENS_SEEK_LE, &refcount) >= 0);
		assert(xfslens_extent_at(inode, XFSLENS_FORK_DATA, block, &extent) >= 0);
		assert(xfslens_iter_seek(rmap, ag, &key, XFSLENS_SEEK_GE) >= 0);
		assert(xfslens_next_mappings(rmap, mappings, 8) >= 0);
	}
	return found;
}

int main(int argc, char **argv)
{
	struct xfslens_inode *inode;
	struct xfslens_iter *rmap;
	struct xfslens_fs *fs;
	unsigned long found;
	char path[4096];

	assert(argc == 2);
	snprintf(path, sizeof(path), "%s/rmap-1k.img", argv[1]);
	assert(xfslens_open(path, NULL, &fs) == 0);
	assert(xfslens_tree(fs, XFSLENS_TREE_RMAP, &rmap) == 0);
	assert(xfslens_inode_resolve(fs, "/files/extents-2500", &inode) == 0);

	allocations = 0;
	found = look_up(fs, rmap, inode);
	assert(found > 0 && allocations > 0);
	allocations = 0;
	assert(look_up(fs, rmap, inode) == found);
	assert(allocations == 0);

	xfslens_inode_close(inode);
	xfslens_iter_free(rmap);
	xfslens_close(fs);
	return 0;
}
