cmake_minimum_required(VERSION 3.20...4.1)
project(regimes LANGUAGES CXX)

set(REGIMES_EIGEN_DIR "" CACHE PATH "Folder that holds Eigen/Core; default: the cmeel-eigen package")
set(REGIMES_MODULES "" CACHE STRING "Instruction sets to build (baseline;avx2); default: all that apply")
set(REGIMES_SANITIZE "" CACHE STRING "Sanitizers, such as address,undefined or thread")
option(REGIMES_BENCHMARKS "Build the microbenchmarks; needs Google Benchmark" OFF)
option(REGIMES_WERROR "Treat compiler warnings as errors" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

set(eigen_dir "${REGIMES_EIGEN_DIR}")
if(NOT eigen_dir)
  # An isolated build hides the package's prefix from CMake, so ask the build's Python.
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c
      "import importlib.metadata as m; print(m.distribution('cmeel-eigen').locate_file('cmeel.prefix'))"
    OUTPUT_VARIABLE eigen_prefix OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  file(TO_CMAKE_PATH "${eigen_prefix}/include/eigen3" eigen_dir)
endif()
if(NOT EXISTS "${eigen_dir}/Eigen/Core")
  message(FATAL_ERROR "No Eigen in '${eigen_dir}'. Install cmeel-eigen==3.4.1 or set REGIMES_EIGEN_DIR.")
endif()

set(modules ${REGIMES_MODULES})
if(NOT modules)
  set(modules baseline)
  set(target_processor "${CMAKE_SYSTEM_PROCESSOR}")
  if(CMAKE_OSX_ARCHITECTURES)
    set(target_processor "${CMAKE_OSX_ARCHITECTURES}")
  endif()
  if(target_processor MATCHES "^(x86_64|AMD64|amd64)$")
    list(APPEND modules avx2)
  endif()
endif()

if(MSVC)
  set(warnings /W3 /bigobj $<$<BOOL:${REGIMES_WERROR}>:/WX>)
  set(avx2_flags /arch:AVX2)
else()
  set(warnings -Wall -Wextra -Wshadow -Wconversion -Wno-sign-conversion
               $<$<BOOL:${REGIMES_WERROR}>:-Werror>)
  set(avx2_flags -mavx2 -mfma)
endif()

if(REGIMES_SANITIZE)
  add_compile_options(-fsanitize=${REGIMES_SANITIZE} -fno-sanitize-recover=all -O1 -g1)
  add_link_options(-fsanitize=${REGIMES_SANITIZE})
endif()

file(GLOB numerics CONFIGURE_DEPENDS cpp/support/*.cpp cpp/changepoint/*.cpp cpp/surface/*.cpp
                                     cpp/dynamics/*.cpp)
set(bindings cpp/bindings/module.cpp cpp/bindings/changepoint.cpp cpp/bindings/surface.cpp
             cpp/bindings/surface_algebra.cpp cpp/bindings/dynamics.cpp)

# One extension for each instruction set. In a single binary the linker would merge their inline
# functions, and baseline code would end up calling AVX2 code.
foreach(simd IN LISTS modules)
  add_library(numerics_${simd} STATIC ${numerics})
  set_target_properties(numerics_${simd} PROPERTIES POSITION_INDEPENDENT_CODE ON
                        CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
  target_include_directories(numerics_${simd} PUBLIC cpp)
  target_include_directories(numerics_${simd} SYSTEM PUBLIC "${eigen_dir}")
  target_compile_definitions(numerics_${simd} PUBLIC EIGEN_MPL2_ONLY EIGEN_DONT_PARALLELIZE)
  target_compile_options(numerics_${simd} PUBLIC ${warnings} ${${simd}_flags})
  target_link_libraries(numerics_${simd} PUBLIC Threads::Threads)
  target_precompile_headers(numerics_${simd} PRIVATE cpp/support/execution.hpp)

  pybind11_add_module(_core_${simd} ${bindings})
  target_compile_definitions(_core_${simd} PRIVATE REGIMES_MODULE=_core_${simd})
  target_link_libraries(_core_${simd} PRIVATE numerics_${simd})
  install(TARGETS _core_${simd} DESTINATION regimes/_runtime)
endforeach()

pybind11_add_module(_cpu cpp/bindings/cpu.cpp)
target_compile_options(_cpu PRIVATE ${warnings})
install(TARGETS _cpu DESTINATION regimes/_runtime)

# pybind11's licence asks to travel with binaries; its Python package has the text.
file(GLOB_RECURSE pybind11_licence "${pybind11_DIR}/../../../../pybind11-*.dist-info/LICENSE")
if(pybind11_licence)
  install(FILES ${pybind11_licence} DESTINATION regimes/licenses RENAME pybind11.txt)
endif()

if(REGIMES_BENCHMARKS)
  find_package(benchmark REQUIRED)
  file(GLOB benchmarks CONFIGURE_DEPENDS bench/cpp/*.cpp)
  list(GET modules -1 widest)
  add_executable(microbenchmarks ${benchmarks})
  target_link_libraries(microbenchmarks PRIVATE numerics_${widest} benchmark::benchmark_main)
endif()
