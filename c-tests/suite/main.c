/* Runs one test, in a temporary working directory: suite FIXTURES TEST */
#include <stdio.h>
#include <unistd.h>

#include "support.h"
#include "truth.h"

/* Each is test_NAME() in NAME.c. */
#define TESTS(X) \
	X(opening) X(disks) X(trees) X(batches) X(owners) X(files) X(sharing) X(space) X(damage) X(edits) \
	X(changes) X(misuse) X(lifetimes) X(threads)

#define DECLARE(name) void test_##name(void);
TESTS(DECLARE)

#define ENTRY(name) { #name, test_##name },
static const struct test {
	const char *name;
	void (*run)(void);
} tests[] = { TESTS(ENTRY) };

static const char *scratch;

static void clean_up(void)
{
	run(format("rm -rf '%s'", scratch));
	free_kept();
}

int main(int argc, char **argv)
{
	const char *temporary = getenv("TMPDIR");

	for (size_t i = 0; argc == 3 && i < COUNT(tests); i++) {
		if (strcmp(argv[2], tests[i].name))
			continue;
		fixtures = keep(realpath(argv[1], NULL));
		scratch = mkdtemp(keep(strdup(format("%s/xfslens-XXXXXX", temporary ? temporary : "/tmp"))));
		EXPECT(fixtures && scratch);
		OK(chdir(scratch));
		OK(atexit(clean_up));
		/* xfsprogs is not on an ordinary user's PATH. */
		OK(setenv("PATH", format("%s:/usr/sbin:/sbin", getenv("PATH")), 1));
		tests[i].run();
		return 0;
	}
	fprintf(stderr, "usage: %s FIXTURES TEST\n", argv[0]);
	return 2;
}
