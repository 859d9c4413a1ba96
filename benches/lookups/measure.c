#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "measure.h"

#define SAMPLE_NS 2e8
#define COLD_QUERIES 100
#define CHUNK 4096

static double read_clock(clockid_t clock)
{
	struct timespec t;

	clock_gettime(clock, &t);
	return t.tv_sec * 1e9 + t.tv_nsec;
}

/* Nothing here waits, so this is the wall clock less the time that other processes took from us. */
static double cpu_time(void)
{
	return read_clock(CLOCK_PROCESS_CPUTIME_ID);
}

static double wall_time(void)
{
	return read_clock(CLOCK_MONOTONIC);
}

static void show(const char *name, const struct record *r)
{
	fprintf(stderr, "%-8s ag %u start %u len %u owner %" PRId64 " offset %" PRIu64 " flags %u\n",
		name, r->ag, r->start, r->len, (int64_t)r->owner, r->offset, r->flags);
}

void confirm(const struct workload *load, struct runner *ours, struct runner *peer, size_t step)
{
	size_t room = load->tree_records;
	struct record *left = zeroed(room, sizeof(*left)), *right = zeroed(room, sizeof(*right));

	peer->expected = (struct sink){ 0 };
	for (size_t done = 0; done < peer->count; done += step) {
		const struct query *q = load->queries + done;
		size_t count = peer->count - done < step ? peer->count - done : step;
		struct sink a = { .kept = left, .room = room }, b = { .kept = right, .room = room };

		ours->answer(ours->handle, q, count, &a);
		peer->answer(peer->handle, q, count, &b);
		if (a.count != b.count || a.count > room)
			die("AG %u block %u: %s gives %" PRIu64 " records, %s %" PRIu64,
			    q->ag, q->block, ours->name, a.count, peer->name, b.count);
		for (size_t i = 0; i < a.count; i++) {
			if (!memcmp(&left[i], &right[i], sizeof(*left)))
				continue;
			show(ours->name, &left[i]);
			show(peer->name, &right[i]);
			die("AG %u block %u: record %zu differs", q->ag, q->block, i);
		}
		peer->expected.count += b.count;
		peer->expected.sum += b.sum;
	}
	free(left);
	free(right);
}

void expect_same(const struct runner *runner, const struct sink *answers)
{
	if (answers->count != runner->expected.count || answers->sum != runner->expected.sum)
		die("%s answered differently when it was timed", runner->name);
}

struct scan first_scan(const struct side *side, const struct subject *subject)
{
	struct scan scan = { 0 };
	int channel[2];
	pid_t child;

	if (pipe(channel) || (child = fork()) < 0)
		die("cannot start a process");
	if (!child) {
		struct query *queries = each_ag(subject);
		void *handle = side->open(subject);
		double start = wall_time(), cpu_start = cpu_time();

		side->answer[RMAP_SCAN](handle, queries, subject->ag_count, &scan.answers);
		scan.ns = wall_time() - start;
		scan.cpu_ns = cpu_time() - cpu_start;
		_exit(write(channel[1], &scan, sizeof(scan)) != sizeof(scan));
	}
	close(channel[1]);
	if (read(channel[0], &scan, sizeof(scan)) != sizeof(scan))
		die("%s did not finish its scan", side->name);
	close(channel[0]);
	waitpid(child, NULL, 0);
	return scan;
}

static double time_pass(const struct workload *load, const struct runner *runner)
{
	struct sink sink = { 0 };
	double start = cpu_time(), elapsed;

	runner->answer(runner->handle, load->queries, runner->count, &sink);
	elapsed = cpu_time() - start;
	expect_same(runner, &sink);
	return elapsed;
}

double time_warm(const struct workload *load, const struct runner *runner)
{
	double elapsed = 0, passes = 0;

	for (; elapsed < SAMPLE_NS; passes++)
		elapsed += time_pass(load, runner);
	return elapsed / passes / runner->count;
}

/* Some passes over the queries, which threads take a chunk at a time, so that neither waits for a slower core. */
struct job {
	const struct workload *load;
	size_t chunks_per_pass, passes;
	atomic_size_t taken;
};

struct worker {
	struct job *job;
	struct runner runner;
	struct sink answers;
};

