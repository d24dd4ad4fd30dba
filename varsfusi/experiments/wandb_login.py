"""Whether the user has logged in to Weights & Biases, told from the places that its manual names.

wandb has no call for this that all its supported releases share and that neither prompts nor asks its server.
"""

import configparser
import netrc
import os
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

_CREDENTIAL_VARIABLES = ("WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE")
_FIRST_CLOUD_URL = (
    "https://api.wandb.ai"  # later releases have another default, and still take this one's key
)


def _saved_settings() -> dict[str, str]:
    """What `wandb login --host` and `wandb offline` have saved. The working folder's file wins over the user's."""
    users = Path(os.environ.get("WANDB_CONFIG_DIR", "~/.config/wandb")).expanduser()
    parser = configparser.ConfigParser(interpolation=None)
    with suppress(configparser.Error, UnicodeError):
        parser.read([users / "settings", Path("wandb/settings")])
    return dict(parser["default"]) if parser.has_section("default") else {}


def _netrc_hosts() -> set[str]:
    """The hosts for which `wandb login` may have left a key."""
    named = os.environ.get("NETRC")
    hosts: set[str] = set()
    for name in [named] if named else ["~/.netrc", "~/_netrc"]:
        with suppress(OSError, UnicodeError, netrc.NetrcParseError):
            entries = netrc.netrc(Path(name).expanduser()).hosts
            hosts |= {host for host, (_, _, password) in entries.items() if password}
    return hosts


def would_ask_for_key() -> bool:
    """Whether starting a run would stop at wandb's prompt."""
    import wandb

    saved = _saved_settings()
    if os.environ.get("WANDB_MODE", saved.get("mode")) in ("offline", "dryrun", "disabled"):
        return False
    if saved.get("api_key") or any(os.environ.get(name) for name in _CREDENTIAL_VARIABLES):
        return False
    own_server = os.environ.get("WANDB_BASE_URL") or saved.get("base_url")
    urls = [own_server] if own_server else [wandb.Settings().base_url, _FIRST_CLOUD_URL]
    hosts = _netrc_hosts()
    return not any(url.netloc in hosts or url.hostname in hosts for url in map(urlsplit, urls))
