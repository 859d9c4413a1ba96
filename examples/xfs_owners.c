// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * Lists the reverse mappings of a range of blocks, as the fsmap command of xfs_db does.
 *
 *	cc xfs_owners.c $(pkg-config --cflags --libs xfslens) -o xfs_owners
 *	./xfs_owners IMAGE [FIRST_FSBLOCK [LAST_FSBLOCK]]
 */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <xfslens.h>

#define BATCH 64

static const char *progname;

static void usage(void)
{
	fprintf(stderr, "Usage: %s IMAGE [FIRST_FSBLOCK [LAST_FSBLOCK]]\n", progname);
	exit(2);
}

static int check(int result)
{
	if (result < 0) {
		fprintf(stderr, "%s: %s\n", progname, xfslens_last_error()->message);
		exit(1);
	}
	return result;
}

static struct xfslens_address locate(struct xfslens_fs *fs, const char *fsblock)
{
	struct xfslens_range range = { .kind = XFSLENS_RANGE_FSBLOCKS };
	struct xfslens_address address;
	char *end;

	errno = 0;
	range.start = strtoull(fsblock, &end, 0);
	if (errno || end == fsblock || *end)
		usage();
	check(xfslens_locate(fs, &range, &address));
	return address;
}

static void print_mapping(const struct xfslens_mapping *m)
{
	static uint64_t number;

	printf("%" PRIu64 ": %" PRIu32 "/%" PRIu64 " len %" PRIu64 " owner %" PRId64 " offset %" PRIu64
	       " bmbt %d attrfork %d extflag %d\n",
	       number++, m->ag, m->start, m->len, m->owner, m->offset, !!(m->flags & XFSLENS_FLAG_BMBT),
	       !!(m->flags & XFSLENS_FLAG_ATTR), !!(m->flags & XFSLENS_FLAG_UNWRITTEN));
}

int main(int argc, char **argv)
{
	struct xfslens_address first = { 0 }, last = { .block = UINT32_MAX };
	struct xfslens_mapping mappings[BATCH];
	struct xfslens_warning warning;
	struct xfslens_info info;
	struct xfslens_iter *iter;
	struct xfslens_fs *fs;
	int count;

	progname = argv[0];
	if (argc < 2 || argc > 4)
		usage();
	check(xfslens_open(argv[1], NULL, &fs));
	check(xfslens_get_info(fs, &info));
	last.ag = info.ag_count - 1;
	if (argc > 2)
		first = locate(fs, argv[2]);
	if (argc > 3)
		last = locate(fs, argv[3]);
	if (argc > 3 && last.fsblock < first.fsblock)
		usage();

	check(xfslens_warnings(fs, &iter));
	while (check(xfslens_next_warnings(iter, &warning, 1)))
		fprintf(stderr, "%s: warning: %s\n", progname, warning.message);
	xfslens_iter_free(iter);

	check(xfslens_tree(fs, XFSLENS_TREE_RMAP, &iter));
	for (uint32_t ag = first.ag; ag <= last.ag; ag++) {
		uint64_t start = ag == first.ag ? first.block : 0;
		uint64_t end = ag == last.ag ? (uint64_t)last.block + 1 : info.ag_blocks;

		check(xfslens_iter_overlapping(iter, ag, start, end - start));
		while ((count = check(xfslens_next_mappings(iter, mappings, BATCH))))
			for (int i = 0; i < count; i++)
				print_mapping(&mappings[i]);
	}
	xfslens_iter_free(iter);
	xfslens_close(fs);
	return fflush(stdout) || ferror(stdout);
}
