#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "side.h"

void die(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	fputs("lookups: ", stderr);
	vfprintf(stderr, format, args);
	fputc('\n', stderr);
	va_end(args);
	exit(1);
}

void *zeroed(size_t count, size_t size)
{
	void *memory = calloc(count ? count : 1, size);

	if (!memory)
		die("out of memory");
	return memory;
}

void keep(struct record *place, uint64_t owner, uint64_t offset, uint32_t ag, uint32_t start, uint32_t len,
	  uint32_t flags)
{
	*place = (struct record){ owner, offset, ag, start, len, flags };
}
