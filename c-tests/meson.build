fixtures = meson.current_build_dir() / 'fixtures'
run_test = find_program('run-test')

program = {
  'include_directories': include_directories('../include'),
  'c_args': '-D_GNU_SOURCE',
  'override_options': ['werror=true'],
}
shared = declare_dependency(link_with: shared_lib, link_args: '-pthread')
static = declare_dependency(link_with: static_lib, link_args: system_libs)

# For each test: its suite, its name, the tools that it needs, and its command.
tests = []

parts = [
  'opening', 'disks', 'trees', 'batches', 'owners', 'files', 'sharing', 'space', 'damage', 'edits',
  'changes', 'misuse', 'lifetimes', 'threads',
]
sources = []
foreach name : parts + ['expect', 'main', 'rows', 'support', 'truth']
  sources += 'suite' / name + '.c'
endforeach
objects = static_library('suite', sources, kwargs: program).extract_all_objects(recursive: false)
suites = {
  'shared': executable('suite-shared', objects: objects, dependencies: shared),
  'static': executable('suite-static', objects: objects, dependencies: static),
}
foreach linking, suite : suites
  foreach name : parts
    tests += [[linking, name, [], [suite, fixtures, name]]]
  endforeach
endforeach

# AddressSanitizer, which `cargo test` uses, sees only the C side. valgrind sees the library's accesses too.
valgrind = ['valgrind', '-q', '--error-exitcode=1', '--leak-check=full', '--show-possibly-lost=no',
            '--errors-for-leak-kinds=definite,indirect', '--suppressions=' + meson.current_source_dir() / 'valgrind.supp']
foreach name : ['misuse', 'lifetimes', 'sharing', 'edits']
  tests += [['valgrind', name, ['valgrind'], [valgrind, suites['shared'], fixtures, name]]]
endforeach

dlopen = executable('dlopen', 'dlopen.c', link_args: system_libs, kwargs: program)
tests += [['programs', 'dlopen', [], [dlopen, fixtures, shared_lib]]]

allocations = executable(
  'allocations', 'allocations.c', dependencies: static, kwargs: program,
  link_args: '-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=posix_memalign',
)
tests += [['programs', 'allocations', [], [allocations, fixtures]]]

if add_languages('cpp', required: false, native: false)
  cplusplus = executable('cplusplus', 'cplusplus.cc', dependencies: shared, kwargs: program)
  tests += [['programs', 'cplusplus', [], [cplusplus, fixtures]]]
else
  tests += [['programs', 'cplusplus', ['a C++ compiler at setup'], []]]
endif

if cc.has_header('xfs/xfs.h', args: '-D_GNU_SOURCE')
  beside = executable('beside_xfsprogs', 'beside_xfsprogs.c', dependencies: shared, kwargs: program)
  tests += [['programs', 'beside_xfsprogs', [], [beside, fixtures]]]
else
  tests += [['programs', 'beside_xfsprogs', ['<xfs/xfs.h> at setup'], []]]
endif

frozen = executable('release-1.0', 'frozen/release-1.0.c', dependencies: shared, kwargs: program)
frozen_1_1 = executable('release-1.1', 'frozen/release-1.1.c', dependencies: shared, kwargs: program)
tests += [
  ['release', 'frozen', [], [frozen, fixtures / 'demo.img']],
  ['release', 'frozen-1.1', [], [frozen_1_1, meson.project_source_root() / 'testdata']],
  ['release', 'abi', ['abidiff'], ['python3', '-B', files('abi_test.py'), shared_lib]],
  ['release', 'installed', ['pkg-config', 'xfs_db', 'groff'],
   [files('installed'), meson.project_build_root(), fixtures]],
]

env = environment({'PYTHONPATH': tools, 'CC': ' '.join(cc.cmd_array())})
env.set('with_command', get_option('command').to_string())
foreach directory : ['bindir', 'datadir', 'includedir', 'libdir', 'mandir']
  env.set(directory, get_option('prefix') / get_option(directory))
endforeach

foreach each : tests
  test(each[1], run_test, suite: each[0], args: [fixtures, each[2], '--', each[3]], env: env, depends: built,
       timeout: 600)
endforeach
