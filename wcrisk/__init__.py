"""Worst-case risk when the margins are known and the dependence is not.

The public names are listed in ``__init__.pyi``. Each loads on first use, which keeps
``import wcrisk`` and ``wcrisk --help`` quick.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
