/* A handle whose cache has filled, beside a new one, while the queries move from one part of a tree to the next. */
#include <stdio.h>
#include <stdlib.h>

#include "measure.h"

/* About a quarter of what the whole tree takes: 16 MB for ten million files. */
#define CACHE_BYTES_PER_RECORD 3
#define PARTS 20
#define WARMING_PASSES 3

static int by_place(const void *left, const void *right)
{
	const struct query *a = left, *b = right;

	return a->ag != b->ag ? (a->ag > b->ag) - (a->ag < b->ag) : (a->block > b->block) - (a->block < b->block);
}

static void shuffle(struct query *queries, size_t count, uint64_t seed)
{
	for (size_t i = count; i > 1; i--) {
		size_t other = random_below(&seed, i);
		struct query moved = queries[other];

		queries[other] = queries[i - 1];
		queries[i - 1] = moved;
	}
}

static double time_part(const struct workload *part, void *handle, struct runner *peer)
{
	struct runner ours = { side_xfslens.name, side_xfslens.answer[RMAP_POINT], handle, part->count, { 0 } };

	for (int pass = 0; pass < WARMING_PASSES; pass++)
		confirm(part, &ours, peer, 1);
	ours.expected = peer->expected;
	return time_warm(part, &ours);
}

void compare_eviction(struct subject *subject, size_t rounds, size_t count)
{
	struct workload load = draw_workload(subject, RMAP_POINT, count, 1), part = load;
	struct runner peer = { side_libxfs.name, side_libxfs.answer[RMAP_POINT], side_libxfs.open(subject), 0, { 0 } };
	void *old;

	subject->cache_bytes = CACHE_BYTES_PER_RECORD * load.tree_records;
	printf("records %zu\ncache_bytes %zu\n", load.tree_records, subject->cache_bytes);
	old = side_xfslens.open(subject);
	side_xfslens.answer[RMAP_POINT](old, load.queries, count, &(struct sink){ 0 });

	qsort(load.queries, count, sizeof(*load.queries), by_place);
	part.count = peer.count = count / PARTS;
	for (size_t round = 0; round < rounds; round++) {
		void *fresh = side_xfslens.open(subject);

		/* Seven and twenty share no factor, so every part gets its turn, far from the last. */
		part.queries = load.queries + round * 7 % PARTS * part.count;
		shuffle(part.queries, part.count, round);
		printf("old_ns %.3f\n", time_part(&part, old, &peer));
		printf("new_ns %.3f\n", time_part(&part, fresh, &peer));
		side_xfslens.close(fresh);
	}
	side_xfslens.close(old);
}
