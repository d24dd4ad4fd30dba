"""How an output names the version of varsfusi that wrote it. No reader depends on these marks."""

from varsfusi import __version__

MADE_BY = f"varsfusi {__version__}"
"""The mark in free text: NIfTI's `descrip`, a picture's metadata, and comments in YAML and zip files."""

VERSION_KEY = "varsfusi_version"
VERSION_ENTRY = {VERSION_KEY: __version__}
"""The entry for formats with named entries: JSON, HDF5, MATLAB, ONNX and weights."""

VERSION_FILE = "varsfusi_version.json"
"""It holds that entry for a folder of tables, since a table has no place for it."""

SIDECAR_ENTRIES = {"SoftwareName": "varsfusi", "SoftwareVersions": __version__}
"""BIDS' keys for the sidecar of a series."""

DATASET_ENTRY = {"GeneratedBy": [{"Name": "varsfusi", "Version": __version__}]}
"""BIDS' key for dataset_description.json."""
