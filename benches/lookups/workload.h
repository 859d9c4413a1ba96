/* The queries of one case, and the keys of the tree that they search. */
#ifndef WORKLOAD_H
#define WORKLOAD_H

#include "side.h"

/* The start of each record, in tree order. */
struct keys {
	uint32_t *starts;
	size_t count;
};

struct workload {
	enum work work;
	struct query *queries;
	size_t count;
	struct keys *keys;	/* indexed by a query's `ag` */
	size_t tree_records;
};

uint64_t random_below(uint64_t *state, uint64_t bound);

/* The queries of a scan: `subject->ag_count` of them. */
struct query *each_ag(const struct subject *subject);

/* Draws `count` queries from what libxfs finds in the image. For BMAP, also chooses `subject->ino`. */
struct workload draw_workload(struct subject *subject, enum work work, size_t count, uint64_t seed);

/* The floor: a binary search of a flat array, whose handle is the workload's `keys`. */
answer_fn search_flat_keys;

/* The cost of one cache miss: a step along a chain through a word for each record, whose handle this makes. */
answer_fn follow_chain;
void *random_chain(size_t words, uint64_t seed);

#endif
