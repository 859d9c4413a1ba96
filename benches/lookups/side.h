/* What every contestant in the lookup comparison provides. */
#ifndef SIDE_H
#define SIDE_H

#include <stddef.h>
#include <stdint.h>

enum work {
	RMAP_POINT,	/* every reverse mapping that covers a block */
	RMAP_SCAN,	/* every reverse mapping of an AG */
	REFCOUNT,	/* the last refcount record that starts at or before a block */
	BMAP,		/* the extent that holds a file block */
	WORK_KINDS,
};

/* For BMAP, `block` is an offset in the subject's file and `ag` is 0. */
struct query {
	uint32_t ag;
	uint32_t block;
};

enum { UNWRITTEN = 1, ATTR_FORK = 2, BMBT_BLOCK = 4 };

/* The one form in which the sides' answers are compared. Fields that do not apply are 0. */
struct record {
	uint64_t owner;	/* as on disk, where named owners are negative; or a reference count */
	uint64_t offset;
	uint32_t ag, start, len, flags;
};

/* Takes a side's answers. Timed runs keep only the count and the sum. */
struct sink {
	uint64_t count, sum;
	struct record *kept;	/* when not NULL, receives the first `room` records */
	size_t room;
};

/* Takes the fields one by one, so that a timed pass never has to put the record together in memory. */
void keep(struct record *place, uint64_t owner, uint64_t offset, uint32_t ag, uint32_t start, uint32_t len,
	  uint32_t flags) __attribute__((cold));

static inline void emit(struct sink *restrict sink, struct record r)
{
	if (sink->count < sink->room)
		keep(&sink->kept[sink->count], r.owner, r.offset, r.ag, r.start, r.len, r.flags);
	sink->count++;
	sink->sum += r.owner + r.offset + r.ag + r.start + r.len + r.flags;
}

struct subject {
	const char *image;
	const char *mountpoint;	/* of the same image, or NULL */
	uint32_t block_size, ag_count, ag_blocks;
	uint64_t ino;		/* the file that BMAP asks about */
	size_t cache_bytes;	/* for our side; 0 is its default */
};

/* For a side that can take many at once. */
#define QUERIES_PER_CALL 64

typedef void answer_fn(void *handle, const struct query *queries, size_t count, struct sink *sink);

/* Opening reads no tree: cursors and iterators are made on first use, then reused. */
struct side {
	const char *name;
	void *(*open)(const struct subject *subject);
	/* A handle for another thread onto what a warm handle has open. NULL if there is no such thing. */
	void *(*share)(void *handle);
	void (*close)(void *handle);
	answer_fn *answer[WORK_KINDS];	/* NULL for work that the side cannot do */
	/* The same answers through a call that takes many queries. NULL if there is none. */
	answer_fn *answer_many[WORK_KINDS];
	/* And through an iterator that is aimed for each query. */
	answer_fn *answer_by_iterator[WORK_KINDS];
};

extern const struct side side_xfslens, side_libxfs, side_getfsmap;

/* Fills in the geometry, as libxfs reads it. */
void describe_subject(struct subject *subject);

_Noreturn void die(const char *format, ...) __attribute__((format(printf, 1, 2)));
void *zeroed(size_t count, size_t size);

#endif
