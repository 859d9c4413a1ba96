/* Whole disks, metadumps, and the way from bad sectors to files. */
#include "rows.h"
#include "support.h"

#define MIB (1 << 20)
#define BLOCK 4096
/* Where the disk's two copies of the demo image start. */
#define FIRST (1 * MIB)
#define SECOND (65 * MIB)

static const char *make_disk(void)
{
	require_tool("sfdisk");
	OK(run("truncate -s 130M disk && printf 'label: gpt\\n1MiB,64MiB\\n65MiB,64MiB\\n' | sfdisk -q disk"));
	OK(run(format("for at in 1 65; do dd if='%s' of=disk bs=1M seek=$at conv=notrunc,sparse status=none; done",
		      fixture("demo", "img"))));
	return "disk";
}

static void expect_origin(const char *disk, struct xfslens_open_options options, uint32_t partition, uint64_t offset)
{
	struct xfslens_info info;
	struct xfslens_fs *fs;

	options.size = sizeof(options);
	OK(xfslens_open(disk, &options, &fs));
	OK(xfslens_get_info(fs, &info));
	EXPECT_EQ(info.partition, partition);
	EXPECT_EQ(info.offset, offset);
	EXPECT_EQ(info.image_size, 130 * MIB);
	xfslens_close(fs);
}

static void choosing(const char *disk)
{
	struct xfslens_open_options options = { .size = sizeof(options), .partition = 3 };
	struct xfslens_fs *fs;

	expect_origin(disk, (struct xfslens_open_options){ .partition = 2 }, 2, SECOND);
	expect_origin(disk, (struct xfslens_open_options){ .offset = FIRST }, 0, FIRST);
	FAILS(xfslens_open(disk, NULL, &fs), -EINVAL, "partition");
	FAILS(xfslens_open(disk, &options, &fs), -ENOENT, "partition");
	options.flags = XFSLENS_OPEN_AT_OFFSET;
	FAILS(xfslens_open(disk, &options, &fs), -EINVAL, "both");
	options.partition = 0;
	FAILS(xfslens_open(disk, &options, &fs), -EMEDIUMTYPE, "XFS");
}

static void bad_sectors(const char *disk)
{
	uint64_t ino = file_of("demo", "/copies/photo.raw")->ino;
	struct row extent = extents_of("demo", ino, XFSLENS_FORK_DATA).rows[0];
	uint64_t in_fs = (extent.ag * truth_of("demo").ag_blocks + extent.start + 2) * BLOCK;
	unsigned long long bad = SECOND + in_fs + 512;
	const char *map = format("0 + 1\n0 0x200 -\n0x200 %#llx +\n%#llx 0x400 -\n", bad - 512, bad);
	struct xfslens_byte_range lost[3];
	struct xfslens_open_options options = {
		.size = sizeof(options), .partition = 2, .unreadable = lost, .unreadable_count = 2,
	};
	struct xfslens_range range = { .kind = XFSLENS_RANGE_IMAGE_BYTES, .start = bad, .len = 1024 };
	struct row owner = { extent.ag, extent.start + 2, 1, ino, 2, 0, 0 };
	struct xfslens_address address;
	struct xfslens_inode *inode;
	struct xfslens_hit hits[3];
	struct xfslens_iter *iter;
	struct xfslens_fs *fs;
	char bytes[512];

	OK(xfslens_parse_ddrescue(map, strlen(map), &iter));
	EXPECT_EQ(xfslens_next_byte_ranges(iter, lost, COUNT(lost)), 2);
	EXPECT(lost[0].offset == 0 && lost[0].len == 512 && lost[1].offset == bad && lost[1].len == 1024);
	xfslens_iter_free(iter);
	OK(xfslens_open(disk, &options, &fs));

	OK(xfslens_hits(fs, lost, 2, NULL, &iter));
	EXPECT_EQ(xfslens_next_hits(iter, hits, COUNT(hits)), 2);
	EXPECT(hits[0].kind == XFSLENS_HIT_OUTSIDE && !hits[0].owner && hits[0].offset == 0 && hits[0].len == 512);
	EXPECT(hits[1].kind == XFSLENS_HIT_DATA && hits[1].owner == (int64_t)ino);
	EXPECT(hits[1].offset == 2 * BLOCK + 512 && hits[1].len == 1024);
	EXPECT(xfslens_hit_kind_name(hits[1].kind) && answer_has_warning(iter, XFSLENS_WARNING_OUTSIDE));
	xfslens_iter_free(iter);

	OK(xfslens_owners(fs, &range, 1, NULL, &iter));
	expect_rest(iter, XFSLENS_TREE_RMAP, (struct table){ &owner, 1 });
	xfslens_iter_free(iter);
	OK(xfslens_locate(fs, &range, &address));
	EXPECT(address.ag == owner.ag && address.block == owner.start && address.byte == in_fs);

	inode = resolve(fs, "/copies/photo.raw");
	EXPECT_EQ(xfslens_inode_read(inode, bytes, sizeof(bytes), 2 * BLOCK), sizeof(bytes));
	FAILS(xfslens_inode_read(inode, bytes, sizeof(bytes), 2 * BLOCK + 512), -EIO, "cannot read");
	xfslens_inode_close(inode);
	xfslens_close(fs);
}

static void lists(void)
{
	struct xfslens_byte_range range[2];
	struct xfslens_iter *iter;

	OK(xfslens_parse_badblocks("8\n7\n", 4, 1024, &iter));
	EXPECT_EQ(xfslens_next_byte_ranges(iter, range, COUNT(range)), 1);
	EXPECT(range->offset == 7 * 1024 && range->len == 2 * 1024);
	xfslens_iter_free(iter);
	FAILS(xfslens_parse_badblocks("8\nx\n", 4, 1024, &iter), -EINVAL, "line 2");
}

static void metadump(void)
{
	struct xfslens_fs *fs = open_path(fixture("huge", "img"));
	struct files files = files_of("huge");
	struct xfslens_inode *inode;
	struct xfslens_info info;
	struct file *file = files.all;
	char byte;

	OK(xfslens_get_info(fs, &info));
	EXPECT_EQ(info.flags, XFSLENS_INFO_METADUMP);
	while (strcmp(file->type, "file") || file->size == 0)
		file++;
	inode = resolve(fs, file->path);
	FAILS(xfslens_inode_read(inode, &byte, 1, 0), -ENODATA, "metadump");
	xfslens_inode_close(inode);
	xfslens_close(fs);
}

void test_disks(void)
{
	const char *disk;

	lists();
	metadump();
	disk = make_disk();
	choosing(disk);
	bad_sectors(disk);
}
