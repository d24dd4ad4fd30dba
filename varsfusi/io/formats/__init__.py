"""One module per file format. `varsfusi.io.open` tells them apart."""
