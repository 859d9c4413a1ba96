#include "support.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

static struct kept {
	struct kept *next;
	void *memory;
} *all_kept;

void *keep(void *memory)
{
	struct kept *entry = malloc(sizeof(*entry));

	EXPECT(entry);
	*entry = (struct kept){ all_kept, memory };
	all_kept = entry;
	return memory;
}

void free_kept(void)
{
	for (struct kept *entry; (entry = all_kept); free(entry)) {
		all_kept = entry->next;
		free(entry->memory);
	}
}

const char *format(const char *format, ...)
{
	va_list arguments;
	char *text;

	va_start(arguments, format);
	EXPECT(vasprintf(&text, format, arguments) >= 0);
	va_end(arguments);
	return keep(text);
}

uint64_t random_below(uint64_t bound)
{
	static _Thread_local uint64_t state = 1;

	state = state * 6364136223846793005u + 1442695040888963407u;
	return (state >> 16) % bound;
}

int run(const char *command)
{
	int status = system(command);

	EXPECT(WIFEXITED(status));
	return WEXITSTATUS(status);
}

void require_tool(const char *tool)
{
	enum { SKIPPED = 77 };

	if (run(format("command -v %s >/dev/null", tool)) == 0)
		return;
	fprintf(stderr, "this test needs %s\n", tool);
	exit(getenv("CI") ? 1 : SKIPPED);
}

const char *copy_of(const char *path, const char *name)
{
	OK(run(format("cp --sparse=always '%s' %s", path, name)));
	return name;
}

void overwrite(const char *path, uint64_t offset, const void *bytes, size_t len)
{
	int fd = open(path, O_WRONLY);

	EXPECT_EQ(pwrite(fd, bytes, len, (off_t)offset), len);
	close(fd);
}

uint64_t xfs_db_field(const char *path, const char *command, const char *field)
{
	uint64_t value;
	FILE *output;

	require_tool("xfs_db");
	output = popen(format("xfs_db -r -c '%s' -c 'print %s' '%s'", command, field, path), "r");
	EXPECT_EQ(fscanf(output, "%*s = %" SCNu64, &value), 1);
	OK(pclose(output));
	return value;
}

void expect_sha256(const char *path, const char *digest)
{
	OK(run(format("echo '%s  %s' | sha256sum --check --quiet", digest, path)));
}

struct xfslens_fs *open_path(const char *path)
{
	struct xfslens_fs *fs;

	OK(xfslens_open(path, NULL, &fs));
	return fs;
}

struct xfslens_fs *open_on_disk(const char *path)
{
	struct xfslens_open_options options = { .size = sizeof(options), .flags = XFSLENS_OPEN_NO_REPLAY };
	struct xfslens_fs *fs;

	OK(xfslens_open(path, &options, &fs));
	return fs;
}

struct xfslens_inode *resolve(const struct xfslens_fs *fs, const char *path)
{
	struct xfslens_inode *inode;

	OK(xfslens_inode_resolve(fs, path, &inode));
	return inode;
}

bool has_warning(struct xfslens_iter *iter, uint32_t kind)
{
	struct xfslens_warning warning;
	bool found = false;
	int count;

	while ((count = xfslens_next_warnings(iter, &warning, 1)) > 0)
		found |= warning.kind == kind && *warning.message;
	OK(count);
	xfslens_iter_free(iter);
	return found;
}

bool answer_has_warning(const struct xfslens_iter *answer, uint32_t kind)
{
	struct xfslens_iter *warnings;

	OK(xfslens_iter_warnings(answer, &warnings));
	return has_warning(warnings, kind);
}

static int read_device(void *context, void *buffer, size_t len, uint64_t offset)
{
	struct device *device = context;

	EXPECT(device->releases == 0 && offset + len <= device->len);
	device->reads++;
	if (offset < device->bad_end && offset + len > device->bad_start)
		return device->bad_code;
	EXPECT_EQ(pread(device->fd, buffer, len, (off_t)offset), len);
	return 0;
}

static void release_device(void *context)
{
	struct device *device = context;

	device->releases++;
	OK(close(device->fd));
}

struct xfslens_reader reader_of(struct device *device, const char *path)
{
	*device = (struct device){ .fd = open(path, O_RDONLY) };
	EXPECT(device->fd >= 0);
	device->len = (uint64_t)lseek(device->fd, 0, SEEK_END);
	return (struct xfslens_reader){
		.size = sizeof(struct xfslens_reader),
		.read = read_device,
		.release = release_device,
		.context = device,
		.device_len = device->len,
	};
}

static int cancel(void *context, const struct xfslens_progress *progress)
{
	EXPECT(!context && *progress->stage && progress->done <= progress->total);
	return 1;
}

const struct xfslens_monitor cancelling = { .size = sizeof(cancelling), .progress = cancel };
