/* An edit gives the bytes that the same changes give in memory, in an image that xfs_repair accepts. */
#include <unistd.h>

#include "support.h"
#include "truth.h"

#define MIB (1 << 20)

/* The first 4 MiB of a file, with zeros after its end. */
static char *contents(const struct xfslens_fs *fs, const char *path)
{
	struct xfslens_inode *inode = resolve(fs, path);
	char *bytes = keep(calloc(4, MIB));

	EXPECT(xfslens_inode_read(inode, bytes, 4 * MIB, 0) > 0);
	xfslens_inode_close(inode);
	return bytes;
}

static void operations(const struct xfslens_fs *fs)
{
	const struct file *source = file_of("demo", "/backups/monday.img"), *target = file_of("demo", "/vms/web.img");
	char *expected = contents(fs, target->path);
	struct xfslens_inode *inode;
	struct xfslens_edit *edit;
	struct xfslens_stat stat;
	struct xfslens_fs *edited;

	OK(xfslens_edit_new(fs, "edited", 0, NULL, &edit));
	OK(xfslens_edit_clone_range(edit, source->ino, MIB, MIB / 2, target->ino, 2 * MIB));
	memcpy(expected + 2 * MIB, contents(fs, source->path) + MIB, MIB / 2);
	OK(xfslens_edit_write(edit, target->ino, 2 * MIB + 3, "written", 7));
	memcpy(expected + 2 * MIB + 3, "written", 7);
	OK(xfslens_edit_punch(edit, target->ino, 5, 20000));
	memset(expected + 5, 0, 20000);
	FAILS(xfslens_edit_clone_range(edit, source->ino, 1, 4096, target->ino, 0), -EINVAL, "block");
	FAILS(xfslens_edit_set_time(edit, 0, 1000000000), -EINVAL, "nanoseconds");
	OK(xfslens_edit_set_time(edit, 1234567890, 5));
	EXPECT(access("edited", F_OK) != 0);
	OK(xfslens_edit_commit(edit, NULL));
	FAILS(xfslens_edit_punch(edit, target->ino, 0, 1), -EINVAL, "commit");
	FAILS(xfslens_edit_commit(edit, NULL), -EINVAL, "commit");
	xfslens_edit_free(edit);

	OK(run("xfs_repair -nf edited >/dev/null 2>&1"));
	edited = open_path("edited");
	OK(memcmp(contents(edited, target->path), expected, 4 * MIB));
	OK(memcmp(contents(edited, source->path), contents(fs, source->path), 4 * MIB));
	inode = resolve(edited, target->path);
	OK(xfslens_inode_stat(inode, &stat));
	EXPECT(stat.mtime.seconds == 1234567890 && stat.mtime.nanoseconds == 5 && stat.flags & XFSLENS_STAT_REFLINK);
	xfslens_inode_close(inode);
	xfslens_close(edited);
}

static void dedupe(const struct xfslens_fs *fs)
{
	uint64_t copies = file_of("demo", "/copies")->ino;
	struct xfslens_savings foretold, saved;
	struct xfslens_edit *edit;

	OK(xfslens_duplicates(fs, &copies, 1, 0, NULL, &foretold));
	FAILS(xfslens_edit_new(fs, "edited", 0, NULL, &edit), -EEXIST, "edited");
	OK(xfslens_edit_new(fs, "edited", XFSLENS_OUTPUT_REPLACE, NULL, &edit));
	OK(xfslens_edit_dedupe(edit, &copies, 1, 0, NULL, &saved));
	OK(xfslens_edit_commit(edit, NULL));
	xfslens_edit_free(edit);

	EXPECT(saved.files == 2 && saved.changed_files == 1 && saved.scanned_bytes == 2 * MIB &&
	       saved.saved_bytes == MIB);
	OK(memcmp(&foretold, &saved, sizeof(saved)));
	OK(run("xfs_repair -nf edited >/dev/null 2>&1"));
	EXPECT_EQ(xfs_db_field("edited", "path /copies/photo.raw", "u3.bmx[0].startblock"),
		  xfs_db_field("edited", "path /copies/photo-copy.raw", "u3.bmx[0].startblock"));
}

