#include "truth.h"

#include <inttypes.h>
#include <stdio.h>

#include "support.h"

#define U "%" SCNu64
#define D "%" SCNd64

const char *fixtures;

const char *fixture(const char *image, const char *part)
{
	return format("%s/%s.%s", fixtures, image, part);
}

struct truth truth_of(const char *image)
{
	FILE *text = fopen(fixture(image, "info"), "r");
	struct truth t;

	EXPECT(text);
	EXPECT_EQ(fscanf(text, U U U U U U U "%36s%7s", &t.version, &t.block_size, &t.sector_size, &t.inode_size,
			 &t.blocks, &t.ag_count, &t.ag_blocks, t.uuid, t.log), 9);
	fclose(text);
	return t;
}

/* Makes room for one more item, by doubling at each power of two. */
static void *grow(void *items, size_t count, size_t size)
{
	if ((count & (count - 1)) == 0)
		items = realloc(items, (count ? 2 * count : 1) * size);
	EXPECT(items);
	return items;
}

void add_row(struct table *table, struct row row)
{
	table->rows = grow(table->rows, table->count, sizeof(row));
	table->rows[table->count++] = row;
}

struct table kept(struct table table)
{
	keep(table.rows);
	return table;
}

struct table table_of(const char *image, const char *name)
{
	FILE *text = fopen(fixture(image, name), "r");
	struct table table = { 0 };
	struct row r;

	if (!text)
		return table;
	while (fscanf(text, U U U U U U U, &r.ag, &r.start, &r.len, &r.owner, &r.offset, &r.flags, &r.count) == 7)
		add_row(&table, r);
	EXPECT(feof(text));
	fclose(text);
	return kept(table);
}

struct table extents_of(const char *image, uint64_t ino, uint32_t fork)
{
	struct table all = table_of(image, "extents"), own = { 0 };

	for (struct row *row = all.rows; row < all.rows + all.count; row++)
		if (row->owner == ino && !(row->flags & XFSLENS_FLAG_ATTR) == (fork == XFSLENS_FORK_DATA))
			add_row(&own, (struct row){ row->ag, row->start, row->len, 0, row->offset,
						    row->flags & XFSLENS_FLAG_UNWRITTEN, 0 });
	return kept(own);
}

static char *from_hex(char *text)
{
	size_t len = strlen(text) / 2;

	for (size_t i = 0; i < len; i++)
		text[i] = (char)strtol((char[]){ text[2 * i], text[2 * i + 1], 0 }, NULL, 16);
	return keep(text);
}

struct files files_of(const char *image)
{
	static char path[1 << 16], target[1 << 16];
	FILE *text = fopen(fixture(image, "files"), "r");
	struct files files = { 0 };
	struct file f;

	EXPECT(text);
	while (fscanf(text, U U U D D D "%7s%64s%65535s%65535s", &f.ino, &f.size, &f.nlink, &f.mtime, &f.mtime_ns,
		      &f.xattrs, f.type, f.sha256, path, target) == 10) {
		f.path = from_hex(strdup(path));
		f.target = from_hex(strdup(target));
		files.all = grow(files.all, files.count, sizeof(f));
		files.all[files.count++] = f;
	}
	EXPECT(feof(text) && files.count > 0);
	fclose(text);
	keep(files.all);
	return files;
}

const struct file *file_of(const char *image, const char *path)
{
	struct files files = files_of(image);

	for (size_t i = 0; i < files.count; i++)
		if (!strcmp(files.all[i].path, path))
			return &files.all[i];
	fail(__FILE__, __LINE__, "%s has no %s", image, path);
}

void expect_table(struct table found, struct table expected)
{
	for (size_t i = 0; i < found.count && i < expected.count; i++) {
		EXPECT_EQ(found.rows[i].ag, expected.rows[i].ag);
		EXPECT_EQ(found.rows[i].start, expected.rows[i].start);
		EXPECT_EQ(found.rows[i].len, expected.rows[i].len);
		EXPECT_EQ(found.rows[i].owner, expected.rows[i].owner);
		EXPECT_EQ(found.rows[i].offset, expected.rows[i].offset);
		EXPECT_EQ(found.rows[i].flags, expected.rows[i].flags);
		EXPECT_EQ(found.rows[i].count, expected.rows[i].count);
	}
	EXPECT_EQ(found.count, expected.count);
}
