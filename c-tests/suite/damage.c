/* Damage and read errors: partial answers, findings, recovery and rebuilding. */
#include <inttypes.h>

#include "rows.h"
#include "support.h"

#define BLOCK 4096
#define AG_BYTES (4096 * BLOCK)
#define INODE_SIZE 512

static struct table without_ag(struct table all, uint64_t ag)
{
	struct table rest = { 0 };

	for (size_t i = 0; i < all.count; i++)
		if (all.rows[i].ag != ag)
			add_row(&rest, all.rows[i]);
	return kept(rest);
}

/* Returns the verdict. With a `code`, the first finding has it and lies at `ag` and `block`. */
static uint32_t check(const struct xfslens_fs *fs, const char *code, uint32_t ag, uint32_t block)
{
	struct xfslens_finding finding;
	struct xfslens_iter *iter;
	uint32_t verdict;

	OK(xfslens_check(fs, NULL, &verdict, &iter));
	if (code) {
		EXPECT_EQ(xfslens_next_findings(iter, &finding, 1), 1);
		EXPECT_STR(finding.code, code);
		EXPECT_STR(xfslens_severity_name(finding.severity),
			   verdict == XFSLENS_VERDICT_DAMAGED ? "damage" : "notice");
		EXPECT(finding.place.ag == ag && finding.place.block == block && !finding.paths[finding.path_count]);
	}
	xfslens_iter_free(iter);
	return verdict;
}

/* The rmap tree of AG 1 fails with `code`. The other AGs answer, and owners are derived instead. */
static void expect_lost_rmap(const struct xfslens_fs *fs, uint32_t root, int code)
{
	struct xfslens_range range = { XFSLENS_RANGE_BLOCKS, 1, 100, 1 };
	struct xfslens_mapping mappings[4];
	struct xfslens_iter *iter, *gaps;
	struct xfslens_error errors[2];
	struct table found = { 0 };

	OK(xfslens_tree(fs, XFSLENS_TREE_RMAP, &iter));
	FAILS(read_rest(iter, XFSLENS_TREE_RMAP, &found), code, "rmap tree");
	FAILS(xfslens_next_mappings(iter, mappings, 1), code, "rmap tree");
	expect_table(kept(found), without_ag(table_of("demo", "rmap"), 1));
	EXPECT_EQ(xfslens_iter_gap_count(iter), 1);
	OK(xfslens_iter_gaps(iter, &gaps));
	EXPECT_EQ(xfslens_next_errors(gaps, errors, COUNT(errors)), 1);
	EXPECT(errors->code == code && errors->place.ag == 1 && errors->place.block == root && !errors->place.ino);
	EXPECT_STR(errors->place.structure, "rmap tree");
	xfslens_iter_free(gaps);

	OK(xfslens_iter_overlapping(iter, 0, 0, 1));
	EXPECT_EQ(xfslens_next_mappings(iter, mappings, COUNT(mappings)), 1);
	OK(xfslens_next_mappings(iter, mappings, COUNT(mappings)));
	FAILS(xfslens_iter_overlapping(iter, 1, 0, 1), code, "rmap tree");
	FAILS(xfslens_next_mappings(iter, mappings, 1), code, "rmap tree");
	xfslens_iter_free(iter);

	OK(xfslens_owners(fs, &range, 1, NULL, &iter));
	EXPECT_EQ(xfslens_next_mappings(iter, mappings, COUNT(mappings)), 3);
	OK(xfslens_next_mappings(iter, mappings, COUNT(mappings)));
	EXPECT(answer_has_warning(iter, XFSLENS_WARNING_RMAP_DAMAGED));
	xfslens_iter_free(iter);
}

static void failing_reads(uint32_t root)
{
	struct device device;
	struct xfslens_reader reader = reader_of(&device, fixture("demo", "img"));
	struct xfslens_fs *fs;

	device.bad_start = AG_BYTES + root * BLOCK;
	device.bad_end = device.bad_start + BLOCK;
	device.bad_code = -ENOLINK;
	OK(xfslens_open_reader(&reader, NULL, &fs));
	expect_lost_rmap(fs, root, -ENOLINK);
	EXPECT_EQ(check(fs, "unreadable", 1, root), XFSLENS_VERDICT_INCOMPLETE);
	/* Failures are not remembered. */
	device.bad_end = 0;
	EXPECT_EQ(check(fs, NULL, 0, 0), XFSLENS_VERDICT_CLEAN);
	xfslens_close(fs);
}

