"""Build the compiled round. Where no compiler is found, cpgd installs without it."""

from glob import glob

from setuptools import Extension, setup

loops = Extension(
    "cpgd.agents.compiled._loops",
    ["agents/compiled/_loops.pyx"],
    depends=glob("agents/compiled/*.pxi"),
    # Fused multiply-adds would make the iterates depend on the processor.
    extra_compile_args=["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno"],
    optional=True,
)
setup(ext_modules=[loops])
