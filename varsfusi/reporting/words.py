"""Words that titles and messages share."""


def labelled(text: str, simulated: bool) -> str:
    """Whatever shows simulated data says so."""
    return f"{text} (simulated)".lstrip() if simulated else text