static void bad_checksum(uint32_t root)
{
	const char *path = copy_of(fixture("demo", "img"), "bad-rmap");
	struct xfslens_rebuilt_fork fork;
	struct xfslens_iter *iter;
	struct xfslens_edit *edit;
	struct xfslens_fs *fs;

	overwrite(path, AG_BYTES + root * BLOCK + 100, "junk", 4);
	fs = open_path(path);
	expect_lost_rmap(fs, root, -EBADMSG);
	EXPECT_EQ(check(fs, "checksum", 1, root), XFSLENS_VERDICT_DAMAGED);
	EXPECT(xfslens_edit_new(fs, "edited", 0, NULL, &edit) < 0);

	OK(xfslens_rebuild(fs, "rebuilt", 0, NULL, &iter));
	OK(xfslens_next_rebuilt_forks(iter, &fork, 1));
	EXPECT(run("xfs_repair -nf bad-rmap >/dev/null 2>&1") != 0);
	OK(run("xfs_repair -nf rebuilt >/dev/null 2>&1"));
	xfslens_iter_free(iter);
	xfslens_close(fs);
}

static void lost_extent_map(void)
{
	const struct file *file = file_of("demo", "/backups/tuesday.img");
	const char *path = copy_of(fixture("demo", "img"), "bad-extents");
	struct xfslens_rebuilt_fork forks[2];
	struct xfslens_finding finding;
	struct xfslens_iter *iter;
	struct xfslens_fs *fs;
	uint32_t verdict;

	OK(run(format("xfs_db -x -c 'path %s' -c 'write -d u3.bmx[1].blockcount 0' %s >/dev/null", file->path, path)));
	fs = open_path(path);
	OK(xfslens_check(fs, NULL, &verdict, &iter));
	EXPECT_EQ(xfslens_next_findings(iter, &finding, 1), 1);
	EXPECT_STR(xfslens_verdict_name(verdict), "damaged");
	EXPECT(finding.place.ino == file->ino && finding.inode_count == 1 && finding.inodes[0] == file->ino);
	EXPECT(finding.expected && finding.found && strstr(finding.message, finding.found) && finding.path_count == 1);
	EXPECT_STR(finding.paths[0], file->path);
	xfslens_iter_free(iter);

	OK(xfslens_rebuild(fs, "rebuilt", XFSLENS_OUTPUT_REPLACE, NULL, &iter));
	EXPECT_EQ(xfslens_next_rebuilt_forks(iter, forks, COUNT(forks)), 1);
	EXPECT(forks->ino == file->ino && forks->fork == XFSLENS_FORK_DATA);
	OK(run("xfs_repair -nf rebuilt >/dev/null 2>&1"));
	xfslens_iter_free(iter);
	xfslens_close(fs);
}

