#include <stdlib.h>

#include "workload.h"

uint64_t random_below(uint64_t *state, uint64_t bound)
{
	*state = *state * 6364136223846793005u + 1442695040888963407u;
	return (*state >> 32) * bound >> 32;
}

struct query *each_ag(const struct subject *subject)
{
	struct query *queries = zeroed(subject->ag_count, sizeof(*queries));

	for (uint32_t ag = 0; ag < subject->ag_count; ag++)
		queries[ag].ag = ag;
	return queries;
}

/* Asks libxfs twice: for the number of records, then for the records. */
static struct sink collect(void *libxfs, enum work work, const struct query *queries, size_t count)
{
	struct sink sized = { 0 }, all = { 0 };

	side_libxfs.answer[work](libxfs, queries, count, &sized);
	all.room = sized.count;
	all.kept = zeroed(all.room, sizeof(*all.kept));
	side_libxfs.answer[work](libxfs, queries, count, &all);
	return all;
}

static int is_file_data(const struct record *r)
{
	return (int64_t)r->owner > 0 && !(r->flags & (ATTR_FORK | BMBT_BLOCK));
}

static int by_owner_and_offset(const void *left, const void *right)
{
	const struct record *a = left, *b = right;

	if (a->owner != b->owner)
		return a->owner < b->owner ? -1 : 1;
	return (a->offset > b->offset) - (a->offset < b->offset);
}

/* Leaves in `all` the mappings of the file that has the most, each starting at its file offset. */
static void keep_most_fragmented_file(struct sink *all)
{
	struct record *r = all->kept;
	size_t data = 0, best = 0, most = 0;

	for (size_t i = 0; i < all->count; i++)
		if (is_file_data(&r[i]))
			r[data++] = r[i];
	qsort(r, data, sizeof(*r), by_owner_and_offset);
	for (size_t first = 0, i = 0; i < data; i++) {
		if (r[i].owner != r[first].owner)
			first = i;
		if (i - first + 1 > most)
			best = first, most = i - first + 1;
	}
	for (size_t i = 0; i < most; i++) {
		struct record m = r[best + i];

		if (m.offset + m.len > UINT32_MAX)
			die("the file's offsets do not fit in 32 bits");
		r[i] = (struct record){ .start = m.offset, .len = m.len, .owner = m.owner };
	}
	all->count = most;
}

/* Finds an AG's refcount records with the call that is measured, from the last to the first. */
static struct keys refcount_keys(void *libxfs, const struct subject *subject, uint32_t ag)
{
	uint32_t *end = (uint32_t *)zeroed(subject->ag_blocks + 1, sizeof(*end)) + subject->ag_blocks;
	struct keys keys = { .starts = end };
	struct query query = { ag, subject->ag_blocks };

	for (;;) {
		struct record r;
		struct sink one = { .kept = &r, .room = 1 };

		side_libxfs.answer[REFCOUNT](libxfs, &query, 1, &one);
		if (!one.count)
			return keys;
		*--keys.starts = r.start;
		keys.count++;
		query.block = r.start - 1;	/* block 0 is the superblock, which is never shared */
	}
}

static struct keys mapping_keys(const struct sink *all, uint32_t ag)
{
	struct keys keys = { .starts = zeroed(all->count, sizeof(*keys.starts)) };

	for (size_t i = 0; i < all->count; i++)
		if (all->kept[i].ag == ag)
			keys.starts[keys.count++] = all->kept[i].start;
	return keys;
}

/* A random block of a random record, so that every part of the tree is as likely as any other. */
static struct query *random_queries(const struct sink *all, size_t count, uint64_t seed)
{
	struct query *queries = zeroed(count, sizeof(*queries));

	for (size_t i = 0; i < count; i++) {
		const struct record *r = &all->kept[random_below(&seed, all->count)];

		queries[i] = (struct query){ r->ag, r->start + random_below(&seed, r->len) };
	}
	return queries;
}

struct workload draw_workload(struct subject *subject, enum work work, size_t count, uint64_t seed)
{
	struct workload load = { work, each_ag(subject), subject->ag_count, NULL, 0 };
	void *libxfs = side_libxfs.open(subject);
	struct sink all = collect(libxfs, RMAP_SCAN, load.queries, load.count);

	if (work == BMAP) {
		keep_most_fragmented_file(&all);
		subject->ino = all.kept[0].owner;
	}
	load.keys = zeroed(subject->ag_count, sizeof(*load.keys));
	for (uint32_t ag = 0; ag < subject->ag_count; ag++) {
		load.keys[ag] = work == REFCOUNT ? refcount_keys(libxfs, subject, ag) : mapping_keys(&all, ag);
		load.tree_records += load.keys[ag].count;
	}
	if (!load.tree_records)
		die("%s has no records to look up", subject->image);
	if (work != RMAP_SCAN) {
		free(load.queries);
		load.queries = random_queries(&all, count, seed);
		load.count = count;
	}
	free(all.kept);
	side_libxfs.close(libxfs);
	return load;
}
