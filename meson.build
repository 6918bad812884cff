project(
  'hgmatch', 'c',
  license: 'BSD-3-Clause',
  meson_version: '>=1.1',
  # The C is Cython's, and looking for warnings in it takes time.
  default_options: ['buildtype=release', 'c_std=c11', 'warning_level=0'],
)

py = import('python').find_installation(pure: false)

install_subdir(
  'hgmatch',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: ['_core', '__pycache__'],
)

subdir('hgmatch/_core')
