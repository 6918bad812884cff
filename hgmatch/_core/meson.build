kernels = [
  'alignment',
  'assembly',
  'assignment',
  'association',
  'balance',
  'byte_search',
  'candidate_triangles',
  'descriptors',
  'feature_tree',
  'frame',
  'front',
  'geometry',
  'greedy',
  'growing',
  'hypothesis',
  'kept_lengths',
  'kriging',
  'local_maps',
  'local_motion',
  'marginals',
  'pair_odds',
  'pattern',
  'plain_table',
  'point_grid',
  'point_tree',
  'pooling',
  'poses',
  'probes',
  'products',
  'qppg',
  'ranking',
  'regression',
  'residuals',
  'rules',
  'screen',
  'seeds',
  'sides',
  'similarity',
  'slants',
  'small_matrices',
  'triangles',
]
declarations = [
  'alignment.pxd',
  'association.pxd',
  'common.pxd',
  'feature_items.pxd',
  'geometry.pxd',
  'hypothesis.pxd',
  'nearest_list.pxd',
  'pair_odds.pxd',
  'point_grid.pxd',
  'point_tree.pxd',
  'products.pxd',
  'ranking.pxd',
  'regression.pxd',
  'rules.pxd',
  'screen.pxd',
  'selection.pxd',
  'similarity.pxd',
  'small_matrices.pxd',
  'vector.pxd',
]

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

# And one run of Cython translates them all, since starting it takes most of the time for a file.
inputs = []
outputs = []
foreach name : kernels
  inputs += name + '.pyx'
  outputs += name + '.c'
endforeach
translated = custom_target(
  input: inputs,
  output: outputs,
  depend_files: declarations,
  command: [cython, directives, '--force', '-o', '@OUTDIR@', '@INPUT@'],
)

py.install_sources('__init__.py', subdir: 'hgmatch/_core')
number = 0
foreach name : kernels
  py.install_sources(name + '.pyi', subdir: 'hgmatch/_core')
  py.extension_module(
    name, translated[number],
    c_args: c_args,
    dependencies: dependencies,
    install: true,
    subdir: 'hgmatch/_core',
  )
  number += 1
endforeach
