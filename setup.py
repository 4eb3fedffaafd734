"""Build the native Kalman filter for each width of vector. Without a compiler it is left out."""

import platform

import jax.ffi
from setuptools import Extension, setup

FOLDER = "wgpfr_bayes/model/process/native"
FLAGS = ["-std=c++17", "-O2", "-g0", "-fvisibility=hidden", "-ffp-contract=fast"]
INSTRUCTIONS = {2: []}
if platform.machine() == "x86_64":
    INSTRUCTIONS |= {4: ["-mavx2", "-mfma"], 8: ["-mavx512f", "-mavx512dq", "-mfma"]}

setup(
    ext_modules=[
        Extension(
            f"{FOLDER}/_width_{width}".replace("/", "."),
            sources=[f"{FOLDER}/handlers.cc"],
            depends=[f"{FOLDER}/{name}.h" for name in ("lanes", "rows", "steps", "passes")],
            extra_compile_args=[*FLAGS, *flags, "-isystem", jax.ffi.include_dir()],
            py_limited_api=True,
            optional=True,
        )
        for width, flags in INSTRUCTIONS.items()
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
