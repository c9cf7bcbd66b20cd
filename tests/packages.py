"""Skip the tests that need a package which this PETSc was built without."""

import pytest

from mfgpetsc.runtime.petsc import PETSc


def has(package):
    return PETSc.Sys.hasExternalPackage(package)


def needs(package):
    return pytest.mark.skipif(not has(package), reason=f"this PETSc has no {package}")
