/* What every kernel's C file starts with. It is compiled once for all of them. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#ifdef _OPENMP
#include <omp.h>
#endif

/* Release references by a call, as the limited API does. Inline, each of thousands would be a branch to optimise. */
#undef Py_DECREF
#undef Py_XDECREF
#define Py_DECREF(object) Py_DecRef((PyObject *)(object))
#define Py_XDECREF(object) Py_DecRef((PyObject *)(object))
