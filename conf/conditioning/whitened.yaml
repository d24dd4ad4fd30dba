# Ours: the network is given the window without its tissue, and corrects that window's power by a factor.
name: whitened
