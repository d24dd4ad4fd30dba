"""Decode intentions from Doppler series. The estimators follow scikit-learn, on (trials, features)."""

from varsfusi.decoding.estimators import PCALDA, ClasswisePCALDA, Multicoder

__all__ = ["PCALDA", "ClasswisePCALDA", "Multicoder"]
