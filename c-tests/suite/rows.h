/* The library's records as rows, to compare with the recorded ones. */
#ifndef ROWS_H
#define ROWS_H

#include "truth.h"

/* Beside the XFSLENS_TREE_ constants. */
#define TREE_FORK 0

struct row row_of_free_extent(struct xfslens_free_extent record);
struct row row_of_inode_chunk(struct xfslens_inode_chunk record);
struct row row_of_mapping(struct xfslens_mapping record);
struct row row_of_refcount(struct xfslens_refcount record);
struct row row_of_extent(struct xfslens_extent record);

/* Adds one batch of records like those of `tree` to `table`. Returns what the library did. */
int read_batch(struct xfslens_iter *iter, uint32_t tree, size_t capacity, struct table *table);
/* Reads to the end, in batches of varying size. Returns what the library did last. */
int read_rest(struct xfslens_iter *iter, uint32_t tree, struct table *table);
/* The rest of `iter` is `expected`, and whole. */
void expect_rest(struct xfslens_iter *iter, uint32_t tree, struct table expected);

#endif