static void nothing_is_left(void)
{
	struct xfslens_fs *fs = open_path(copy_of(fixture("demo", "img"), "input"));
	struct xfslens_edit *edit;

	FAILS(xfslens_edit_new(fs, "input", XFSLENS_OUTPUT_REPLACE, NULL, &edit), -EINVAL, "input");
	OK(xfslens_edit_new(fs, "cancelled", 0, NULL, &edit));
	FAILS(xfslens_edit_commit(edit, &cancelling), -ECANCELED, "cancelled");
	xfslens_edit_free(edit);
	OK(xfslens_edit_new(fs, "abandoned", 0, NULL, &edit));
	xfslens_close(fs);
	OK(xfslens_edit_write(edit, file_of("demo", "/vms/web.img")->ino, 0, "x", 1));
	xfslens_edit_free(edit);
	OK(run(format("test \"$(ls -A)\" = input && cmp input '%s'", fixture("demo", "img"))));

	fs = open_on_disk(fixture("crashed", "img"));
	EXPECT(xfslens_edit_new(fs, "refused", 0, NULL, &edit) < 0 && strstr(xfslens_last_error()->message, "log"));
	xfslens_close(fs);
}

static void replay(void)
{
	struct xfslens_fs *fs = open_path(fixture("crashed", "img"));

	EXPECT(xfslens_replay(fs, "clean", "log", 0, NULL) == -EINVAL && strstr(xfslens_last_error()->message, "internal"));
	OK(xfslens_replay(fs, "clean", NULL, 0, NULL));
	EXPECT_EQ(xfslens_replay(fs, "clean", NULL, 0, NULL), -EEXIST);
	OK(xfslens_replay(fs, "clean", NULL, XFSLENS_OUTPUT_REPLACE | XFSLENS_REPLAY_ALLOW_DAMAGE, NULL));
	OK(run("xfs_repair -nf clean >/dev/null 2>&1"));
	xfslens_close(fs);
}

/* A string in a free block stays in a plain edit, and in nothing that trims. */
static void trim(void)
{
	struct xfslens_fs *fs;
	struct xfslens_edit *edit;
	struct xfslens_iter *forks;

	copy_of(fixture("demo", "img"), "used");
	OK(run("printf ERASED | dd of=used bs=1 seek=$(($(stat -c %s used) - 4096)) conv=notrunc status=none"));
	fs = open_path("used");
	FAILS(xfslens_trim(fs, "trimmed", "log", NULL, 0, NULL), -EINVAL, "internal");
	FAILS(xfslens_trim(fs, "trimmed", NULL, "rt", 0, NULL), -EINVAL, "realtime");
	OK(xfslens_trim(fs, "trimmed", NULL, NULL, 0, NULL));
	OK(xfslens_edit_new(fs, "trimmed-edit", 0, NULL, &edit));
	OK(xfslens_edit_set_trim(edit, NULL, NULL));
	OK(xfslens_edit_commit(edit, NULL));
	xfslens_edit_free(edit);
	OK(xfslens_rebuild_trimmed(fs, "trimmed-rebuild", NULL, NULL, 0, NULL, &forks));
	xfslens_iter_free(forks);
	xfslens_close(fs);
	OK(run("grep -q ERASED used && for image in trimmed trimmed-edit trimmed-rebuild; do "
	       "! grep -q ERASED $image && xfs_repair -nf $image >/dev/null 2>&1 || exit 1; done"));
}

void test_edits(void)
{
	struct xfslens_fs *fs;

	nothing_is_left();
	require_tool("xfs_repair");
	fs = open_path(fixture("demo", "img"));
	operations(fs);
	dedupe(fs);
	xfslens_close(fs);
	replay();
	trim();
}
