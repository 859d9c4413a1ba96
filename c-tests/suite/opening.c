/* The four ways to open, the options, and what is refused. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "rows.h"
#include "support.h"

/* Closes `fs`. */
static void expect_image(struct xfslens_fs *fs, const char *image)
{
	struct truth truth = truth_of(image);
	struct xfslens_iter *iter;
	struct xfslens_info info;
	char uuid[37], *end = uuid;

	OK(xfslens_get_info(fs, &info));
	EXPECT_EQ(info.version, truth.version);
	EXPECT_EQ(info.block_size, truth.block_size);
	EXPECT_EQ(info.sector_size, truth.sector_size);
	EXPECT_EQ(info.inode_size, truth.inode_size);
	EXPECT_EQ(info.blocks, truth.blocks);
	EXPECT_EQ(info.ag_count, truth.ag_count);
	EXPECT_EQ(info.ag_blocks, truth.ag_blocks);
	for (int i = 0; i < 16; i++)
		end += sprintf(end, i == 4 || i == 6 || i == 8 || i == 10 ? "-%02x" : "%02x", info.uuid[i]);
	EXPECT_STR(uuid, truth.uuid);
	EXPECT_EQ(!(info.features & XFSLENS_FEATURE_RMAP), !table_of(image, "rmap").rows);
	EXPECT_EQ(!(info.features & XFSLENS_FEATURE_CRC), truth.version == 4);
	EXPECT_EQ(!info.realtime_blocks, strcmp(image, "realtime") != 0);
	EXPECT_STR(xfslens_log_state_name(xfslens_log_state(fs)), truth.log);

	OK(xfslens_warnings(fs, &iter));
	EXPECT_EQ(has_warning(iter, XFSLENS_WARNING_DIRTY_LOG), !strcmp(truth.log, "dirty"));
	OK(xfslens_tree(fs, XFSLENS_TREE_INO, &iter));
	expect_rest(iter, XFSLENS_TREE_INO, table_of(image, "ino"));
	xfslens_iter_free(iter);
	xfslens_close(fs);
}

static void every_way(const char *image)
{
	struct device device;
	struct xfslens_reader reader = reader_of(&device, fixture(image, "img"));
	void *memory = mmap(NULL, device.len, PROT_READ, MAP_PRIVATE, device.fd, 0);
	int fd = open(fixture(image, "img"), O_RDONLY);
	struct xfslens_fs *fs;

	expect_image(open_path(fixture(image, "img")), image);

	EXPECT_EQ(lseek(fd, 7, SEEK_SET), 7);
	OK(xfslens_open_fd(fd, NULL, &fs));
	EXPECT_EQ(lseek(fd, 0, SEEK_CUR), 7);
	OK(close(fd));
	expect_image(fs, image);

	OK(xfslens_open_memory(memory, device.len, NULL, &fs));
	expect_image(fs, image);
	OK(munmap(memory, device.len));

	OK(xfslens_open_reader(&reader, NULL, &fs));
	expect_image(fs, image);
	EXPECT(device.reads > 0 && device.releases == 1);
}

static void dirty_log(void)
{
	struct xfslens_fs *fs = open_path(fixture("crashed", "img"));
	struct xfslens_log_transaction transaction;
	struct xfslens_iter *iter;
	struct xfslens_info info;

	OK(xfslens_get_info(fs, &info));
	EXPECT_EQ(info.flags, XFSLENS_INFO_REPLAYED);
	EXPECT_EQ(xfslens_log_state(fs), XFSLENS_LOG_DIRTY);
	OK(xfslens_warnings(fs, &iter));
	EXPECT(!has_warning(iter, XFSLENS_WARNING_DIRTY_LOG));
	OK(xfslens_log_transactions(fs, NULL, &iter));
	EXPECT_EQ(xfslens_next_log_transactions(iter, &transaction, 1), 1);
	EXPECT(transaction.item_count > 0 && transaction.items[0].count > 0);
	xfslens_iter_free(iter);
	xfslens_close(fs);

	expect_image(open_on_disk(fixture("crashed", "img")), "crashed");
}

