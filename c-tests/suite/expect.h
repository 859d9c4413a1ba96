/* Assertions. A test ends at the first that fails. */
#ifndef EXPECT_H
#define EXPECT_H

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <xfslens.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

#define EXPECT(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, "%s", #condition))
#define EXPECT_EQ(found, expected) expect_eq(__FILE__, __LINE__, #found, (int64_t)(found), (int64_t)(expected))
#define EXPECT_STR(found, expected) expect_str(__FILE__, __LINE__, #found, found, expected)
/* A call that returns 0. */
#define OK(call) EXPECT_EQ(call, 0)
/* A call that fails with `code`, and whose message holds `words`. */
#define FAILS(call, code, words) expect_failure(__FILE__, __LINE__, #call, call, code, words)

_Noreturn void fail(const char *file, int line, const char *format, ...) __attribute__((format(printf, 3, 4)));
void expect_eq(const char *file, int line, const char *what, int64_t found, int64_t expected);
void expect_str(const char *file, int line, const char *what, const char *found, const char *expected);
void expect_failure(const char *file, int line, const char *what, int64_t result, int code, const char *words);

#endif
