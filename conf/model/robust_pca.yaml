# Robust PCA (Candes et al., 2011): tissue has low rank, and blood is sparse across pixels.
_target_: varsfusi.baselines.robust_pca.RobustPca
