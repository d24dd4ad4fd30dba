"""From Doppler series to maps. The settings and the regressors here are shared by the packages within."""
