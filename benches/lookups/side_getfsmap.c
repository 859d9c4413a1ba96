/* The kernel's view of the rmap tree, through the GETFSMAP ioctl on a read-only mount. */
#include <errno.h>
#include <fcntl.h>
#include <linux/fsmap.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "side.h"

/* Any more, and the buffer that the kernel zeroes for each call starts to show in a point query. */
#define POINT_BATCH 64
#define SCAN_BATCH 2048

struct handle {
	struct subject subject;
	int fd;
	uint32_t device;
	struct fsmap_head *head;
};

static void *open_mount(const struct subject *subject)
{
	struct handle *h = zeroed(1, sizeof(*h));
	struct stat status;

	h->subject = *subject;
	h->fd = open(subject->mountpoint, O_RDONLY | O_DIRECTORY);
	if (h->fd < 0 || fstat(h->fd, &status))
		die("%s: %s", subject->mountpoint, strerror(errno));
	h->device = status.st_dev;
	h->head = zeroed(1, fsmap_sizeof(SCAN_BATCH));
	return h;
}

static void close_mount(void *handle)
{
	struct handle *h = handle;

	close(h->fd);
	free(h->head);
	free(h);
}

static void take_mapping(const struct subject *s, uint32_t ag, const struct fsmap *m, struct sink *sink)
{
	int named = m->fmr_flags & FMR_OF_SPECIAL_OWNER;
	int shift = __builtin_ctz(s->block_size);

	if (named && m->fmr_owner == FMR_OWN_FREE)
		return;
	emit(sink, (struct record){
		.ag = ag,
		.start = (m->fmr_physical >> shift) - (uint64_t)ag * s->ag_blocks,
		.len = m->fmr_length >> shift,
		/* The ioctl numbers the named owners 1, 2, ... where the disk has -3, -4, ... */
		.owner = named ? -(2 + (uint64_t)FMR_OWNER_CODE(m->fmr_owner)) : m->fmr_owner,
		.offset = m->fmr_offset >> shift,
		.flags = (m->fmr_flags & FMR_OF_PREALLOC ? UNWRITTEN : 0) |
			 (m->fmr_flags & FMR_OF_ATTR_FORK ? ATTR_FORK : 0) |
			 (m->fmr_flags & FMR_OF_EXTENT_MAP ? BMBT_BLOCK : 0),
	});
}

static void ask(struct handle *h, uint32_t ag, uint32_t first, uint32_t last, uint32_t batch, struct sink *sink)
{
	const struct subject *s = &h->subject;
	uint64_t base = (uint64_t)ag * s->ag_blocks;
	struct fsmap_head *head = h->head;

	*head = (struct fsmap_head){ .fmh_count = batch };
	head->fmh_keys[0] = (struct fsmap){ .fmr_device = h->device, .fmr_physical = (base + first) * s->block_size };
	head->fmh_keys[1] = (struct fsmap){
		.fmr_device = h->device,
		.fmr_physical = (base + last + 1) * s->block_size - 1,
		.fmr_owner = UINT64_MAX,
		.fmr_offset = UINT64_MAX,
		.fmr_flags = UINT32_MAX,
	};
	for (;;) {
		if (ioctl(h->fd, FS_IOC_GETFSMAP, head))
			die("GETFSMAP: %s", strerror(errno));
		for (uint32_t i = 0; i < head->fmh_entries; i++)
			take_mapping(s, ag, &head->fmh_recs[i], sink);
		if (!head->fmh_entries || head->fmh_recs[head->fmh_entries - 1].fmr_flags & FMR_OF_LAST)
			return;
		fsmap_advance(head);
	}
}

static void rmap_point(void *handle, const struct query *queries, size_t count, struct sink *sink)
{
	for (const struct query *q = queries; q < queries + count; q++)
		ask(handle, q->ag, q->block, q->block, POINT_BATCH, sink);
}

static void rmap_scan(void *handle, const struct query *queries, size_t count, struct sink *sink)
{
	struct handle *h = handle;

	for (const struct query *q = queries; q < queries + count; q++)
		ask(h, q->ag, 0, h->subject.ag_blocks - 1, SCAN_BATCH, sink);
}

const struct side side_getfsmap = {
	.name = "getfsmap",
	.open = open_mount,
	.close = close_mount,
	.answer = { [RMAP_POINT] = rmap_point, [RMAP_SCAN] = rmap_scan },
};
