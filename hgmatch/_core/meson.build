# The kernels of each folder. A kernel's name is unique across the folders.
kernels = {
  '.': [
    'plain_table',
  ],
  'spatial': [
    'frame', 'geometry', 'point_grid', 'point_tree',
  ],
  'linalg': [
    'kriging', 'local_maps', 'regression', 'similarity', 'small_matrices',
  ],
  'groupwise': [
    'closest_points', 'moments',
  ],
  'candidates': [
    'byte_search', 'descriptors', 'pair_odds',
  ],
  'tensor': [
    'assembly', 'candidate_triangles', 'feature_tree', 'kept_lengths', 'products', 'sides', 'slants', 'triangles',
  ],
  'solvers': [
    'assignment', 'balance', 'graph_terms', 'greedy', 'local_search', 'pooling', 'qppg', 'relaxation', 'terms',
  ],
  'proposals': [
    'neighbourhoods', 'poses', 'screen', 'seeds',
  ],
  'refine': [
    'alignment', 'front', 'local_motion', 'propagation', 'residuals', 'rules',
  ],
  'inference': [
    'association', 'hypothesis', 'marginals', 'pattern', 'ranking',
  ],
  'tracking': [
    'link_graph', 'link_search', 'link_sums',
  ],
}

checked = get_option('boundscheck') ? 'True' : 'False'
directives = [
  '-3',
  '--shared=hgmatch._core._runtime',
  '-Xboundscheck=' + checked,
  '-Xinitializedcheck=' + checked,
  '-Xwraparound=False',
  '-Xcdivision=True',
  '-Xbinding=False',
  '-Xauto_pickle=False',
]

cc = meson.get_compiler('c')
# Neither flag changes a result; both let the compiler vectorise loops with a square root or a comparison.
c_args = cc.get_supported_arguments('-fno-math-errno', '-fno-trapping-math')
dependencies = [
  dependency('openmp', language: 'c', required: get_option('openmp')),
  cc.find_library('m', required: false),
]

cython = meson.get_compiler('cython').cmd_array()

# One copy of Cython's memoryview runtime serves all kernels; it would be most of each one's compile time.
runtime = custom_target(output: '_runtime.c', command: [cython, '-3', '--generate-shared=@OUTPUT@'])
py.extension_module('_runtime', runtime, override_options: ['optimization=1'], install: true, subdir: 'hgmatch/_core')

foreach folder, names : kernels
  destination = 'hgmatch/_core' / folder
  py.install_sources(folder / '__init__.py', subdir: destination)
  foreach name : names
    translated = custom_target(
      input: folder / name + '.pyx',
      output: name + '.c',
      depfile: name + '.c.dep',
      command: [cython, directives, '--depfile', '-o', '@OUTPUT@', '@INPUT@'],
    )
    py.install_sources(folder / name + '.pyi', subdir: destination)
    py.extension_module(
      name, translated,
      c_args: c_args,
      dependencies: dependencies,
      include_directories: folder,
      install: true,
      subdir: destination,
    )
  endforeach
endforeach
