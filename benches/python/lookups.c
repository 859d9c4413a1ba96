/*
 * C's side of `benches/compare python`: lookups IMAGE BLOCKS COUNT
 *
 * BLOCKS is a file of `struct xfslens_block`. After a pass that warms the cache, it prints the mappings
 * found and the CPU nanoseconds a block: with all answers kept in new memory, and with a small array reused.
 */
#undef NDEBUG
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <xfslens.h>

#define SMALL_BATCH 256

static double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
	return time.tv_sec * 1e9 + time.tv_nsec;
}

/* Returns the number of mappings. */
static size_t ask(struct xfslens_fs *fs, const struct xfslens_block *blocks, size_t count, size_t batch, size_t room)
{
	struct xfslens_mapping *records = malloc(room * sizeof(*records));
	size_t *ends = malloc(batch * sizeof(*ends)), found = 0;

	for (size_t done = 0; done < count;) {
		size_t asked = count - done < batch ? count - done : batch;
		int answered = xfslens_mappings_at(fs, blocks + done, asked, ends, records, room);

		assert(answered > 0);
		found += ends[answered - 1];
		done += answered;
	}
	free(records);
	free(ends);
	return found;
}

int main(int argc, char **argv)
{
	assert(argc == 4);
	size_t count = strtoul(argv[3], NULL, 10);
	struct xfslens_block *blocks = malloc(count * sizeof(*blocks));
	FILE *file = fopen(argv[2], "rb");
	struct xfslens_fs *fs;

	assert(file && fread(blocks, sizeof(*blocks), count, file) == count && xfslens_open(argv[1], NULL, &fs) == 0);
	size_t found = ask(fs, blocks, count, SMALL_BATCH, 1 << 16);
	double start = now();
	ask(fs, blocks, count, count, found);
	double middle = now();
	ask(fs, blocks, count, SMALL_BATCH, 1 << 16);
	printf("%zu %f %f\n", found, (middle - start) / count, (now() - middle) / count);
}
