# Each module is translated to C once, and compiled for every instruction set up to the widest that it gains from.
modules = {
  'amg_cycle': 'baseline',
  'amg_setup': 'baseline',
  'blind': 'avx512',
  'conversion': 'avx2',
  'copying': 'baseline',
  'curvature_stencils': 'avx2',
  'curvature_sweeps': 'avx2',
  'denoising': 'avx512',
  'edge_weights': 'avx2',
  'fas_transfers': 'avx2',
  'filtering': 'avx2',
  'five_point': 'avx2',
  'fourier': 'avx512',
  'intensity': 'avx2',
  'jpeg_scans': 'avx2',
  'png_filters': 'avx2',
  'pointwise': 'avx512',
  'processor': 'baseline',
  'quantisation': 'avx2',
  'screening': 'avx2',
  'shrinkage': 'avx512',
  'sliding_dct': 'avx2',
  'spectral': 'avx512',
  'square_root': 'avx512',
  'vectors': 'avx2',
  'whittle': 'avx2',
  'windows': 'avx2',
}

cc = meson.get_compiler('c')
if cc.get_id() == 'msvc'
  error('The kernels use the vector extensions of GCC and Clang. On Windows, set CC=clang-cl.')
endif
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

# A build for this machine leaves out the sets that it cannot run, and spends little time on those that it will not.
fastest = ''
if get_option('kernels') == 'local' and not meson.is_cross_build() and sets.has_key('avx2')
  probe = cc.run(
    '#include <stdio.h>\n#include "processor.h"\nint main(void) { printf("%d", fd_has_avx2() + fd_has_avx512()); }',
    include_directories: include_directories('.'),
    dependencies: cc.find_library('dl', required: false),
  )
  if probe.compiled() and probe.returncode() == 0 and probe.stdout() != '0'
    fastest = probe.stdout() == '1' ? 'avx2' : 'avx512'
  endif
endif

directives = [
  '-3',
  '-X', 'boundscheck=' + get_option('boundscheck').to_string('True', 'False'),
  '-X', 'wraparound=False,cdivision=True,initializedcheck=False,auto_pickle=False',
  '--shared=fastdeblur._kernels._memoryview',
]
declarations = files('common.pxd', 'csr.pxd', 'denormals.pxd', 'faces.pxd', 'plans.pxd', 'pool.pxd')

# Cython's memoryview support, built once instead of into every module.
py.extension_module(
  '_memoryview',
  custom_target(
    output: '_memoryview.c',
    command: [py, '-m', 'cython', '-3', '--generate-shared=@OUTPUT@'],
  ),
  override_options: ['optimization=1'],
  install: true,
  subdir: 'fastdeblur/_kernels',
)

inputs = ['pool.pyx']
outputs = ['pool.c']
foreach name : modules.keys()
  inputs += name + '.pyx'
  outputs += name + '.c'
endforeach
translated = custom_target(
  input: inputs,
  output: outputs,
  depend_files: declarations,
  command: [py, files('translate.py'), '@OUTDIR@', directives, '@INPUT@'],
)

# The one pool of threads, which the modules of every instruction set share.
threaded = not get_option('openmp').disabled()
py.extension_module(
  'pool',
  [translated[0], 'thread_pool.c'],
  c_args: threaded ? [] : ['-DFD_SINGLE_THREADED'],
  dependencies: threaded and host_machine.system() != 'windows' ? [dependency('threads'), libm] : [],
  include_directories: include_directories('.'),
  install: true,
  subdir: 'fastdeblur/_kernels',
)

kernels = {'baseline': [], 'avx2': [], 'avx512': []}
index = 1
foreach name : modules.keys()
  widest = modules[name]
  source = translated[index]
  index += 1
  foreach set_name, flags : sets
    if set_name == 'avx512' and fastest == 'avx2'
      break
    endif
    unused = fastest != '' and set_name not in [widest, fastest]
    # The denoiser's loops are written on vectors already. At level 3 they gain little and take twice as long to build.
    level = name == 'denoising' ? ['optimization=2'] : []
    kernels += {set_name: kernels[set_name] + [[name, source, {
      'c_args': portable + flags,
      'dependencies': libm,
      'include_directories': include_directories('.'),
      'override_options': unused ? ['optimization=1'] : level,
      'install': true,
    }]]}
    if set_name == widest
      break
    endif
  endforeach
  py.install_sources(name + '.pyi', subdir: 'fastdeblur/_kernels')
endforeach
py.install_sources('__init__.py', subdir: 'fastdeblur/_kernels')

# One folder an instruction set, because the modules of all sets share their file names.
foreach set_name : kernels.keys()
  subdir(set_name)
endforeach