static void lost_inode(void)
{
	const struct file *file = file_of("demo", "/backups/tuesday.img");
	const char *path = copy_of(fixture("demo", "img"), "bad-inode");
	struct xfslens_subject backups = { .path = "/backups" };
	struct xfslens_walk_entry entries[4];
	struct xfslens_recovered recovered;
	struct xfslens_usage_row row;
	struct xfslens_inode *inode;
	struct xfslens_iter *iter;
	struct xfslens_fs *fs;

	/* In AG 0, an inode's number is its place. */
	overwrite(path, file->ino * INODE_SIZE + 200, "junk", 4);
	fs = open_path(path);
	FAILS(xfslens_inode_open(fs, file->ino, &inode), -EBADMSG, format("inode %" PRIu64, file->ino));
	EXPECT_EQ(xfslens_last_error()->place.ino, file->ino);

	inode = resolve(fs, backups.path);
	OK(xfslens_inode_walk(inode, 1, &iter));
	EXPECT_EQ(xfslens_next_walk_entries(iter, entries, COUNT(entries)), 2);
	FAILS(xfslens_next_walk_entries(iter, entries, COUNT(entries)), -EBADMSG, "tuesday.img");
	xfslens_iter_free(iter);
	xfslens_inode_close(inode);
	OK(xfslens_usage(fs, &backups, 1, NULL, NULL, &iter, NULL));
	EXPECT_EQ(xfslens_next_usage_rows(iter, &row, 1), 1);
	FAILS(xfslens_next_usage_rows(iter, &row, 1), -EBADMSG, "inode");
	xfslens_iter_free(iter);

	OK(xfslens_derive_extents(fs, file->ino, XFSLENS_FORK_DATA, NULL, &iter));
	expect_rest(iter, TREE_FORK, extents_of("demo", file->ino, XFSLENS_FORK_DATA));
	xfslens_iter_free(iter);
	OK(xfslens_recover(fs, file->ino, XFSLENS_FORK_DATA, "recovered", 0, NULL, &iter));
	EXPECT_EQ(xfslens_next_recovered(iter, &recovered, 1), 1);
	EXPECT(recovered.size == file->size && recovered.copied == file->size && !recovered.unreadable &&
	       !recovered.flags);
	OK(xfslens_next_recovered(iter, &recovered, 1));
	EXPECT(answer_has_warning(iter, XFSLENS_WARNING_UNKNOWN_SIZE));
	expect_sha256("recovered", file->sha256);
	xfslens_iter_free(iter);
	FAILS(xfslens_recover(fs, file->ino, XFSLENS_FORK_DATA, "recovered", 0, NULL, &iter), -EEXIST, "recovered");
	xfslens_close(fs);
}

static void conflicting_evidence(void)
{
	const char *path = copy_of(fixture("demo", "img"), "bad-flag");
	struct xfslens_iter *iter;
	struct xfslens_fs *fs;

	OK(run(format("xfs_db -x -c 'path /copies/photo.raw' -c 'write -d u3.bmx[0].extentflag 1' %s >/dev/null", path)));
	fs = open_path(path);
	OK(xfslens_rebuild(fs, "rebuilt", XFSLENS_OUTPUT_REPLACE, NULL, &iter));
	EXPECT(answer_has_warning(iter, XFSLENS_WARNING_CONFLICT));
	xfslens_iter_free(iter);
	xfslens_close(fs);
}

static void lost_directory(void)
{
	const char *path = copy_of(fixture("demo", "img"), "bad-directory");
	uint64_t ino = file_of("demo", "/backups")->ino;
	struct xfslens_lost_directory lost[2];
	struct xfslens_iter *iter;
	struct xfslens_fs *fs;

	OK(run(format("xfs_db -x -c 'path /backups' -c 'write -d core.magic 0' %s >/dev/null 2>&1", path)));
	fs = open_path(path);
	OK(xfslens_lost_names(fs, &ino, 1, NULL, &iter));
	EXPECT_EQ(xfslens_next_lost_directories(iter, lost, COUNT(lost)), 1);
	/* Monday, Tuesday and Wednesday. */
	EXPECT(lost->ino == ino && lost->names == 3 && lost->flags == XFSLENS_LOST_EXACT);
	xfslens_iter_free(iter);
	xfslens_close(fs);
}

static void dirty_log(void)
{
	struct xfslens_fs *fs = open_on_disk(fixture("crashed", "img"));
	struct table derived = { 0 };
	struct xfslens_iter *iter;
	uint32_t verdict;

	EXPECT_EQ(check(fs, NULL, 0, 0), XFSLENS_VERDICT_PROVISIONAL);
	FAILS(xfslens_check(fs, &cancelling, &verdict, &iter), -ECANCELED, "cancelled");
	for (uint32_t ag = 0; ag < truth_of("crashed").ag_count; ag++) {
		OK(xfslens_derive_refcounts(fs, ag, NULL, &iter));
		OK(read_rest(iter, XFSLENS_TREE_REFCOUNT, &derived));
		xfslens_iter_free(iter);
	}
	expect_table(kept(derived), table_of("crashed", "refcount"));
	xfslens_close(fs);
}

void test_damage(void)
{
	uint32_t root = (uint32_t)xfs_db_field(fixture("demo", "img"), "agf 1", "rmaproot");

	failing_reads(root);
	bad_checksum(root);
	lost_extent_map();
	lost_inode();
	conflicting_evidence();
	lost_directory();
	dirty_log();
}
