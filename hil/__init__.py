"""A hardware-in-the-loop battery test bench.

The names in `__init__.pyi` are the public interface; the modules below them may change. Each is
imported at its first use, so that `import hil` and `hil --help` are quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
