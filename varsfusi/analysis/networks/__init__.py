"""Networks that the data itself shows: correlation images, ICA and IVA."""
