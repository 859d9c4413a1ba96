/* The least that a lookup can do: find the last key at or before the block, and fetch no record. */
#include "workload.h"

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
