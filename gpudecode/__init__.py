"""A batch decoder for any Stim model, which also says how sure it is.

Start with `CascadeDecoder`. `Decoder` is the plain Union-Find decoder that it is built on.
The names in __init__.pyi are the public interface. The submodules are private.
"""

import lazy_loader

from gpudecode import _moved_modules

_moved_modules.install()
# Each name is loaded on first use, because sinter takes about a second to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
