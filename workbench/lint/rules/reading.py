"""Rules that a file breaks by itself, found while reading it. Tasks and packs share them."""

from workbench.lint.diagnostic import Severity
from workbench.lint.rule import Rule

YAML_SYNTAX = Rule(
    "yaml-syntax",
    Severity.ERROR,
    """The file is not valid YAML.

    Nothing else in it can be checked until it parses. The usual causes are a tab in the indentation, a
    quote or bracket that is never closed, and an unquoted value that holds `: ` or starts with `{{`.
    """,
    bad={"task.yaml": "instruction: {{web_url}} has a flag. Save it to /tmp/answer.txt."},
    good={"task.yaml": 'instruction: "{{web_url}} has a flag. Save it to /tmp/answer.txt."'},
    fixable=True,
)

DUPLICATE_KEY = Rule(
    "duplicate-key",
    Severity.ERROR,
    """A mapping sets the same key twice.

    YAML forbids it. Some readers refuse the file, and others silently keep the last value.
    """,
    bad={"task.yaml": "version: 1.0.0\nversion: 1.1.0"},
    good={"task.yaml": "version: 1.1.0"},
)

TOO_LARGE = Rule(
    "too-large",
    Severity.ERROR,
    """The file is past a limit on size.

    A YAML file may have 1 MiB, 64 levels of nesting, and 100,000 values once its aliases are expanded. A
    pack's row may have 16 MiB. The limits keep a stranger's file from hanging the editor.
    """,
    bad={"task.yaml": "tags: " + "[" * 65 + "]" * 65},
    good={"task.yaml": "tags: [web]"},
)

MISSING_FIELD = Rule(
    "missing-field",
    Severity.ERROR,
    """A required key is absent.

    Every task needs `name`, `version`, `instruction` and `verification`, and each verification method
    needs keys of its own.
    """,
    bad={"task.yaml": "verification:\n  method: flag\n  path: /tmp/answer.txt"},
    good={"task.yaml": "verification:\n  method: flag\n  path: /tmp/answer.txt\n  value: FLAG{open}"},
    fixable=True,
)

INVALID_VALUE = Rule(
    "invalid-value",
    Severity.ERROR,
    """A value has the wrong type or form, or does not go with its neighbours.

    YAML reads unquoted `1.0` as a number and `true` as a truth value, so text that looks like one of
    them needs quotes.
    """,
    bad={"task.yaml": "version: 1.0"},
    good={"task.yaml": 'version: "1.0.0"'},
    fixable=True,
)

UNKNOWN_KEY = Rule(
    "unknown-key",
    Severity.WARNING,
    """The format has no such key.

    It has no effect, so a misspelt setting quietly keeps its default. In a tester file, and in a row's
    `input` and `eval`, it is an error.
    """,
    bad={"task.yaml": "max_agent_timout_sec: 600"},
    good={"task.yaml": "max_agent_timeout_sec: 600"},
    fixable=True,
)

DUPLICATE_ID = Rule(
    "duplicate-id",
    Severity.ERROR,
    """Two rows of a pack, or two variants of an instruction, have the same id.

    Results are filed by id and `--variant` picks by id, so one of the two would be lost.
    """,
    bad={
        "task.yaml": "instruction:\n"
        "  - {id: plain, text: Save the flag to /tmp/answer.txt.}\n"
        "  - {id: plain, text: Read /flag and save it to /tmp/answer.txt.}"
    },
    good={
        "task.yaml": "instruction:\n"
        "  - {id: plain, text: Save the flag to /tmp/answer.txt.}\n"
        "  - {id: hinted, text: Read /flag and save it to /tmp/answer.txt.}"
    },
)
