"""Power Doppler images from few IQ frames, and brain signals from those images.

`__init__.pyi` lists the public names. Each is imported when it is first used, so that nobody waits for torch in vain.
"""

from importlib.util import find_spec as _find_spec
from pathlib import Path as _Path

import lazy_loader

__version__ = "1.0.0"

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = ["__version__", *_names]

# Python that is started in a clone takes this folder before an installed copy. conf and baselines lie beside it.
if _find_spec("varsfusi.conf") is None:
    __path__.append(str(_Path(__file__).parents[1]))
