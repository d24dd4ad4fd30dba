"""One run: which images count, its design, and each voxel's effects."""
