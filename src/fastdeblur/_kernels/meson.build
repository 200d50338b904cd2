# Each module is translated to C once and compiled once for every instruction set.
modules = [
  'amg_cycle',
  'amg_setup',
  'boxes',
  'ccfd',
  'denoising',
  'edges',
  'filtering',
  'five_point',
  'intensity',
  'machine',
  'margins',
  'packed',
  'pointwise',
  'screening',
  'shrinkage',
  'spectral',
  'staggered',
  'variation',
  'vectors',
]

# The modules that gain from AVX-512. With that set, the others come from AVX2.
wide = ['denoising', 'intensity', 'margins', 'packed', 'pointwise', 'shrinkage', 'spectral', 'variation']

cc = meson.get_compiler('c')
if cc.get_id() == 'msvc'
  error('The kernels use the vector extensions of GCC and Clang. On Windows, set CC=clang-cl.')
endif
cython = meson.get_compiler('cython').cmd_array()
openmp = dependency('openmp', language: 'c', required: get_option('openmp'))
libm = cc.find_library('m', required: false)

# Without the first two flags GCC vectorises no square root and no comparison. The third allows fused multiply-adds.
portable = cc.get_supported_arguments('-fno-math-errno', '-fno-trapping-math', '-ffp-contract=fast')
sets = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  sets += {'avx2': cc.get_argument_syntax() == 'msvc' ? ['/arch:AVX2'] : ['-mavx2', '-mfma']}
  if cc.get_argument_syntax() == 'gcc'
    sets += {'avx512': ['-mavx512f', '-mavx512vl', '-mavx512dq', '-mavx512bw', '-mfma', '-mprefer-vector-width=512']}
  endif
endif

directives = [
  '-3',
  '-X', 'boundscheck=' + get_option('boundscheck').to_string('True', 'False'),
  '-X', 'wraparound=False,cdivision=True,initializedcheck=False,auto_pickle=False',
  '--shared=fastdeblur._kernels._memoryview',
]
declarations = files('common.pxd', 'csr.pxd', 'denormals.pxd', 'faces.pxd', 'spectrum.pxd')

# Cython's memoryview support, built once instead of into every module.
py.extension_module(
  '_memoryview',
  custom_target(
    output: '_memoryview.c',
    command: [cython, '-3', '--generate-shared=@OUTPUT@'],
  ),
  install: true,
  subdir: 'fastdeblur/_kernels',
)

translated = {}
foreach name : modules
  translated += {name: custom_target(
    input: name + '.pyx',
    output: name + '.c',
    depend_files: declarations,
    command: [cython, directives, '@INPUT@', '-o', '@OUTPUT@'],
  )}
  py.install_sources(name + '.pyi', subdir: 'fastdeblur/_kernels')
endforeach
py.install_sources('__init__.py', subdir: 'fastdeblur/_kernels')

kernel_headers = include_directories('.')
foreach set_name, flags : sets
  subdir(set_name)
endforeach