static void external_log(void)
{
	const char *path = fixture("external-log", "img");
	struct xfslens_open_options options = { .size = sizeof(options), .logdev = fixture("external-log", "log") };
	struct device device;
	struct xfslens_reader reader = reader_of(&device, options.logdev);
	struct xfslens_fs *fs = open_path(path);

	EXPECT_EQ(xfslens_log_state(fs), XFSLENS_LOG_UNKNOWN);
	xfslens_close(fs);
	OK(xfslens_open(path, &options, &fs));
	expect_image(fs, "external-log");

	options.logdev_reader = &reader;
	FAILS(xfslens_open(path, &options, &fs), -EINVAL, "both");
	options.logdev = NULL;
	FAILS(xfslens_open("missing", &options, &fs), -ENOENT, "missing");
	EXPECT_EQ(device.releases, 0);
	OK(xfslens_open(path, &options, &fs));
	expect_image(fs, "external-log");
	EXPECT_EQ(device.releases, 1);
}

static void options_of_other_releases(void)
{
	const char *path = fixture("demo", "img");
	struct {
		struct xfslens_open_options known;
		uint64_t later;
	} options = { .known.size = sizeof(options) };
	struct xfslens_fs *fs;

	OK(xfslens_open(path, &options.known, &fs));
	xfslens_close(fs);
	options.later = 1;
	FAILS(xfslens_open(path, &options.known, &fs), -E2BIG, "options");
	options.known.size = 0;
	FAILS(xfslens_open(path, &options.known, &fs), -EINVAL, "size");
	options.known = (struct xfslens_open_options){ .size = sizeof(options.known), .flags = 1u << 31 };
	FAILS(xfslens_open(path, &options.known, &fs), -EINVAL, "0x80000000");
}

static void refusals(void)
{
	static const char zeros[1 << 16];
	struct device device;
	struct xfslens_reader reader = reader_of(&device, fixture("demo", "img"));
	struct xfslens_fs *fs = NULL;

	FAILS(xfslens_open("missing", NULL, &fs), -ENOENT, "missing");
	FAILS(xfslens_open(".", NULL, &fs), -EINVAL, "directory");
	FAILS(xfslens_open_fd(-1, NULL, &fs), -EBADF, "descriptor");
	FAILS(xfslens_open_memory(NULL, 0, NULL, &fs), -EMEDIUMTYPE, "empty");
	FAILS(xfslens_open_memory(zeros, sizeof(zeros), NULL, &fs), -EMEDIUMTYPE, "XFS");

	device.bad_end = device.len;
	device.bad_code = -ETIMEDOUT;
	FAILS(xfslens_open_reader(&reader, NULL, &fs), -ETIMEDOUT, "cannot read");
	/* As from a callback that passes on the count from pread(). */
	device.bad_code = 512;
	FAILS(xfslens_open_reader(&reader, NULL, &fs), -EIO, "returned 512");
	EXPECT(device.releases == 0 && !fs);
	close(device.fd);
}

void test_opening(void)
{
	struct xfslens_fs *fs = open_path(fixture("demo", "img"));
	struct xfslens_info info;

	OK(xfslens_get_info(fs, &info));
	EXPECT_STR(info.label, "demo");
	EXPECT_STR(xfslens_feature_name(XFSLENS_FEATURE_REFLINK), "reflink");
	EXPECT(!xfslens_feature_name(XFSLENS_FEATURE_REFLINK | XFSLENS_FEATURE_RMAP));
	xfslens_close(fs);

	dirty_log();
	every_way("demo");
	every_way("v4-quota");
	every_way("huge");
	expect_image(open_path(fixture("realtime", "img")), "realtime");
	external_log();
	options_of_other_releases();
	refusals();
}
