/* Ways to measure a side on a workload. */
#ifndef MEASURE_H
#define MEASURE_H

#include "workload.h"

/* A side's open handle, and what it must answer to the workload's first `count` queries. */
struct runner {
	const char *name;
	answer_fn *answer;
	void *handle;
	size_t count;
	struct sink expected;
};

/* Dies unless both give the same records, in the same order, for the peer's queries, asked `step` at a time. */
void confirm(const struct workload *load, struct runner *ours, struct runner *peer, size_t step);

struct scan {
	double ns;
	double cpu_ns;	/* of all its threads */
	struct sink answers;
};

/* Opens the image and scans it once, in a process of its own, so that no memory is at hand from earlier passes. */
struct scan first_scan(const struct side *side, const struct subject *subject);

/* Dies unless timed answers add up to the confirmed ones. */
void expect_same(const struct runner *runner, const struct sink *answers);

/* Nanoseconds for each query, over as many passes as fill a fifth of a second. */
double time_warm(const struct workload *load, const struct runner *runner);

/* How many times the throughput of one thread two threads reach. The second one asks through `second_handle`. */
double two_thread_gain(const struct workload *load, const struct runner *runner, void *second_handle);

/* Filesystem blocks that a query reads when it is the first after opening. */
double cold_blocks(const struct workload *load, const struct side *side, const struct subject *subject);

/* Runs the comparison of eviction.c, and prints its figures. */
void compare_eviction(struct subject *subject, size_t rounds, size_t count);

#endif
