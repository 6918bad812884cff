"""Run Cython with these arguments, and mark the glue in the C files that it writes.

Most of what Cython writes is glue: it unpacks arguments, counts references and calls NumPy. Optimising it would take
half of the C compiler's time for next to nothing, since its own time is spent inside Python. So each such function gets
the macro CYTHON_SMALL_CODE, which hgmatch/_core/meson.build defines as "do not optimise". The mark changes no result:
if a later Cython writes what these patterns miss, only speed can suffer.
"""

import gc
import re
import sys
from pathlib import Path

# What comes before this line is under conditions of the preprocessor, and small.
START = "/* #### Code section: module_code ### */"
# Cython starts a definition with `static`, and ends it with the first brace in the first column.
FUNCTION = re.compile(r"^static\s[^;{}=]*?\)\s*\{$.*?^\}", re.MULTILINE | re.DOTALL)
CDEF_FUNCTION = re.compile(r"[^(]*\b__pyx_(f|fuse)_")
HOLDS_GIL = re.compile(r'__Pyx_RefNannySetupContext\("[^"]*", 0\)')
# What `for ... in range`, `prange`, `view[:] = value` and `while` become.
LOOP = re.compile(r"for \(__pyx_t|while \(1\)")


def is_glue(function: str) -> bool:
    """Whether this C function has none of a kernel's loops, and cannot be part of one."""
    if LOOP.search(function):
        return False
    if CDEF_FUNCTION.match(function):
        return bool(HOLDS_GIL.search(function))
    is_arithmetic = function.startswith("static CYTHON_INLINE") and "PyObject" not in function
    return not is_arithmetic


def mark(match: re.Match[str]) -> str:
    function = match[0]
    if not is_glue(function):
        return function
    # Unless it is inline, GCC compiles an unoptimised function even if nothing calls it.
    inline = "" if function.startswith("static CYTHON_INLINE") else "inline "
    return f"CYTHON_SMALL_CODE {inline}{function}"


def main() -> None:
    gc.disable()  # it would take a fifth of Cython's time
    from Cython.Compiler import CmdLine, Main

    options, sources = CmdLine.parse_command_line(sys.argv[1:])
    Main.setuptools_main()
    for source in sources:
        path = Path(options.output_file, Path(source).stem + ".c")
        preamble, start, code = path.read_text("utf-8").partition(START)
        path.write_text(preamble + start + FUNCTION.sub(mark, code), "utf-8")
    gc.freeze()  # or it would run at exit


if __name__ == "__main__":
    main()
