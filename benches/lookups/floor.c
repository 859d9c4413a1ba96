/* The least that a lookup can do. */
#include "workload.h"

/* Finds the last key at or before the block, and fetches no record. */
void search_flat_keys(void *handle, const struct query *queries, size_t count, struct sink *restrict sink)
{
	for (const struct query *q = queries; q < queries + count; q++) {
		const struct keys *keys = (const struct keys *)handle + q->ag;
		const uint32_t *base = keys->starts;

		/* The choice compiles to a conditional move, so nothing is mispredicted. */
		for (size_t left = keys->count; left > 1; left -= left / 2)
			base = base[left / 2] <= q->block ? base + left / 2 : base;
		emit(sink, (struct record){ .start = *base });
	}
}

/* One cycle through all the words, by Sattolo's shuffle. */
void *random_chain(size_t words, uint64_t seed)
{
	uint64_t *next = zeroed(words, sizeof(*next));

	for (size_t i = 1; i < words; i++) {
		size_t earlier = random_below(&seed, i);

		next[i] = next[earlier];
		next[earlier] = i;
	}
	return next;
}

/* Fetches a record without searching, and has to wait for it. Each pass takes the same steps, as the queries do. */
void follow_chain(void *handle, const struct query *queries, size_t count, struct sink *restrict sink)
{
	const uint64_t *next = handle;
	uint64_t word = 0;

	(void)queries;
	while (count--)
		emit(sink, (struct record){ .offset = word = next[word] });
}
