"""Decode intentions from Doppler series. The estimators follow scikit-learn, on (trials, features)."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from varsfusi.decoding.estimators import PCALDA, ClasswisePCALDA, Multicoder

__all__ = ["PCALDA", "ClasswisePCALDA", "Multicoder"]

# The command line reads this package's settings at every start, and should not wait for scikit-learn.
__getattr__, __dir__, _ = lazy_loader.attach(__name__, submod_attrs={"estimators": __all__})
