# Ours: as whitened, but slow capillary blood is kept, and the image approaches the reference as frames are added.
name: anchored
