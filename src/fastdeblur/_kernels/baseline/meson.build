foreach kernel : kernels[set_name]
  py.extension_module(kernel[0], kernel[1], kwargs: kernel[2], subdir: 'fastdeblur/_kernels' / set_name)
endforeach
py.install_sources('__init__.py', subdir: 'fastdeblur/_kernels' / set_name)
