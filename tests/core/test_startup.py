import subprocess
import sys

A_COMMAND = """
import sys
from wcrisk.core.startup import defer_unused_imports

defer_unused_imports()
import numpy, scipy.special
from wcrisk.bounds.couplings import tempered
from wcrisk.core.threads import single_threaded_blas
from threadpoolctl import threadpool_info

with single_threaded_blas():
    assert not {"numpy.f2py.f2py2e", "numpy.testing._private", "scipy.linalg"} & set(sys.modules)
    import scipy.linalg
    assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} <= {1}
numpy.testing.assert_equal(1, 1)
"""


def test_unused_libraries_load_late_and_still_work():
    subprocess.run([sys.executable, "-c", A_COMMAND], check=True)
