cmake_minimum_required(VERSION 3.20...4.1)
project(regimes LANGUAGES CXX)

set(REGIMES_EIGEN_DIR "" CACHE PATH "Folder that holds Eigen/Core; default: the cmeel-eigen package")
set(REGIMES_MODULES "" CACHE STRING "Instruction sets to build (baseline;avx2); default: all that apply")
set(REGIMES_SANITIZE "" CACHE STRING "Sanitizers, such as address,undefined or thread")
option(REGIMES_BENCHMARKS "Build the microbenchmarks; needs Google Benchmark" OFF)
option(REGIMES_UNITY "Compile in a few large units; OFF rebuilds single files sooner" ON)
option(REGIMES_WERROR "Turn compiler warnings on, as errors" OFF)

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
  add_compile_options(/bigobj)
  set(warnings /W3 /WX)
  set(avx2_flags /arch:AVX2)
else()
  set(warnings -Wall -Wextra -Wshadow -Wconversion -Wno-sign-conversion -Werror)
  set(avx2_flags -mavx2 -mfma)
endif()
# Looking for warnings takes time, and pip would hide them.
if(NOT REGIMES_WERROR)
  unset(warnings)
endif()

if(REGIMES_SANITIZE)
  add_compile_options(-fsanitize=${REGIMES_SANITIZE} -fno-sanitize-recover=all -O1 -g1)
  add_link_options(-fsanitize=${REGIMES_SANITIZE})
endif()

# The inner loops, which are compiled for each instruction set. The other numerics spend their time
# in these, or waiting for memory, so one baseline copy of them serves every module. A file whose
# long loops are those of support/vectors and support/products need not be listed.
set(kernels
    support/products support/trigonometry support/vectors
    baseline/covariances baseline/passes baseline/predictive
    changepoint/fused_fista changepoint/level changepoint/segment_cost
    surface/backends/vecchia surface/grid_system surface/pair_block surface/small_factors
    surface/toeplitz surface/trend_filter
    dynamics/expectations dynamics/smoother)
list(TRANSFORM kernels REPLACE ".+" "${CMAKE_CURRENT_SOURCE_DIR}/cpp/\\0.cpp")
file(GLOB_RECURSE numerics CONFIGURE_DEPENDS cpp/support/*.cpp cpp/baseline/*.cpp cpp/changepoint/*.cpp
                                             cpp/surface/*.cpp cpp/dynamics/*.cpp cpp/effect/*.cpp)
list(REMOVE_ITEM numerics ${kernels})
file(GLOB bindings CONFIGURE_DEPENDS cpp/bindings/*.cpp)

# Most of the build is Eigen's templates, which a unit instantiates once for all its files. There is
# a unit for each folder, since in larger ones GCC takes longer to look types up than that saves.
foreach(source IN LISTS kernels numerics bindings)
  file(RELATIVE_PATH path "${CMAKE_CURRENT_SOURCE_DIR}/cpp" "${source}")
  string(REGEX MATCH "^[a-z]+" folder "${path}")
  set_source_files_properties("${source}" PROPERTIES UNITY_GROUP ${folder})
endforeach()

function(add_objects name)
  add_library(${name} OBJECT ${ARGN})
  set_target_properties(${name} PROPERTIES UNITY_BUILD ${REGIMES_UNITY} UNITY_BUILD_MODE GROUP
                        POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden
                        VISIBILITY_INLINES_HIDDEN ON)
  target_include_directories(${name} PUBLIC cpp)
  target_include_directories(${name} SYSTEM PUBLIC "${eigen_dir}")
  # With one alignment, a matrix made under one instruction set can be freed under another.
  target_compile_definitions(${name} PUBLIC EIGEN_MPL2_ONLY EIGEN_DONT_PARALLELIZE
                             EIGEN_MAX_ALIGN_BYTES=32 EIGEN_MAX_STATIC_ALIGN_BYTES=32)
  target_compile_options(${name} PUBLIC ${warnings})
  target_link_libraries(${name} PUBLIC Threads::Threads)
endfunction()

# GCC's -O3 unrolls and vectorizes loops, which Eigen's code has done already. It takes a fifth
# longer to compile, and repays that only in the widest copy of the kernels.
set(less_optimized $<$<AND:$<CXX_COMPILER_ID:GNU>,$<CONFIG:Release>>:-O2>)
list(GET modules -1 widest)

add_objects(numerics ${numerics})
target_compile_options(numerics PRIVATE ${less_optimized})
target_precompile_headers(numerics PRIVATE cpp/support/precompiled.hpp)

# The bindings do no arithmetic, so they are optimized only lightly.
add_objects(bindings ${bindings})
target_link_libraries(bindings PRIVATE pybind11::pybind11 Python::Module)
target_compile_options(bindings PRIVATE $<$<NOT:$<CXX_COMPILER_ID:MSVC>>:-O1>)

# One extension for each instruction set. In a single binary the linker would merge their inline
# functions, and baseline code would end up calling AVX2 code.
foreach(simd IN LISTS modules)
  add_objects(kernels_${simd} ${kernels})
  target_compile_options(kernels_${simd} PUBLIC ${${simd}_flags})
  if(simd STREQUAL widest)
    target_precompile_headers(kernels_${simd} PRIVATE cpp/support/precompiled.hpp)
  else()
    target_compile_options(kernels_${simd} PRIVATE ${less_optimized})
    target_precompile_headers(kernels_${simd} REUSE_FROM numerics)
  endif()
  # The kernels come first, so that the linker keeps their copy of an inline function.
  pybind11_add_module(_core_${simd} $<TARGET_OBJECTS:kernels_${simd}> $<TARGET_OBJECTS:numerics>
                      $<TARGET_OBJECTS:bindings>)
  target_link_libraries(_core_${simd} PRIVATE Threads::Threads)
  install(TARGETS _core_${simd} DESTINATION regimes/_runtime)
endforeach()

Python_add_library(_cpu MODULE WITH_SOABI cpp/cpu.cpp)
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
  add_executable(microbenchmarks ${benchmarks})
  target_link_libraries(microbenchmarks PRIVATE kernels_${widest} numerics benchmark::benchmark_main)
endif()
