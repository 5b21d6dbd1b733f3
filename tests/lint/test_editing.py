import pytest

from tests.support.linting import COMPOSE, MANIFEST, built, file, more_compose, more_manifest
from tests.support.tasks import SERVED
from workbench.base.errors import UserError
from workbench.formats.flags import flag_matches
from workbench.formats.source import Edit, Source, apply_edits
from workbench.formats.task import read_manifest
from workbench.formats.yaml_loader import parse_yaml
from workbench.lint.editing.actions import allow_host, hash_flag
from workbench.lint.editing.completion import complete, help_at
from workbench.lint.editing.cursor import indent_after
from workbench.lint.editing.tabs import main_files, other_files

SERVICES = "services:\n  db: {image: a}\n  web:\n    image: a\n"
PROVIDED = "provision: {script: provision.sh}\nports: {web: [80]}\n"


@pytest.fixture
def entry(tmp_path):
    return (more_compose("  db: {image: a}") + file("provision.sh", """echo '{"token": 1}'""")).write(
        tmp_path
    )


def at_cursor(function, entry, name, marked):
    """`‸` marks the cursor."""
    return function(entry, entry.path / name, marked.replace("‸", ""), marked.index("‸"))


@pytest.mark.parametrize(
    ("name", "typed", "completed"),
    [
        (MANIFEST, "name: a\nveri‸", "name: a\nverification: "),
        (MANIFEST, "verification:\n  # note\n\n  ti‸me: 5\n", "  timeout: 5\n"),
        (MANIFEST, "verification:\n  judge:\n    ru‸\n  where: agent", "    rubric: \n  where: agent"),
        (MANIFEST, "verification:\n  judge:\n    model: a\n  method: out‸", "method: outcome_judge"),
        (MANIFEST, "verification: {where: ag‸}", "{where: agent}"),
        (MANIFEST, "difficulty: m‸", "difficulty: medium"),
        (MANIFEST, "instruction:\n- id: a\n  te‸", "  text: "),
        (MANIFEST, "solution:\n  script: so‸", "script: solution.sh"),
        (MANIFEST, "ports:\n  web: [80]\n  ‸", "  db: "),
        (MANIFEST, "ports:\n  web: [‸", "web: [8000"),
        (MANIFEST, PROVIDED + "instruction: |\n  Go to {{web_h‸", "{{web_host}}"),
        (MANIFEST, PROVIDED + "instruction: {{ t‸x }}", "{{ token }}"),
        (COMPOSE, SERVICES + "    healthc‸", "healthcheck: "),
        (COMPOSE, SERVICES + "    depends_on:\n      - ‸", "- db"),
        (COMPOSE, SERVICES + "    depends_on: [d‸", "[db"),
        (
            COMPOSE,
            SERVICES + "    depends_on:\n      db:\n        condition: heal‸",
            "condition: service_healthy",
        ),
        (COMPOSE, SERVICES + "    volumes:\n      - type: bind\n        so‸", "  source: "),
        (COMPOSE, SERVICES + "    restart: n‸", 'restart: "no"'),
        ("solution.sh", 'curl "$WEB_U‸"', '"$WEB_URL"'),
    ],
)
def test_the_best_completion(entry, name, typed, completed):
    found = at_cursor(complete, entry, name, typed)
    edit = Edit(*found.span, found.items[0].text)
    assert apply_edits(typed.replace("‸", ""), [edit]).endswith(completed)


@pytest.mark.parametrize(
    "typed",
    [
        "instruction: |\n  ver‸",
        "instruction: |\n  verification:\n    me‸",
        "# ver‸",
        "description: a ha‸",
        "name: a\nname‸",
    ],
)
def test_nothing_is_offered_in_prose_or_for_a_key_that_is_set(entry, typed):
    assert at_cursor(complete, entry, MANIFEST, typed).items == []


@pytest.mark.parametrize(
    ("name", "marked", "field", "words"),
    [
        (MANIFEST, "verification:\n  time‸out: 5", "verification.timeout", "Default: 30"),
        (MANIFEST, "verification:\n‸  flag_hash: a", "verification.flag_hash", "sha256"),
        (MANIFEST, "ports:\n  web: [8‸0]", "ports", "container ports"),
        (MANIFEST, "instruction: |\n  name: a‸", "instruction", "Required"),
        (MANIFEST, PROVIDED + "instruction: At {{we‸b_url}}", "{{web_url}}", "http://localhost:80"),
        (
            COMPOSE,
            SERVICES + "    healthcheck:\n      retries: 3‸",
            "services.web.healthcheck.retries",
            "failures",
        ),
    ],
)
def test_help_for_the_field_under_the_cursor(entry, name, marked, field, words):
    found = at_cursor(help_at, entry, name, marked)
    assert found.name == field
    assert words in found.text


@pytest.mark.parametrize(
    ("text", "is_yaml", "width"),
    [
        ("a:  # note", True, 2),
        ("a:\n  b: 1", True, 2),
        ("a:\n  - b: 1", True, 4),
        ("a:\n  - b", True, 2),
        ("a: |", True, 2),
        ("a: |\n  Steps:", True, 2),
        ("  if true; then", False, 4),
        ("def main():", False, 4),
    ],
)
def test_the_indentation_of_a_new_line(text, is_yaml, width):
    assert indent_after(text, len(text), is_yaml=is_yaml) == " " * width


def applied(action, text, *args):
    changed = apply_edits(text, action(Source.of(text), *args).edits)
    manifest, problems = read_manifest(parse_yaml(Source.of(changed)))
    assert problems == []
    return changed, manifest


@pytest.mark.parametrize("written", ["FLAG{a} # kept", '" FLAG{a}\\n" # kept', "|\n    FLAG{a}\n  # kept"])
def test_a_hashed_flag_accepts_the_same_answer(written):
    text, manifest = applied(hash_flag, SERVED[MANIFEST].replace("FLAG{downloaded}", written))
    assert flag_matches(manifest.verification, "FLAG{a}\n")
    assert "FLAG{a}" not in text
    assert "# kept" in text
    with pytest.raises(UserError, match="no plain flag"):
        hash_flag(Source.of(text))


@pytest.mark.parametrize(
    "egress",
    [
        "",
        "egress:",
        "egress: {allow: []}",
        "egress:\n  allow: [z.test,]  # ours",
        "egress:\n  allow:\n  - z.test\n\ntags: []\n",
    ],
)
def test_a_host_is_added_to_any_form_of_egress(egress):
    before = SERVED[MANIFEST] + egress
    text, manifest = applied(allow_host, before, "a.test", 22)
    assert manifest.egress.allow == ["z.test"] * ("z.test" in egress) + ["tcp://a.test:22"]
    characters = iter(text)
    assert all(char in characters for char in before)


@pytest.mark.parametrize("host", ["a.test\nname: b", "intranet", "Z.test"])
def test_a_host_that_is_invalid_or_present_is_not_added(host):
    with pytest.raises(UserError):
        allow_host(Source.of(SERVED[MANIFEST] + "egress: {allow: [z.test]}"), host)


def test_the_files_of_a_task(tmp_path):
    others = file("web/app.py", "") + file(".env", "") + file("web/logo.png", b"\0") + file(".git/HEAD", "")
    entry = (built("FROM a") + others + more_manifest("teardown: {script: absent.sh}")).write(tmp_path)
    names = [
        [str(path.relative_to(tmp_path)) for path in files(entry)] for files in (main_files, other_files)
    ]
    assert names == [[MANIFEST, COMPOSE, "solution.sh", "web/Dockerfile"], [".env", "web/app.py"]]
