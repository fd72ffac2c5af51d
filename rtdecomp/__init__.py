"""Take live sound apart into pitch, collage and modes, and play the parts.

The public API is what `__init__.pyi` lists, and `rtdecomp.plugin`. A name is imported on its first use.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
