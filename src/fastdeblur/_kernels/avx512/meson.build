# One folder an instruction set, because the modules of all sets share their file names.
foreach name, source : translated
  if name not in wide
    continue
  endif
  py.extension_module(
    name, source,
    c_args: portable + flags,
    dependencies: [openmp, libm],
    include_directories: kernel_headers,
    install: true,
    subdir: 'fastdeblur/_kernels' / set_name,
  )
endforeach
py.install_sources('__init__.py', subdir: 'fastdeblur/_kernels' / set_name)
