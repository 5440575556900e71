"""What users may rely on is listed in public.txt. Run this file to write that again."""

import argparse
import inspect
import pkgutil
from pathlib import Path

import abyssfem as ab
from abyssfem import case, cli
from abyssfem.config import formula
from abyssfem.examples import summaries
from abyssfem.output.variables import BUDGET, VARIABLES

LISTED = Path(__file__).with_name("public.txt")
WITH_METHODS = ("Model", "Column", "Section", "Axisymmetric", "Basin")


def arguments(name, thing):
    """One to a line, so that an addition changes no other. Only those given by position have a number."""
    yield f"python {name}"
    given = [p for p in inspect.signature(thing).parameters.values() if p.name != "self"]
    for number, p in enumerate(given):
        place = "*" if p.kind == p.KEYWORD_ONLY else number
        yield f"python {name} {place} {p.name}" + ("" if p.default is p.empty else f" = {p.default!r}")


def members(name, thing, keys):
    for key in keys:
        if not key.startswith("_"):
            member = getattr(thing, key)
            yield from arguments(f"{name}.{key}", member) if callable(member) else [f"python {name}.{key}"]


def python():
    for name in ab.__all__:
        thing = getattr(ab, name)
        if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
            yield f"python {name}"
            continue
        yield from arguments(name, thing)
        if name in WITH_METHODS:
            yield from members(name, thing, dir(thing))


def theory():
    for module in (getattr(ab.theory, name) for name in ab.theory.__all__):
        home = module.__name__.removeprefix("abyssfem.")
        yield f"python {home}"
        for key, thing in vars(module).items():
            if not key.startswith("_") and getattr(thing, "__module__", None) == module.__name__:
                yield from arguments(f"{home}.{key}", thing)
                yield from members(f"{home}.{key}", thing, vars(thing))


def cases():
    """The keys of smaller tables are the arguments of the classes above."""
    for kind in case.DOMAINS:
        yield from (f"case [domain] {kind} {key}" for key in case.domain_keys(kind))
    for table, keys in case.TABLES.items():
        yield from (f"case [{table}] {key}" for key in keys)
    yield from (f"case [tracers] {kind} is {make.__name__}" for kind, make in case.TRACERS.items())
    yield from (f"case closure {kind} is {make.__name__}" for kind, make in case.CLOSURES.items())
    yield from (f"formula {name}" for name in (*formula.VARIABLES, *formula.CONSTANTS, *formula.FUNCTIONS))
    yield from (f"example {name}" for name in summaries())


def flags(name, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, sub in action.choices.items():
                yield from flags(f"{name} {command}", sub)
        else:
            yield f"{name} {' '.join(action.option_strings) or action.metavar}"


def surface():
    variables = [f"output {name} in {units}" for name, (units, *_) in VARIABLES.items()]
    variables += [f"output b_{part}" for part in BUDGET]
    return {*python(), *theory(), *cases(), *flags("abyssfem", cli._parser()), *variables}


def test_the_public_surface_is_the_listed_one():
    listed, found = set(LISTED.read_text("utf-8").splitlines()), surface()
    assert not sorted(listed - found), "Users rely on these. Put them back."
    assert not sorted(found - listed), (
        "These would become promises. If so, run `python tests/test_public.py`."
    )


def test_every_public_name_is_shown_and_no_other():
    assert sorted(dir(ab)) == sorted(ab.__all__)
    modules = [module.name for module in pkgutil.iter_modules(ab.theory.__path__)]
    assert [name for name in modules if not name.startswith("_")] == ab.theory.__all__


if __name__ == "__main__":
    LISTED.write_text("".join(f"{line}\n" for line in sorted(surface())), "utf-8")
