/* What several tests need. */
#ifndef SUPPORT_H
#define SUPPORT_H

#include <stdatomic.h>

#include "expect.h"

/* Frees `memory` when the test ends. */
void *keep(void *memory);
void free_kept(void);
const char *format(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* The same numbers on every run. */
uint64_t random_below(uint64_t bound);

/* The exit status of a shell command. */
int run(const char *command);
/* Ends the test as skipped without `tool`, or as failed if CI is set. */
void require_tool(const char *tool);

/* A private, writable copy, in the test's working directory. */
const char *copy_of(const char *path, const char *name);
void overwrite(const char *path, uint64_t offset, const void *bytes, size_t len);
/* A field of what xfs_db's `command` goes to. */
uint64_t xfs_db_field(const char *path, const char *command, const char *field);
void expect_sha256(const char *path, const char *digest);

struct xfslens_fs *open_path(const char *path);
/* Without replaying the log, as the recorded answers were taken. */
struct xfslens_fs *open_on_disk(const char *path);
struct xfslens_inode *resolve(const struct xfslens_fs *fs, const char *path);
/* Whether the warnings in `iter` include one of `kind`. Frees it. */
bool has_warning(struct xfslens_iter *iter, uint32_t kind);
bool answer_has_warning(const struct xfslens_iter *answer, uint32_t kind);

/* A file behind a read callback. Reads that meet the bytes from `bad_start` to `bad_end` return `bad_code`. */
struct device {
	int fd;
	uint64_t len, bad_start, bad_end;
	int bad_code;
	atomic_int reads, releases;
};

struct xfslens_reader reader_of(struct device *device, const char *path);

/* Cancels at its first report. */
extern const struct xfslens_monitor cancelling;

#endif
