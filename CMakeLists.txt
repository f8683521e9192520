cmake_minimum_required(VERSION 3.15...3.31)
project(lambdaci LANGUAGES CXX)

# Needs no Psi4 to build: its Psi4 symbols stay undefined until Psi4 loads it.
add_library(lambdaci MODULE plugin/options.cc)
target_compile_features(lambdaci PRIVATE cxx_std_11)

# Psi4 derives the name of a plugin's entry point from the stem of its file.
set_target_properties(lambdaci PROPERTIES PREFIX "" SUFFIX ".so" CXX_VISIBILITY_PRESET default)

if(APPLE)
  target_link_options(lambdaci PRIVATE "LINKER:-undefined,dynamic_lookup")
endif()

install(TARGETS lambdaci LIBRARY DESTINATION lambdaci/_native)
