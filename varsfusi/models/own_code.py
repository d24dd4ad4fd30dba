"""A hash of a user's own code, so that nothing made with it is reused after an edit."""

import ast
import inspect
import site
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from pkgutil import resolve_name
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from torch import Tensor

from varsfusi.io.atomic import digest

_FRAMEWORKS = ("varsfusi", "torch", "lightning", "pytorch_lightning")
_PLAIN = (bool, int, float, complex, str, bytes, type(None), type(...))


def code_digest(target: str | type) -> str | None:
    """A short hash of the code of a class or function, given as itself or as a dotted `_target_`.

    It covers the target's module, those of its base classes, and every module of the user's that these import,
    however indirectly. Comments and layout do not count. Of an installed package, imports are not followed.

    None if the target cannot be imported, or is part of varsfusi, torch, Lightning or the standard library.
    """
    try:
        found = resolve_name(target) if isinstance(target, str) else target
    except Exception:  # importing runs the user's code, which may raise anything
        return None
    home = sys.modules.get(getattr(found, "__module__", None) or "")
    named = _module_named_in(target) if isinstance(target, str) else None  # it may only pass the target on
    modules = [named] if named is not None and _is_own(named) else []
    if home is not None and _is_framework(home) and not modules:
        return None
    is_installed = home is not None and _source_file(home) is not None and not _is_own(home)
    parts = []
    for item in found.__mro__ if isinstance(found, type) and not is_installed else [found]:
        module = sys.modules.get(getattr(item, "__module__", None) or "")
        if module is not None and _is_framework(module):
            continue
        if module is not None and _source_file(module) is not None:
            modules.append(module)
        else:
            parts.append(_described(item, set()))
    trees: dict[Path, str] = {}
    for module in modules:
        if path := _source_file(module):
            _gather(path, module.__package__ or "", trees)
    return digest([parts, sorted(trees.values())]) if parts or trees else None


def _module_named_in(target: str) -> ModuleType | None:
    while target and target not in sys.modules:
        target = target.rpartition(".")[0]
    return sys.modules.get(target)


def _source_file(module: ModuleType) -> Path | None:
    path = Path(getattr(module, "__file__", None) or "")
    return path if path.suffix == ".py" and path.is_file() else None


def _is_framework(module: ModuleType) -> bool:
    top = module.__name__.partition(".")[0]
    path = _source_file(module)
    # A user's own `code.py` or `test.py` has the name of a standard module, and lies elsewhere.
    return top in _FRAMEWORKS or (top in sys.stdlib_module_names and (path is None or _is_installed(path)))


def _is_own(module: ModuleType) -> bool:
    path = _source_file(module)
    return path is not None and not _is_framework(module) and not _is_installed(path)


def _is_installed(path: Path) -> bool:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return "site-packages" in path.parts or any(
        path.resolve().is_relative_to(Path(folder).resolve()) for folder in folders if folder != sys.prefix
    )


def _gather(path: Path, package: str, trees: dict[Path, str]) -> None:
    """Add to `trees` the syntax of a file, and of the user's files that it imports."""
    if (path := path.resolve()) in trees:
        return
    source = path.read_bytes()
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # in the middle of an edit
        trees[path] = source.hex()
        return
    trees[path] = ast.dump(tree)
    if not _is_installed(path):
        for name in _imported_names(tree, package):
            for other, its_package in _own_files(name):
                _gather(other, its_package, trees)


def _imported_names(tree: ast.AST, package: str) -> Iterator[str]:
    """Absolute names of all that a module imports anywhere. Some may be attributes, and not modules."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = package.rsplit(".", node.level - 1)[0] if node.level else ""
            yield from (".".join(filter(None, [parent, node.module, alias.name])) for alias in node.names)


def _own_files(name: str) -> Iterator[tuple[Path, str]]:
    """The user's files that importing `name` runs, each with its package. Nothing is imported to find them."""
    top, *inner = name.split(".")
    if top in _FRAMEWORKS:
        return
    specs = (finder.find_spec(top, None) for finder in sys.meta_path if hasattr(finder, "find_spec"))
    spec = next(filter(None, specs), None)
    if spec is None:
        return
    folders = [Path(folder) for folder in spec.submodule_search_locations or []]
    current = top
    files = [(Path(spec.origin or ""), spec.parent or "")]
    for part in inner:
        files += [(folder / f"{part}.py", current) for folder in folders]
        folders = [folder / part for folder in folders]
        current = f"{current}.{part}"
        files += [(folder / "__init__.py", current) for folder in folders]
    for path, package in files:
        if path.suffix == ".py" and path.is_file() and not _is_installed(path):
            yield path, package


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def _described(value: Any, seen: set[int]) -> Any:
    """What JSON can hold of code that has no file, as in a notebook, and of the constants and code that it uses."""
    if isinstance(value, _PLAIN):
        return repr(value)
    if id(value) in seen:
        return None
    seen = seen | {id(value)}
    if isinstance(value, tuple | list):
        return [_described(item, seen) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(str(_described(item, seen)) for item in value)
    if isinstance(value, dict):
        return [[_described(key, seen), _described(item, seen)] for key, item in value.items()]
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, _described(value.co_consts, seen)]
    if isinstance(value, property):
        return _described(value.fget, seen)
    if isinstance(value, staticmethod | classmethod):
        return _described(value.__func__, seen)
    if isinstance(value, ModuleType):
        return _module_digest(value)
    if isinstance(value, np.ndarray | Tensor):
        return digest(value.tolist())
    value = inspect.unwrap(value)
    if not (isinstance(value, type) or inspect.isfunction(value)):
        return type(value).__qualname__
    module = sys.modules.get(value.__module__)
    if module is not None and (_is_framework(module) or _source_file(module)):
        return [value.__qualname__, _module_digest(module)]
    if isinstance(value, type):
        members = {
            name: member for name, member in vars(value).items() if callable(member) or name[:2] != "__"
        }
        return [value.__qualname__, _described([members, value.__bases__], seen)]
    scope = value.__globals__
    used = {name: scope[name] for name in _global_names(value.__code__) if name in scope}
    enclosed = inspect.getclosurevars(value).nonlocals
    return _described([value.__code__, value.__defaults__, value.__kwdefaults__, used, enclosed], seen)


def _module_digest(module: ModuleType) -> str | None:
    """A hash of one of the user's modules, with those that it imports."""
    path = _source_file(module)
    if path is None or not _is_own(module):
        return None
    trees: dict[Path, str] = {}
    _gather(path, module.__package__ or "", trees)
    return digest(sorted(trees.values()))
