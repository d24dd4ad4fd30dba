"""Methods to compare against. The core reaches them only through `_target_` in a config."""