static void *work(void *argument)
{
	struct worker *worker = argument;
	struct job *job = worker->job;
	struct sink sink = { 0 };

	for (size_t chunk; (chunk = job->taken++) < job->passes * job->chunks_per_pass;) {
		size_t first = chunk % job->chunks_per_pass * CHUNK, left = job->load->count - first;

		worker->runner.answer(worker->runner.handle, job->load->queries + first, left < CHUNK ? left : CHUNK, &sink);
	}
	worker->answers = sink;
	return NULL;
}

/* Starts the worker on one core. Left alone, Linux may keep two threads on one for a good part of a sample. */
static pthread_t start_on(int core, struct worker *worker)
{
	pthread_attr_t attributes;
	pthread_t thread;
	cpu_set_t one;

	CPU_ZERO(&one);
	CPU_SET(core, &one);
	if (pthread_attr_init(&attributes) || pthread_attr_setaffinity_np(&attributes, sizeof(one), &one) ||
	    pthread_create(&thread, &attributes, work, worker))
		die("cannot start a thread on core %d", core);
	pthread_attr_destroy(&attributes);
	return thread;
}

/* With a thread for each of `count` cores and handles. */
static double time_job(struct job job, struct runner runner, const int *cores, void *const *handles, size_t count)
{
	double start = wall_time(), elapsed;
	struct sink answers = { 0 };
	struct worker workers[2];
	pthread_t threads[2];

	job.passes *= count;
	for (size_t i = 0; i < count; i++) {
		workers[i] = (struct worker){ &job, runner, { 0 } };
		workers[i].runner.handle = handles[i];
		threads[i] = start_on(cores[i], &workers[i]);
	}
	for (size_t i = 0; i < count; i++) {
		pthread_join(threads[i], NULL);
		answers.count += workers[i].answers.count;
		answers.sum += workers[i].answers.sum;
	}
	elapsed = wall_time() - start;
	runner.expected.count *= job.passes;
	runner.expected.sum *= job.passes;
	expect_same(&runner, &answers);
	return elapsed;
}

/* The first two that we may use, or the only one twice. */
static void choose_cores(int cores[2])
{
	cpu_set_t allowed;

	if (sched_getaffinity(0, sizeof(allowed), &allowed))
		die("cannot tell which cores there are");
	for (int core = 0, seen = 0; seen < 2 && core < CPU_SETSIZE; core++)
		if (CPU_ISSET(core, &allowed))
			cores[1] = cores[seen++] = core;
}

double two_thread_gain(const struct workload *load, const struct runner *runner, void *second_handle)
{
	struct job job = { load, (load->count + CHUNK - 1) / CHUNK, 1 + SAMPLE_NS / time_pass(load, runner), 0 };
	void *handles[] = { runner->handle, second_handle };
	double before, together;
	int cores[2] = { 0 };

	/* One thread runs on each core in turn, before and after, since the cores' speeds differ and drift. */
	choose_cores(cores);
	before = time_job(job, *runner, cores, handles, 1);
	together = time_job(job, *runner, cores, handles, 2);
	return (before + time_job(job, *runner, cores + 1, handles + 1, 1)) / together;
}

/* The kernel's count of the bytes that this process has read, less those read to learn it. */
static uint64_t bytes_read(void)
{
	static uint64_t own;
	char text[512] = "";
	int fd = open("/proc/self/io", O_RDONLY);
	ssize_t length = fd < 0 ? -1 : read(fd, text, sizeof(text) - 1);
	uint64_t total;

	if (length < 0 || sscanf(text, "rchar: %" SCNu64, &total) != 1)
		die("cannot read /proc/self/io");
	close(fd);
	total -= own;
	own += length;
	return total;
}

double cold_blocks(const struct workload *load, const struct side *side, const struct subject *subject)
{
	size_t count = load->count < COLD_QUERIES ? load->count : COLD_QUERIES;
	uint64_t bytes = 0;

	for (size_t i = 0; i < count; i++) {
		void *handle = side->open(subject);
		struct sink sink = { 0 };
		uint64_t before = bytes_read();

		side->answer[load->work](handle, &load->queries[i], 1, &sink);
		bytes += bytes_read() - before;
		side->close(handle);
	}
	return (double)bytes / subject->block_size / count;
}
