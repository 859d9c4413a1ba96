// The header from C++: cplusplus FIXTURES
#undef NDEBUG
#include <xfslens.h>

#include <array>
#include <cassert>
#include <memory>
#include <string>

int main(int argc, char **argv)
{
	assert(argc == 2);
	xfslens_fs *opened;
	assert(xfslens_open((std::string(argv[1]) + "/demo.img").c_str(), nullptr, &opened) == 0);
	std::unique_ptr<xfslens_fs, decltype(&xfslens_close)> fs(opened, xfslens_close);

	int reports = 0;
	xfslens_monitor monitor{};
	monitor.size = sizeof(monitor);
	monitor.context = &reports;
	monitor.progress = [](void *context, const xfslens_progress *) { return ++*static_cast<int *>(context), 0; };

	// All three backups hold this block.
	const xfslens_range block{XFSLENS_RANGE_BLOCKS, 1, 100, 1};
	xfslens_iter *made;
	assert(xfslens_owners(fs.get(), &block, 1, &monitor, &made) == 0);
	std::unique_ptr<xfslens_iter, decltype(&xfslens_iter_free)> owners(made, xfslens_iter_free);
	std::array<xfslens_mapping, 8> mappings;
	assert(xfslens_next_mappings(owners.get(), mappings.data(), mappings.size()) == 3);
	assert(reports > 0);
}
