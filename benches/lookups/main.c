/*
 * Runs one case of the lookup comparison. Each line of output is a figure's name and one sample
 * of it; `benches/compare lookups` builds this program and takes the medians.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "measure.h"

#define SEED 1
/* The kernel is slow enough to be timed on a part of the queries. */
#define KERNEL_SHARE 10

enum { OURS, LIBXFS, KERNEL, SIDES };

static const struct side *const sides[SIDES] = { &side_xfslens, &side_libxfs, &side_getfsmap };

static const char *const work_names[WORK_KINDS] = {
	[RMAP_POINT] = "point", [RMAP_SCAN] = "scan", [REFCOUNT] = "refcount", [BMAP] = "bmap",
};

static enum work work_named(const char *name)
{
	for (enum work work = 0; work < WORK_KINDS; work++)
		if (!strcmp(name, work_names[work]))
			return work;
	die("no work is called %s", name);
}

static void report(const char *side, const char *figure, double sample)
{
	printf("%s_%s %.3f\n", side, figure, sample);
}

/* Opens and warms each side, and holds the peers' answers against ours. */
static void open_and_confirm(const struct workload *load, const struct subject *subject, size_t side_count,
			     struct runner *runners)
{
	for (size_t i = 0; i < side_count; i++) {
		size_t count = i == KERNEL && load->work != RMAP_SCAN ? load->count / KERNEL_SHARE : load->count;

		runners[i] = (struct runner){
			sides[i]->name, sides[i]->answer[load->work], sides[i]->open(subject), count, { 0 },
		};
		/* Alone, as in a program that uses one library: taking turns would interleave the caches in the heap. */
		if (i != KERNEL)
			runners[i].answer(runners[i].handle, load->queries, count, &(struct sink){ 0 });
		if (i != OURS)
			confirm(load, &runners[OURS], &runners[i], 1);
	}
	runners[OURS].expected = runners[LIBXFS].expected;
	report("tree", "records", load->tree_records);
	report("answer", "records", (double)runners[OURS].expected.count / load->count);
}

/* The timed scans come first, while this process has no used memory to hand down to them. */
static void compare_scans(struct subject *subject, size_t side_count, size_t rounds)
{
	struct scan *scans = zeroed(rounds * side_count, sizeof(*scans));
	struct runner runners[SIDES];

	for (size_t i = 0; i < rounds * side_count; i++)
		scans[i] = first_scan(sides[i % side_count], subject);

	struct workload load = draw_workload(subject, RMAP_SCAN, 0, SEED);

	open_and_confirm(&load, subject, side_count, runners);
	for (size_t i = 0; i < rounds * side_count; i++) {
		expect_same(&runners[i % side_count], &scans[i].answers);
		report(sides[i % side_count]->name, "ns", scans[i].ns / scans[i].answers.count);
		if (sides[i % side_count] == &side_xfslens)
			report(side_xfslens.name, "cpu_ns", scans[i].cpu_ns / scans[i].answers.count);
	}
}

static struct runner floor_runner(const struct workload *load, const char *name, answer_fn *answer, void *handle)
{
	struct runner runner = { name, answer, handle, load->count, { 0 } };

	answer(handle, load->queries, load->count, &runner.expected);
	return runner;
}

static void compare_lookups(struct subject *subject, size_t side_count, size_t rounds, enum work work, size_t count)
{
	struct workload load = draw_workload(subject, work, count, SEED);
	struct runner flat = floor_runner(&load, "floor", search_flat_keys, load.keys);
	struct runner miss = floor_runner(&load, "miss", follow_chain, random_chain(load.tree_records, SEED));
	struct runner runners[SIDES], batched, iterated;
	void *shared;

	open_and_confirm(&load, subject, side_count, runners);
	shared = sides[OURS]->share(runners[OURS].handle);
	batched = runners[OURS];
	batched.name = "batched";
	batched.answer = sides[OURS]->answer_many[work];
	if (batched.answer)
		confirm(&load, &batched, &runners[LIBXFS], QUERIES_PER_CALL);
	iterated = runners[OURS];
	iterated.name = "iterator";
	iterated.answer = sides[OURS]->answer_by_iterator[work];
	if (iterated.answer)
		confirm(&load, &iterated, &runners[LIBXFS], 1);

	/* The sides take turns, so that a slow spell of the machine falls on all of them. */
	while (rounds--) {
		for (size_t i = 0; i < side_count; i++)
			report(sides[i]->name, "ns", time_warm(&load, &runners[i]));
		if (batched.answer)
			report(batched.name, "ns", time_warm(&load, &batched));
		if (iterated.answer)
			report(iterated.name, "ns", time_warm(&load, &iterated));
		report(flat.name, "ns", time_warm(&load, &flat));
		report(miss.name, "ns", time_warm(&load, &miss));
		report(sides[OURS]->name, "two_threads", two_thread_gain(&load, &runners[OURS], shared));
		if (batched.answer)
			report(batched.name, "two_threads", two_thread_gain(&load, &batched, shared));
		report(flat.name, "two_threads", two_thread_gain(&load, &flat, flat.handle));
	}
	sides[OURS]->close(shared);
	for (size_t i = 0; i < side_count; i++) {
		sides[i]->close(runners[i].handle);
		if (i != KERNEL)
			report(sides[i]->name, "cold_blocks", cold_blocks(&load, sides[i], subject));
	}
}

int main(int argc, char **argv)
{
	if (argc < 5 || argc > 6 || atoi(argv[3]) < KERNEL_SHARE || atoi(argv[4]) < 1)
		die("usage: lookups point|scan|refcount|bmap|eviction IMAGE QUERIES ROUNDS [MOUNTPOINT]");

	int is_eviction = !strcmp(argv[1], "eviction");
	enum work work = is_eviction ? RMAP_POINT : work_named(argv[1]);
	struct subject subject = { .image = argv[2], .mountpoint = argv[5] };
	size_t side_count = subject.mountpoint && sides[KERNEL]->answer[work] ? SIDES : KERNEL;

	describe_subject(&subject);
	if (is_eviction)
		compare_eviction(&subject, atoi(argv[4]), atoi(argv[3]));
	else if (work == RMAP_SCAN)
		compare_scans(&subject, side_count, atoi(argv[4]));
	else
		compare_lookups(&subject, side_count, atoi(argv[4]), work, atoi(argv[3]));
	return 0;
}
