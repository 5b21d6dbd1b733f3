"""Every rule, found where it is defined, so that nothing has to list them."""

import functools
import importlib
import pkgutil
from collections.abc import Iterable

from workbench.base.errors import UserError
from workbench.formats.wording import did_you_mean
from workbench.lint import rules
from workbench.lint.diagnostic import Severity
from workbench.lint.rule import Rule


@functools.cache
def task_rules() -> dict[str, Rule]:
    return _defined_in(f"{rules.__name__}.{module.name}" for module in pkgutil.iter_modules(rules.__path__))


@functools.cache
def all_rules() -> dict[str, Rule]:
    """The rules for tasks and for packs: errors first, then by name."""
    found = task_rules() | _defined_in(["workbench.lint.packs.rules"])
    return dict(sorted(found.items(), key=lambda item: (list(Severity).index(item[1].severity), item[0])))


def find_rule(name: str) -> Rule:
    if name not in all_rules():
        hint = did_you_mean(name, all_rules(), "`workbench lint --explain all` lists them.")
        raise UserError(f"No lint rule is called `{name}`. {hint}")
    return all_rules()[name]


def _defined_in(modules: Iterable[str]) -> dict[str, Rule]:
    members = (member for name in modules for member in vars(importlib.import_module(name)).values())
    return {member.name: member for member in members if isinstance(member, Rule)}
