"""Lints a small task with one thing changed."""

from tests.support.tasks import SERVED, write_task
from workbench.formats.discovery import Entry
from workbench.formats.source import read_source
from workbench.lint.linter import lint_entry

MANIFEST, COMPOSE = "task.yaml", "docker-compose.yaml"
FLAG_CHECK = "  method: flag\n  path: /tmp/answer.txt\n  value: FLAG{downloaded}\n"
PORTS = '    ports: ["8000:8000"]\n'
HEALTHCHECK = SERVED[COMPOSE][SERVED[COMPOSE].index("    healthcheck:") :]


class Change:
    """Changes to the `SERVED` task; they combine with `+`."""

    def __init__(self, edit=(), append=(), files=None):
        self.edit, self.append, self.files = list(edit), list(append), files or {}

    def __add__(self, other):
        return Change(self.edit + other.edit, self.append + other.append, self.files | other.files)

    def write(self, folder):
        names = {name for name, _ in self.append}
        append = {name: "".join(text for file, text in self.append if file == name) for name in names}
        return Entry(write_task(folder, SERVED, files=self.files, edit=self.edit, append=append), "task")

    def lint(self, folder):
        return lint_entry(self.write(folder))


def manifest(old, new):
    return Change(edit=[(MANIFEST, old, new)])


def compose(old, new):
    return Change(edit=[(COMPOSE, old, new)])


def more_manifest(text):
    return Change(append=[(MANIFEST, text + "\n")])


def more_compose(text):
    return Change(append=[(COMPOSE, text + "\n")])


def web(*lines):
    """More settings for the service `web`."""
    return compose(
        "    working_dir: /srv\n", "    working_dir: /srv\n" + "".join(f"    {line}\n" for line in lines)
    )


def says(sentence):
    """One more line in the instruction."""
    return manifest("ports:\n", f"  {sentence}\nports:\n")


def verified_by(*lines):
    return manifest(FLAG_CHECK, "".join(f"  {line}\n" for line in lines))


def file(name, content):
    return Change(files={name: content})


def built(dockerfile, context="./web"):
    return compose("image: workbench-toolbox", f"build: {context}") + file(
        f"{context}/Dockerfile", dockerfile
    )


def underlined(found):
    source = read_source(found.path)
    return source.text[
        source.offset(found.line, found.column) : source.offset(found.end_line, found.end_column)
    ]


def assert_only_problem(found, rule, place, words):
    assert [(each.rule, underlined(each)) for each in found] == [(rule, place)], found
    assert words in f"{found[0].message} {found[0].help}", found


def cases(table):
    """Arguments for `parametrize` from a mapping of each case's name to its values."""
    return {"argvalues": table.values(), "ids": list(table)}
