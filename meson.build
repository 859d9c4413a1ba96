# cargo compiles. meson makes a system library of the result, and installs it with the command.
project(
  'xfslens', 'c',
  version: '1.1.0',
  license: 'MIT OR Apache-2.0',
  meson_version: '>= 1.0',
  default_options: ['buildtype=release', 'c_std=c11', 'cpp_std=c++11', 'warning_level=3'],
)

cc = meson.get_compiler('c')
python = find_program('python3')
header = files('include/xfslens.h')
version_script = files('xfs-capi/xfslens.map')
tools = meson.project_source_root() / 'xfs-capi/tools'

target_dir = get_option('cargo_target_dir')
if target_dir == ''
  target_dir = run_command('sh', '-c', 'printf %s "$CARGO_TARGET_DIR"', check: true).stdout()
endif
# A relative path starts at the sources.
target_dir = target_dir == '' ? meson.project_build_root() / 'cargo' : meson.project_source_root() / target_dir
cargo_build = [
  find_program(tools / 'cargo-build'), find_program('cargo'), target_dir,
  get_option('buildtype') == 'debug' ? 'debug' : 'release', '@OUTPUT@', '@DEPFILE@',
]
manifests = files(
  'Cargo.lock', 'Cargo.toml', 'xfs-capi/Cargo.toml', 'xfs-cli/Cargo.toml', 'xfs-core/Cargo.toml', 'xfs-volumes/Cargo.toml',
  'xfs-live/Cargo.toml',
)
features = get_option('volumes') ? [] : ['--no-default-features']

# Asking for the static library alone lets cargo optimise across crates.
static_lib = custom_target(
  output: 'libxfslens.a',
  command: [cargo_build, 'rustc', '--package', 'xfs-capi', '--lib', '--crate-type', 'staticlib', features],
  depfile: 'libxfslens.d',
  depend_files: manifests,
  console: true,
  install: true,
  install_dir: get_option('libdir'),
)

# What Rust's standard library needs. Newer C libraries have them built in.
system_libs = ['-lpthread', '-ldl', '-lm', '-lrt', '-lutil']

shared_lib = shared_library(
  'xfslens',
  link_whole: static_lib,
  link_language: 'c',
  link_args: [
    '-Wl,--version-script=' + meson.project_source_root() / 'xfs-capi/xfslens.map',
    '-Wl,--gc-sections',
    # Threads keep their last error until they end, which may be after dlclose().
    '-Wl,-z,nodelete',
    system_libs,
  ],
  link_depends: version_script,
  version: meson.project_version(),
  soversion: 1,
  install: true,
)

install_headers(header)

import('pkgconfig').generate(
  name: 'xfslens',
  description: 'Reads XFS without mounting it: owners of blocks, shared space, consistency',
  libraries: ['-L${libdir}', '-lxfslens'],
  libraries_private: system_libs,
)

manual = custom_target(
  output: 'xfslens.3',
  command: [python, '-B', files(tools / 'manual.py'), header, meson.project_version()],
  depend_files: files(tools / 'header.py'),
  capture: true,
  install: true,
  install_dir: get_option('mandir') / 'man3',
)

built = [static_lib, shared_lib, manual]

if get_option('command')
  # Only the last link differs, so what cargo has compiled of the dependencies serves either way.
  how = get_option('static_command') ? ['rustc', '--package', 'xfs-cli', '--', '-Ctarget-feature=+crt-static'] : [
    'build', '--package', 'xfs-cli',
  ]
  command = custom_target(
    output: 'xfslens',
    command: [cargo_build, how],
    depfile: 'xfslens.d',
    depend_files: manifests,
    console: true,
    install: true,
    install_dir: get_option('bindir'),
  )
  built += command
  # Only the command knows its verbs, so the pages cannot be listed here.
  meson.add_install_script(tools / 'install-command-docs', command, get_option('mandir'), get_option('datadir'))
endif

if get_option('tests')
  subdir('c-tests')
endif
