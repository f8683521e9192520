cmake_minimum_required(VERSION 3.15...3.31)
project(lambdaci LANGUAGES CXX)

# Needs no Psi4 to build: it looks up its Psi4 symbols when it is loaded.
add_library(lambdaci MODULE plugin/options.cc)
target_compile_features(lambdaci PRIVATE cxx_std_11)
target_link_libraries(lambdaci PRIVATE ${CMAKE_DL_LIBS})

# Psi4 derives the name of a plugin's entry point from the stem of its file.
set_target_properties(lambdaci PROPERTIES PREFIX "" SUFFIX ".so" CXX_VISIBILITY_PRESET default)

install(TARGETS lambdaci LIBRARY DESTINATION lambdaci/_native)
