/* The changes between an image and a copy are those that were made to the copy. */
#include "support.h"
#include "truth.h"

static int list(const struct xfslens_fs *old, const struct xfslens_fs *new, uint32_t flags,
		struct xfslens_change rows[8], struct xfslens_iter **iter)
{
	OK(xfslens_changes(old, new, flags, NULL, iter));
	return xfslens_next_changes(*iter, rows, 8);
}

void test_changes(void)
{
	const struct file *photo = file_of("demo", "/copies/photo.raw");
	struct xfslens_fs *old = open_path(fixture("demo", "img")), *new, *other;
	struct xfslens_change rows[8];
	struct xfslens_iter *iter;
	struct xfslens_edit *edit;

	require_tool("xfs_db");
	OK(xfslens_edit_new(old, "new", 0, NULL, &edit));
	OK(xfslens_edit_write(edit, photo->ino, 3 * 4096 - 2, "written", 7));
	OK(xfslens_edit_commit(edit, NULL));
	xfslens_edit_free(edit);
	OK(run("xfs_db -x -c 'path /latest' -c 'write core.uid 7' -c 'path /docs'"
	       " -c 'write u3.sfdir3.list[0].name \"README.txt\"' new >/dev/null"));
	new = open_path("new");

	EXPECT_EQ(list(old, new, XFSLENS_CHANGES_RANGES, rows, &iter), 3);
	EXPECT_STR(rows[0].path, photo->path);
	EXPECT_STR(xfslens_change_name(rows[0].change), "modified");
	EXPECT(rows[0].ino == photo->ino && rows[0].type == XFSLENS_TYPE_FILE && rows[0].size == 1 << 20);
	EXPECT(rows[0].differences == (XFSLENS_DIFFERS_CONTENTS | XFSLENS_DIFFERS_MTIME) && !rows[0].from_path);
	EXPECT(rows[0].range_count == 1 && rows[0].ranges[0].offset == 2 * 4096 && rows[0].ranges[0].len == 2 * 4096);
	EXPECT(rows[1].change == XFSLENS_CHANGE_RENAMED && rows[1].differences == 0 && rows[1].range_count == 0);
	EXPECT_STR(rows[1].path, "/docs/README.txt");
	EXPECT_STR(rows[1].from_path, "/docs/readme.txt");
	EXPECT(rows[2].change == XFSLENS_CHANGE_METADATA && rows[2].differences == XFSLENS_DIFFERS_OWNER);
	EXPECT_EQ(xfslens_next_changes(iter, rows, 8), 0);
	xfslens_iter_free(iter);

	EXPECT_EQ(list(old, new, XFSLENS_CHANGES_ALL_CONTENTS, rows, &iter), 3);
	EXPECT_EQ(rows[0].range_count, 0);
	xfslens_iter_free(iter);

	other = open_path(fixture("crashed", "img"));
	FAILS(xfslens_changes(old, other, 0, NULL, &iter), -EINVAL, "not two states");
	FAILS(xfslens_changes(old, NULL, 0, NULL, &iter), -EINVAL, "new_fs");
	FAILS(xfslens_changes(old, new, 1 << 9, NULL, &iter), -EINVAL, "flags");
	FAILS(xfslens_changes(old, new, 0, &cancelling, &iter), -ECANCELED, "cancelled");
	xfslens_close(other);
	xfslens_close(new);
	xfslens_close(old);
}
