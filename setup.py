"""The optional compiled kernel. Everything else is declared in pyproject.toml."""

import sys
from glob import glob

from setuptools import Extension, setup

KERNEL = Extension(
    "tdtcli.native._loops",
    ["tdtcli/native/module.c"],
    depends=sorted(glob("tdtcli/native/*.h")),
    libraries=["m"],
    define_macros=[("Py_LIMITED_API", "0x030B0000")],
    extra_compile_args=["-O3", "-ffp-contract=fast", "-fno-strict-aliasing"],
    py_limited_api=True,
    optional=True,
)

setup(
    # Microsoft's compiler lacks the vector extensions, so on Windows NumPy does the work.
    ext_modules=[] if sys.platform == "win32" else [KERNEL],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
