cmake_minimum_required(VERSION 3.18)
project(gpudecode LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

file(GLOB ENGINE_SOURCES CONFIGURE_DEPENDS kernels/cpu/*/*.cpp)
nanobind_add_module(_native NOMINSIZE ${NATIVE_OPTIONS} ${ENGINE_SOURCES})
target_include_directories(_native PRIVATE kernels/cpu)
target_link_libraries(_native PRIVATE Threads::Threads)
# Fused multiply-adds would round merged probabilities differently from one processor to another.
if(MSVC)
  target_compile_options(_native PRIVATE /W3 /fp:precise /utf-8 /permissive-)
else()
  target_compile_options(_native PRIVATE -Wall -Wextra -Wno-psabi -ffp-contract=off)
endif()
# On Skylake and its successors, a jump that crosses 32 bytes keeps its loop out of the µop cache.
include(CheckCXXCompilerFlag)
check_cxx_compiler_flag("-Wa,-mbranches-within-32B-boundaries" ALIGNS_BRANCHES)
if(ALIGNS_BRANCHES AND NOT MSVC)
  target_compile_options(_native PRIVATE "-Wa,-mbranches-within-32B-boundaries")
endif()

install(TARGETS _native LIBRARY DESTINATION gpudecode)
install(DIRECTORY kernels/cuda/ DESTINATION gpudecode/backends/cuda/kernels)
