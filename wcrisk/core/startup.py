"""What a command can save as it starts, by choices that a library must leave to its users."""

import importlib.util
import sys

# scipy copies every attribute of numpy, which imports these: half of `import scipy.special`.
_UNUSED = ("f2py", "testing")


def defer_unused_imports() -> None:
    """Have numpy's developer tools load on first use. Call this before scipy is imported."""
    import numpy as np

    for name in _UNUSED:
        qualified = f"numpy.{name}"
        spec = None if qualified in sys.modules else importlib.util.find_spec(qualified)
        if spec is not None and spec.loader is not None:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[qualified] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(np, name, module)
