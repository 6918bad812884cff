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
    'beam', 'closest_points', 'moments',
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

declarations = files(
  'candidates/pair_odds.pxd', 'common.pxd', 'inference/association.pxd', 'inference/beliefs.pxd',
  'inference/hypothesis.pxd', 'inference/ranking.pxd',
  'linalg/regression.pxd', 'linalg/similarity.pxd', 'linalg/small_matrices.pxd',
  'proposals/screen.pxd', 'proposals/verification.pxd', 'refine/alignment.pxd', 'refine/rules.pxd',
  'solvers/terms.pxd', 'spatial/geometry.pxd', 'spatial/nearest_list.pxd', 'spatial/point_grid.pxd',
  'spatial/point_tree.pxd', 'spatial/selection.pxd', 'tensor/feature_items.pxd', 'tensor/products.pxd',
  'tracking/factors.pxd', 'tracking/link_graph.pxd', 'groupwise/scales.pxd', 'vector.pxd',
)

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
  '-Xemit_code_comments=False',
  '-Xoptimize.unpack_method_calls=False',
]

cc = meson.get_compiler('c')
# Neither flag changes a result; both let the compiler vectorise loops with a square root or a comparison.
c_args = cc.get_supported_arguments('-fno-math-errno', '-fno-trapping-math')
# Much of the compiler's time goes into Cython's glue to Python. These leave out its shortcuts, which no kernel needs.
c_args += [
  '-DCYTHON_CLINE_IN_TRACEBACK=0',
  '-DCYTHON_COMPRESS_STRINGS=0',
  '-DCYTHON_FAST_THREAD_STATE=0',
  '-DCYTHON_USE_PYLIST_INTERNALS=0',
  '-DCYTHON_USE_PYLONG_INTERNALS=0',
  '-DCYTHON_USE_UNICODE_INTERNALS=0',
]
# And this leaves the glue unoptimised: see tools/translate.py.
if cc.get_id() == 'gcc'
  c_args += '-DCYTHON_SMALL_CODE=__attribute__((optimize("O0")))'
elif cc.get_id() == 'clang'
  c_args += '-DCYTHON_SMALL_CODE=__attribute__((optnone))'
endif
# -O3 would take longer to compile. The loops that gain from it ask for it by themselves: see vector.h and matrix.h.
optimization = get_option('optimization') == '3' ? '2' : get_option('optimization')
dependencies = [
  dependency('openmp', language: 'c', required: get_option('openmp')),
  cc.find_library('m', required: false),
]

cython = [py, files('../../tools/translate.py')]

# One copy of Cython's memoryview runtime serves all kernels; it would be most of each one's compile time.
runtime = custom_target(output: '_runtime.c', command: [cython, '-3', '--generate-shared=@OUTPUT@'])
py.extension_module(
  '_runtime', runtime,
  c_args: c_args,
  override_options: ['optimization=1'],
  install: true,
  subdir: 'hgmatch/_core',
)

# Starting Cython takes longer than translating a file, so each run takes several folders, and two keep two cores busy.
runs = [
  ['.', 'spatial', 'linalg', 'candidates', 'tensor', 'inference', 'groupwise'],
  ['solvers', 'proposals', 'refine', 'tracking'],
]
foreach folders : runs
  inputs = []
  outputs = []
  foreach folder : folders
    foreach name : kernels[folder]
      inputs += folder / name + '.pyx'
      outputs += name + '.c'
    endforeach
  endforeach
  translated = custom_target(
    input: inputs,
    output: outputs,
    depend_files: declarations,
    command: [cython, directives, '--force', '-o', '@OUTDIR@', '@INPUT@'],
  )

  # The library is never linked. It lets these kernels share one precompiled header.
  compiled = static_library(
    folders[-1], translated,
    c_args: c_args,
    c_pch: '../../tools/precompiled.h',
    dependencies: [py.dependency(), dependencies],
    include_directories: folders,
    gnu_symbol_visibility: 'hidden',
    override_options: ['optimization=' + optimization],
    build_by_default: false,
  )

  number = 0
  foreach folder : folders
    destination = 'hgmatch/_core' / folder
    py.install_sources(folder / '__init__.py', subdir: destination)
    foreach name : kernels[folder]
      py.install_sources(folder / name + '.pyi', subdir: destination)
      py.extension_module(
        name,
        objects: compiled.extract_objects(translated[number]),
        dependencies: dependencies,
        install: true,
        subdir: destination,
      )
      number += 1
    endforeach
  endforeach
endforeach
