# No callbacks but varsfusi's own. Add any with `+callbacks.NAME._target_=CLASS`.
