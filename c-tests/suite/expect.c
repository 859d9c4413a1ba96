#include "expect.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

void fail(const char *file, int line, const char *format, ...)
{
	va_list arguments;

	fprintf(stderr, "%s:%d: ", file, line);
	va_start(arguments, format);
	vfprintf(stderr, format, arguments);
	va_end(arguments);
	fprintf(stderr, "\nlast error: %s\n", xfslens_last_error()->message);
	/* Not exit(), after which a sanitizer would bury the message under leaks. */
	_Exit(1);
}

void expect_eq(const char *file, int line, const char *what, int64_t found, int64_t expected)
{
	if (found != expected)
		fail(file, line, "%s is %" PRId64 ", not %" PRId64, what, found, expected);
}

void expect_str(const char *file, int line, const char *what, const char *found, const char *expected)
{
	if (!found || strcmp(found, expected))
		fail(file, line, "%s is \"%s\", not \"%s\"", what, found ? found : "(null)", expected);
}

void expect_failure(const char *file, int line, const char *what, int64_t result, int code, const char *words)
{
	expect_eq(file, line, what, result, code);
	expect_eq(file, line, "the last error's code", xfslens_last_error()->code, code);
	if (!strstr(xfslens_last_error()->message, words))
		fail(file, line, "%s does not mention \"%s\"", what, words);
}
