/* Loads the library at run time, and unloads it under a thread that holds a last error: dlopen FIXTURES LIBRARY */
#undef NDEBUG
#include <assert.h>
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <xfslens.h>

#define LOAD(name) \
	__typeof__(xfslens_##name) *name; \
	*(void **)&name = dlvsym(library, "xfslens_" #name, "XFSLENS_1.0"); \
	assert(name)

static void *use(void *arguments)
{
	char **argv = arguments, path[4096];
	void *library = dlopen(argv[2], RTLD_NOW | RTLD_LOCAL);
	struct xfslens_info info;
	struct xfslens_fs *fs;

	assert(library);
	LOAD(open);
	LOAD(get_info);
	LOAD(close);
	LOAD(last_error);
	snprintf(path, sizeof(path), "%s/demo.img", argv[1]);
	assert(open(path, NULL, &fs) == 0 && get_info(fs, &info) == 0 && !strcmp(info.label, "demo"));
	close(fs);
	assert(open("/no/such/image", NULL, &fs) == -ENOENT && strstr(last_error()->message, "/no/such/image"));
	assert(dlclose(library) == 0);
	return NULL;
}

int main(int argc, char **argv)
{
	pthread_t thread;

	assert(argc == 3);
	for (int round = 0; round < 2; round++)
		assert(pthread_create(&thread, NULL, use, argv) == 0 && pthread_join(thread, NULL) == 0);
	return 0;
}
