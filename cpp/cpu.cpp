// Asked before either core module is loaded, so it is built for the baseline.
// It uses Python's C interface, which compiles in a tenth of pybind11's time.

#include <Python.h>

#if defined(_M_X64)
#include <immintrin.h>
#include <intrin.h>
#endif

namespace {

/// True if the processor has AVX2 and FMA and the operating system saves their registers.
bool has_avx2() {
#if defined(_M_X64)
  int registers[4];
  __cpuid(registers, 1);
  const int fma_osxsave_avx = (1 << 12) | (1 << 27) | (1 << 28);
  if ((registers[2] & fma_osxsave_avx) != fma_osxsave_avx || (_xgetbv(0) & 6) != 6) return false;
  __cpuidex(registers, 7, 0);
  return (registers[1] & (1 << 5)) != 0;
#elif defined(__x86_64__)
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return false;
#endif
}

PyObject* answer(PyObject*, PyObject*) { return PyBool_FromLong(has_avx2()); }

PyMethodDef methods[] = {{"has_avx2", answer, METH_NOARGS, nullptr}, {}};
PyModuleDef module = {PyModuleDef_HEAD_INIT, "_cpu", nullptr, 0, methods, {}, {}, {}, {}};

}  // namespace

// NOLINTNEXTLINE(bugprone-reserved-identifier): Python looks for this name
PyMODINIT_FUNC PyInit__cpu() { return PyModuleDef_Init(&module); }
