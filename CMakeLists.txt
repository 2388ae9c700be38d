cmake_minimum_required(VERSION 3.18)
project(gpudecode LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

# Headers cost more to parse than most files do to compile, so the files compile in four units: the
# workers, which every shot runs through; the code for hyperedges; the bindings, which need no
# speed; and the rest.
file(GLOB_RECURSE ENGINE_SOURCES CONFIGURE_DEPENDS kernels/cpu/*.cpp)
file(GLOB_RECURSE WORKERS kernels/cpu/*_worker.cpp)
file(GLOB HYPERGRAPH kernels/cpu/hypergraph/*.cpp)
file(GLOB BINDINGS kernels/cpu/bindings/*.cpp)
nanobind_add_module(_native NOMINSIZE ${NATIVE_OPTIONS} ${ENGINE_SOURCES})
set_target_properties(_native PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
set_source_files_properties(${ENGINE_SOURCES} PROPERTIES UNITY_GROUP engine)
set_source_files_properties(${WORKERS} PROPERTIES UNITY_GROUP workers)
set_source_files_properties(${HYPERGRAPH} PROPERTIES UNITY_GROUP hypergraph)
set_source_files_properties(${BINDINGS} PROPERTIES UNITY_GROUP bindings)
set_target_properties(nanobind-static PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_include_directories(_native PRIVATE kernels/cpu)
target_link_libraries(_native PRIVATE Threads::Threads)
# Fused multiply-adds would round merged probabilities differently from one processor to another.
if(MSVC)
  target_compile_options(_native PRIVATE /W3 /fp:precise /utf-8 /permissive-)
else()
  target_compile_options(_native PRIVATE -Wall -Wextra -Wno-psabi -ffp-contract=off)
  set_source_files_properties(
    ${CMAKE_CURRENT_BINARY_DIR}/CMakeFiles/_native.dir/Unity/unity_bindings_cxx.cxx
    PROPERTIES COMPILE_OPTIONS -Os)
  # Or a unit this large would stop inlining early, and small structs would be built in vectors.
  if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
    set_source_files_properties(
      ${CMAKE_CURRENT_BINARY_DIR}/CMakeFiles/_native.dir/Unity/unity_workers_cxx.cxx
      PROPERTIES COMPILE_OPTIONS "--param=inline-unit-growth=100;-fno-tree-slp-vectorize")
  endif()
  target_compile_options(nanobind-static PRIVATE -Os)
endif()
# On Skylake and its successors, a jump that crosses 32 bytes keeps its loop out of the µop cache.
include(CheckCXXCompilerFlag)
check_cxx_compiler_flag("-Wa,-mbranches-within-32B-boundaries" ALIGNS_BRANCHES)
if(ALIGNS_BRANCHES AND NOT MSVC)
  target_compile_options(_native PRIVATE "-Wa,-mbranches-within-32B-boundaries")
endif()

# The type checker reads the bindings' signatures from this. pyproject.toml names the folder.
if(SKBUILD_STATE STREQUAL editable)
  file(MAKE_DIRECTORY ${CMAKE_SOURCE_DIR}/build/stubs/gpudecode)
  nanobind_add_stub(_native_stub MODULE _native DEPENDS _native
    PYTHON_PATH $<TARGET_FILE_DIR:_native>
    OUTPUT ${CMAKE_SOURCE_DIR}/build/stubs/gpudecode/_native.pyi)
endif()

install(TARGETS _native LIBRARY DESTINATION gpudecode)
install(DIRECTORY kernels/cuda/ DESTINATION gpudecode/backends/cuda/kernels)
