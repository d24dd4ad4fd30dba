"""Every public function and class gives its arguments, its result and an example, and the example is true."""

import ast
import doctest
import inspect
import re
import textwrap
from functools import cached_property
from itertools import pairwise

import pytest

import varsfusi
from scripts.reference_pages import public_names

PUBLIC = public_names()
RESULTS = {
    *("BatchResult", "CheckResult", "ConnectivityResult", "DecodingResult", "GlmResult", "MotionResult"),
    *("NetworksResult", "Scores", "StatMap", "StudyResult", "TrainedWeights", "Window"),
}
"""Users get these and never construct them, so they describe their fields, and not their arguments."""


def section(docstring, heading):
    found = re.search(rf"^{heading}:\n((?:    .*\n|\n)+)", f"{docstring}\n", re.MULTILINE)
    return textwrap.dedent(found[1]) if found else ""


def own_docstring(value):
    """`inspect.getdoc` would fall back on a base class's."""
    return inspect.cleandoc(value.__doc__ or "")


def our_classes(cls):
    return [base for base in cls.__mro__ if base.__module__.startswith("varsfusi.")]


def members(cls):
    """The public methods and properties that we wrote, also the inherited ones."""
    names = {name for base in our_classes(cls) for name in vars(base) if not name.startswith("_")}
    for name in sorted(names):
        member = inspect.getattr_static(cls, name)
        member = getattr(member, "__func__", member)
        is_our_method = inspect.isfunction(member) and member.__module__.startswith("varsfusi.")
        is_listed = ":meta private:" not in own_docstring(member)
        if is_listed and (is_our_method or isinstance(member, property | cached_property)):
            yield name, member


def assert_gives_arguments(function, docstring):
    arguments = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
    described = re.findall(r"^\**(\w+): \S", section(docstring, "Args"), re.MULTILINE)
    assert described == arguments


def assert_is_not_read_as_a_type(text):
    """In a result or a field, Sphinx takes all before a colon in the first line for the name of a type."""
    assert ":" not in text.partition("\n")[0]


def assert_gives_arguments_and_result(function):
    docstring = own_docstring(function)
    assert docstring
    assert_gives_arguments(function, docstring)
    has_result = inspect.signature(function).return_annotation is not None
    assert bool(section(docstring, "Returns")) == has_result
    assert_is_not_read_as_a_type(section(docstring, "Returns"))


def text_of(statement):
    is_text = isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
    return statement.value.value if is_text else ""


def field_docstrings(cls):
    """The text that follows each public field, in the class's body or in its `__init__`."""
    docstrings = {}
    for base in our_classes(cls):
        body = ast.parse(inspect.getsource(base)).body[0].body
        constructor = [line for node in body if getattr(node, "name", "") == "__init__" for line in node.body]
        for line, following in pairwise([*body, *constructor, None]):
            if isinstance(line, ast.AnnAssign | ast.Assign):
                target = line.target if isinstance(line, ast.AnnAssign) else line.targets[0]
                docstrings[ast.unparse(target).removeprefix("self.")] = text_of(following)
    return {name: text for name, text in docstrings.items() if name.isidentifier() and name[0] != "_"}


FUNCTIONS = [name for name, value in PUBLIC.items() if not inspect.isclass(value)]
CLASSES = [name for name, value in PUBLIC.items() if inspect.isclass(value)]
MEMBERS = {f"{owner}.{name}": member for owner in CLASSES for name, member in members(PUBLIC[owner])}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_gives_each_argument_and_its_result(name):
    assert_gives_arguments_and_result(PUBLIC[name])


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_gives_each_argument_or_each_field(name):
    cls = PUBLIC[name]
    fields = field_docstrings(cls)
    for text in fields.values():
        assert_is_not_read_as_a_type(text)
    if cls.__name__ in RESULTS:
        assert fields
        assert [field for field, text in fields.items() if not text] == []
    elif inspect.isfunction(cls.__init__):  # a warning has Python's own
        assert_gives_arguments(cls.__init__, own_docstring(cls))


@pytest.mark.parametrize("name", MEMBERS)
def test_a_method_gives_each_argument_and_its_result(name):
    if inspect.isfunction(member := MEMBERS[name]):
        assert_gives_arguments_and_result(member)
    else:
        assert own_docstring(member)
        assert_is_not_read_as_a_type(own_docstring(member))


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_prints_what_it_says(name, tmp_path, monkeypatch):
    """It starts as a pasted one does: with no names, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    text = section(own_docstring(PUBLIC[name]), "Example")
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, 0)
    assert any(step.want for step in example.examples), "no example shows a result"
    report = []
    try:
        outcome = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(
            example, out=report.append
        )
    finally:
        varsfusi.show_progress(False)
    assert not outcome.failed, "".join(report)
