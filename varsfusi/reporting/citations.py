"""The papers that a report's Methods may cite, in full."""

PAPERS = {
    "vars": "Tolooshams B, Lin L, Callier T, Wang J, Pal S, Chandrashekar A, Rabut C, Li Z, Blagden C, Norman SL, "
    "Azizzadenesheli K, Liu C, Shapiro MG, Andersen RA, Anandkumar A (2025). VARS-fUSI: Variable Sampling for Fast and "
    "Efficient Functional Ultrasound Imaging using Neural Operators. bioRxiv. doi:10.1101/2025.04.16.649237.",
    "svd": "Demené C, Deffieux T, Pernot M, Osmanski BF, Biran V, Gennisson JL, Sieu LA, Bergel A, Franqui S, "
    "Correas JM, Cohen I, Baud O, Tanter M (2015). Spatiotemporal clutter filtering of ultrafast ultrasound data "
    "highly increases Doppler and fUltrasound sensitivity. IEEE Transactions on Medical Imaging 34(11), 2271-2285. "
    "doi:10.1109/TMI.2015.2428634.",
    "decoding": "Norman SL, Maresca D, Christopoulos VN, Griggs WS, Demene C, Tanter M, Shapiro MG, Andersen RA "
    "(2021). Single-trial decoding of movement intentions using functional ultrasound neuroimaging. Neuron 109, "
    "1554-1566.e4.",
    "bmi": "Griggs WS, Norman SL, Deffieux T, Segura F, Osmanski BF, Chau G, Christopoulos V, Liu C, Tanter M, "
    "Shapiro MG, Andersen RA (2024). Decoding motor plans using a closed-loop ultrasonic brain-machine interface. "
    "Nature Neuroscience 27, 196-207.",
    "ofusa": "Huang YA, Lambert T, Verbeyst D, Fitzgerald NE, Grillet M, Brunner C, Montaldo G, Vanduffel W, Urban A "
    "(2025). OfUSA: OpenfUS Analyzer, a versatile open-source framework for the analysis and visualization of "
    "functional ultrasound imaging data across animal models. bioRxiv. doi:10.1101/2025.09.16.676515.",
    "networks": "Lehmann, Adali, Kruizinga, Hunyadi (2023). Deriving 3D Functional Brain Regions from Multi-Slice "
    "Functional Ultrasound Data Using ICA and IVA. doi:10.1109/IEEECONF59524.2023.10477081.",
    "ica": "Hyvärinen A, Oja E (2000). Independent component analysis: algorithms and applications. Neural Networks "
    "13(4-5), 411-430.",
    "iva-g": "Anderson M, Adali T, Li XL (2012). Joint blind source separation with multivariate Gaussian model: "
    "algorithms and performance analysis. IEEE Transactions on Signal Processing 60(4), 1672-1683.",
    "iva-l-sos": "Bhinge S, Mowakeaa R, Calhoun VD, Adali T (2019). Extraction of time-varying spatiotemporal "
    "networks using parameter-tuned constrained IVA. IEEE Transactions on Medical Imaging 38(7), 1715-1725.",
    "compcor": "Behzadi Y, Restom K, Liau J, Liu TT (2007). A component based noise correction method (CompCor) for "
    "BOLD and perfusion based fMRI. NeuroImage 37(1), 90-101. doi:10.1016/j.neuroimage.2007.04.042.",
    "fdr": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and powerful approach "
    "to multiple testing. Journal of the Royal Statistical Society, Series B 57(1), 289-300.",
    "claron2021": "Claron J, Hingot V, Rivals I, Rahal L, Couture O, Deffieux T, Tanter M, Pezet S (2021). "
    "Large-scale functional ultrasound imaging of the spinal cord reveals in-depth spatiotemporal responses of "
    "spinal nociceptive circuits in both normal and inflammatory states. Pain 162(4), 1047-1059.",
    "verhoef2025": "Verhoef L, Soloukey S, Springeling G, Flikweert AJ, Lippe B, de Jong AJ, Radeljic-Jakic N, "
    "Baas M, Voorneveld J, Vincent AJPE, Kruizinga P (2025). Miniaturized four-dimensional functional ultrasound "
    "for mapping human brain activity. medRxiv. doi:10.1101/2025.08.19.25332261.",
    "spm": "Friston KJ, Fletcher P, Josephs O, Holmes A, Rugg MD, Turner R (1998). Event-related fMRI: "
    "characterizing differential responses. NeuroImage 7(1), 30-40. doi:10.1006/nimg.1997.0306.",
    "glover": "Glover GH (1999). Deconvolution of impulse response in event-related BOLD fMRI. NeuroImage 9(4), "
    "416-429. doi:10.1006/nimg.1998.0419.",
}
