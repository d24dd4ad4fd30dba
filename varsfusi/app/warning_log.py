"""The warnings of one piece of work, while other threads do theirs. `warnings.catch_warnings` would mix them up."""

import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")
_of_thread = threading.local()


def route_warnings() -> None:
    """Call it once, before any `with_warnings`. Other warnings still go to the terminal."""
    print_warning = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, UserWarning) and hasattr(_of_thread, "messages"):
            _of_thread.messages.append(str(message))
        else:
            print_warning(message, category, *place, **more)

    warnings.showwarning = show
    warnings.filterwarnings("always", category=UserWarning, module="varsfusi")


def with_warnings(work: Callable[..., Result], *arguments: Any) -> tuple[Result, list[str]]:
    _of_thread.messages = []
    try:
        return work(*arguments), _of_thread.messages
    finally:
        del _of_thread.messages
