"""What methods and scores are called in figures and typeset tables. Configs and CSV files keep the keys."""

_METHODS = {
    "reference": "Ground truth",
    "oracle": "Oracle-fUSI",
    "svd": "SVD-fUSI",
    "svd_tuned": "Tuned SVD-fUSI",
    "svd_adaptive": "Adaptive SVD",
    "svd_blockwise": "Block-wise SVD",
    "svd_compensated": "Compensated SVD-fUSI",
    "svd_tuned_compensated": "Tuned, compensated SVD-fUSI",
    "whitening_alone": "Whitening alone",
    "anchored_alone": "Conditioning alone",
    "static_mean": "Static mean",
    "robust_pca": "Robust PCA",
    "dncnn": "DnCNN",
    "fno": "FNO",
    "deep_fus": "Deep-fUS",
    "deep_fus_base": "Deep-fUS-base",
    "varsfusi": "VARS-fUSI",
    "varsfusi_no_guidance": "VARS-fUSI w/o G",
    "varsfusi_real": "VARS-fUSI-real w/o G",
    "varsfusi_rt": "VARS-fUSI-rt",
}
_RECIPES = {"anchored": "anchored", "whitened": "whitened", "none": "literal"}
SCORE_NAMES = {
    "psnr": "PSNR, dB",
    "psnr_paper": "Paper's PSNR, dB",
    "ssim": "SSIM",
    "nmse": "NMSE",
    **{f"gain_{size}px": f"Gain, {size} px" for size in (1, 3, 10)},
    **{f"dprime_{size}px": f"d', {size} px" for size in (1, 3, 10)},
    "gain_speed": "Gain, speed",
    "response_gain": "Response gain",
    "response_t": "Response t",
    "false_activation": "False activation",
}


def proper_name(method: str) -> str:
    """The name that a paper would print. Bundled weights and a user's own methods stay as typed."""
    return _METHODS.get(method, method)


def method_caption(method: str, conditioning: object) -> str:
    """A method's name for a figure. A network's says whether it ran as in its paper."""
    recipe = _RECIPES.get(str(conditioning))
    return proper_name(method) if recipe is None else f"{proper_name(method)} ({recipe})"
