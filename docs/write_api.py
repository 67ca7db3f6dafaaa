"""Write api.md from the docstrings of the public names: `python docs/write_api.py`."""

import ast
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import attrs

DOCS = Path(__file__).resolve().parent
CORE = ["da_core", *(f"da_core.{x}" for x in ("algebra", "compiled", "fields", "plots", "testing"))]
HEAD = """# API reference

Every public name. This page is generated from the docstrings by `python docs/write_api.py`.
"""


def page() -> str:
    """The whole reference, as Markdown."""
    plugins = sorted(path.parent.name for path in DOCS.parent.glob("da_plugins/*/__init__.py"))
    names = CORE + sorted([*(f"da_plugins.{p}" for p in plugins), "da_plugins.vortex.figures"])
    modules = [importlib.import_module(name) for name in names]
    parts = [HEAD, "\n".join(f"- [{m.__name__}](#{m.__name__.replace('.', '')})" for m in modules)]
    for module in modules:
        summary = (inspect.getdoc(module) or "").split("\n\n")[0]
        parts += [f"## {module.__name__}", summary]
        for name in sorted(getattr(module, "__all__", ()), key=str.lower):
            parts += [f"### {name}", *_entry(module, name)]
    return "\n\n".join(part.strip("\n") for part in parts if part) + "\n"


def _entry(module: ModuleType, name: str) -> Iterator[str]:
    thing = getattr(module, name)
    ours = getattr(thing, "__module__", "").startswith(("da_core", "da_plugins"))
    if ours and inspect.isclass(thing):
        yield from _class(name, thing)
    elif ours and inspect.isfunction(thing):
        yield f"```text\n{_call(name, thing)}\n```"
        yield _markdown(thing.__doc__)
    else:
        yield _constant(module, name)


def _class(name: str, kind: type) -> Iterator[str]:
    built = inspect.isfunction(kind.__init__) or issubclass(kind, tuple)  # type: ignore[misc]
    if built and not inspect.isabstract(kind):
        yield f"```text\n{_call(name, kind)}\n```"
    public = importlib.import_module("da_core").__all__
    if bases := [base.__name__ for base in kind.__mro__[1:] if base.__name__ in public]:
        yield f"Subclass of [`{bases[0]}`](#{bases[0].lower()})."
    yield _markdown(kind.__doc__)
    yield "\n".join(_members(kind))


def _members(kind: type) -> Iterator[str]:
    """The methods and properties that have a docstring of their own."""
    for name, member in vars(kind).items():
        function = member.fget if isinstance(member, property) else getattr(kind, name, None)
        if name.startswith("_") or not (inspect.isfunction(function) or inspect.ismethod(function)):
            continue
        if function.__doc__:
            call = name if isinstance(member, property) else _call(name, function, typed=False)
            yield f"- `{call}`: " + textwrap.indent(_markdown(function.__doc__), "  ").lstrip()


def _call(name: str, function: Any, *, typed: bool = True) -> str:
    """A signature with its annotations as the source spells them, whatever the Python version."""
    hints = _hints(function) if typed else {}
    declared = attrs.fields(function) if inspect.isclass(function) and attrs.has(function) else ()
    hints |= {f.alias: hints[key] for f in declared if (key := f.name.lstrip("_")) in hints}
    made = {f.alias: f.default for f in declared if hasattr(f.default, "factory")}
    words = []
    for key, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and not any(w[0] == "*" for w in words):
            words.append("*")
        stars = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}.get(parameter.kind.name, "")
        word = stars + key + (f": {hints[key]}" if key in hints else "")
        if parameter.default is not parameter.empty:
            default = "..." if key in made else repr(parameter.default)
            word += (" = " if key in hints else "=") + re.sub(r"^<.*>$", "...", default)
        words += [word] if key != "self" else []
    result = f" -> {hints['return']}" if "return" in hints and inspect.isfunction(function) else ""
    line = f"{name}({', '.join(words)}){result}"
    if len(line) <= 100 or not typed:
        return line
    return f"{name}(\n" + "".join(f"    {word},\n" for word in words) + f"){result}"


def _hints(thing: Any) -> dict[str, str]:
    hints = {}
    for owner in reversed(thing.__mro__) if inspect.isclass(thing) else [thing]:
        if not owner.__module__.startswith(("da_core", "da_plugins")):
            continue
        tree: Any = ast.parse(textwrap.dedent(inspect.getsource(owner))).body[0]
        for node in tree.body if inspect.isclass(owner) else [tree]:
            if isinstance(node, ast.AnnAssign):
                hints[ast.unparse(node.target).lstrip("_")] = node.annotation
            elif isinstance(node, ast.FunctionDef) and (node is tree or node.name == "__init__"):
                arguments = [x for x in ast.walk(node.args) if isinstance(x, ast.arg)]
                hints |= {x.arg: x.annotation for x in arguments if x.annotation}
                hints |= {"return": node.returns} if node.returns else {}
    return {
        key: str(node.value) if isinstance(node, ast.Constant) else ast.unparse(node)
        for key, node in hints.items()
    }


def _constant(module: ModuleType, name: str) -> str:
    """The string after a constant's assignment, or else its value."""
    for path in sorted(Path(module.__path__[0]).glob("*.py")):
        body = ast.parse(path.read_text(encoding="utf-8")).body
        for node, after in zip(body, [*body[1:], None], strict=False):
            assigns = isinstance(node, ast.Assign | ast.AnnAssign)
            if (
                assigns
                and re.match(rf"{name}\b", ast.unparse(node))
                and isinstance(after, ast.Expr)
            ):
                return _markdown(ast.literal_eval(after.value))
    return f"`{getattr(module, name)!r}`"


def _markdown(docstring: str | None) -> str:
    """A docstring, with its `Args:` section as a list."""

    def listed(section: re.Match[str]) -> str:
        items = re.split(r"\n(?=\S)", textwrap.dedent(section[1]).strip())
        pairs = (" ".join(item.split()).partition(": ") for item in items)
        return "".join(f"- `{name}`: {text}\n" for name, _, text in pairs)

    text = inspect.cleandoc(docstring or "") + "\n"
    return re.sub(r"^Args:\n((?: .*\n)+)", listed, text, flags=re.MULTILINE).strip()


if __name__ == "__main__":
    (DOCS / "api.md").write_text(page(), encoding="utf-8")
