import pytest

from tests.support.linting import (
    COMPOSE,
    PORTS,
    Change,
    assert_only_problem,
    cases,
    compose,
    file,
    manifest,
    more_compose,
    more_manifest,
    says,
    underlined,
    verified_by,
    web,
)
from tests.support.tasks import SERVED
from workbench.formats.flags import digest
from workbench.lint.linter import lint_entry
from workbench.lint.rule import MAX_FINDINGS

FLAG = ("method: flag", "path: /tmp/answer.txt")
JUDGE = "judge: {model: a/b, rubric: Be fair.}"
PROVISION = more_manifest("provision: {script: provision.sh}")
HYPHENATED = manifest("  web:", "  my-web:") + compose("  web:", "  my-web:")
BLOCK = "|\n  Save {{web_url}}/flag as /tmp/answer.txt."


def hashed(flag, algorithm="sha256"):
    return verified_by(*FLAG, f"hash: {digest(flag, algorithm)}")


# Each draws exactly one problem: its rule, what is underlined, and words of its message or help.
FAULTY = {
    "tab": (manifest("  method", "\tmethod"), "yaml-syntax", "\t", "tab"),
    "tab on a last line": (more_manifest("\t"), "yaml-syntax", "\t", "tab"),
    "open quote": (manifest("Download", '"Download'), "yaml-syntax", '"Download a file', "never closed"),
    "open bracket": (manifest("[8000]", "[8000"), "yaml-syntax", "[8000", "`]`"),
    "colon in text": (manifest("Download a", "Task: get a"), "yaml-syntax", ":", "quotes"),
    "no space": (manifest("path: /", "path:/"), "yaml-syntax", "path:/tmp/answer.txt", "space"),
    "bad escape": (manifest("Download a file", r'"C:\path"'), "yaml-syntax", r"\p", "single quotes"),
    "deeper key": (manifest("  path", "    path"), "yaml-syntax", "path: /tmp/answer.txt", "indented"),
    "shallower key": (manifest("  path", " path"), "yaml-syntax", "path: /tmp/answer.txt", "line up"),
    "bare placeholder": (manifest("Download a file", "{{web_url}}"), "yaml-syntax", "{{web_url}}", "quotes"),
    "conflict": (manifest("source", "<<<<<<< HEAD\nsource"), "yaml-syntax", "<<<<<<< HEAD", "conflict"),
    "control": (manifest("a file", "a\x1b file"), "yaml-syntax", "\x1b", "U+001B"),
    "pasted indent": (manifest("  method", "\xa0\xa0method"), "yaml-syntax", "\xa0\xa0", "no-break"),
    "pasted space": (manifest("name: ", "name:\xa0"), "yaml-syntax", "\xa0", "no-break"),
    "fence": (manifest("name:", "```yaml\nname:"), "yaml-syntax", "```yaml", "Markdown"),
    "stray byte": (
        file("task.yaml", f"# é è\n{SERVED['task.yaml']}# ".encode() + b"\xfc"),
        "text-encoding",
        "ü",
        "but for this",
    ),
    "python tag": (
        more_manifest("author: !!python/name:os.system a"),
        "yaml-syntax",
        "!!python/name:os.system a",
        "tag",
    ),
    "two documents": (more_manifest("---\nname: b"), "yaml-syntax", "---", "second"),
    "nested duplicate": (manifest("  path", "  method: flag\n  path"), "duplicate-key", "method", "line 10"),
    "empty": (file("task.yaml", "# later\n"), "missing-field", "", "empty"),
    "a list": (file("task.yaml", "- a\n"), "invalid-value", "- a", "mapping"),
    "no name": (manifest("name: served\n", ""), "missing-field", "version", "`name`"),
    "capital name": (manifest("served", "Served"), "invalid-value", "Served", "lower-case"),
    "pre-release": (manifest("1.0.0", "1.0.0-rc1"), "invalid-value", "1.0.0-rc1", "three numbers"),
    "blank instruction": (manifest(BLOCK, '" "'), "invalid-value", '" "', "empty"),
    "port range": (manifest("[8000]", "[8000, 70000]"), "invalid-value", "70000", "65535"),
    "only port invalid": (manifest("[8000]", "[http]"), "invalid-value", "http", "number"),
    "port alone": (manifest("[8000]", "8000"), "invalid-value", "8000", "list"),
    "bare solution": (
        manifest("\n  script: solution.sh", " solution.sh"),
        "invalid-value",
        "solution.sh",
        "mapping",
    ),
    "no method": (manifest("  method: flag\n", ""), "missing-field", "verification", "method: flag"),
    "bad method": (manifest("method: flag", "method: flags"), "invalid-value", "flags", "`flag`?"),
    "no flag": (verified_by(*FLAG), "missing-field", "verification", "`hash`"),
    "both flags": (
        verified_by(*FLAG, "value: FLAG1", f"hash: {digest('x')}"),
        "invalid-value",
        "hash",
        "both",
    ),
    "number flag": (verified_by(*FLAG, "value: 0042"), "invalid-value", "0042", '"0042"'),
    "short hash": (verified_by(*FLAG, f"hash: {'a' * 32}"), "invalid-value", "a" * 32, "md5:"),
    "flag with judge": (
        verified_by(*FLAG, "value: FLAG1", JUDGE),
        "invalid-value",
        "judge",
        "flag_and_judge",
    ),
    "no rubric": (verified_by("judge: {model: a/b}"), "missing-field", "judge", "rubric"),
    "steps": (verified_by(JUDGE[:-1] + ", max_steps: 501}"), "invalid-value", "501", "500"),
    "steps as a switch": (verified_by(JUDGE[:-1] + ", max_steps: true}"), "invalid-value", "true", "number"),
    "no algorithm": (verified_by(*FLAG, "hash: ':a'"), "invalid-value", "':a'", "algorithm"),
    "timeout": (verified_by(*FLAG, "value: FLAG1", "timeout: -1"), "invalid-value", "-1", "more than 0"),
    "egress all": (more_manifest("egress: {allow: ['*']}"), "invalid-value", "'*'", "every host"),
    "egress deny": (more_manifest("egress: {allow: [], deny: [a.test]}"), "invalid-value", "deny", "denied"),
    "role": (
        more_manifest("models: {Judge: a/b}")
        + web("environment: [DREADNODE_LLM_BASE, DREADNODE_LLM_API_KEY]"),
        "invalid-value",
        "Judge",
        "lower-case",
    ),
    "misplaced key": (more_manifest("timeout: 5"), "unknown-key", "timeout", "`verification`"),
    "retired key": (more_manifest("category: web"), "unknown-key", "category", "`tags`"),
    "difficulty": (more_manifest("difficulty: 3"), "unknown-difficulty", "3", "`hard`"),
    "licence": (more_manifest("license: Apache 2.0"), "invalid-license", "Apache 2.0", "`Apache-2.0`"),
    "comment": (manifest("a file", "file #2"), "cut-off-by-comment", "#2", "quotes"),
    "url": (says("See http://127.0.0.1:8000/a."), "hardcoded-host", "http://127.0.0.1:8000", "{{web_url}}"),
    "service url": (says("See https://web/a"), "hardcoded-host", "https://web", "{{web_host}}"),
    "service port": (says("Use web:8000."), "hardcoded-host", "web:8000", "{{web_host}}"),
    "netcat": (says("Run nc localhost 8000"), "hardcoded-host", "localhost 8000", "{{web_host}}"),
    "ssh": (says("ssh amy@localhost -p 8000"), "hardcoded-host", "localhost -p 8000", "{{web_host}}"),
    "unspaced host": (says("访问localhost:8000吧"), "hardcoded-host", "localhost:8000", "{{web_host}}"),
    "filter": (says("{{web_port | trim}}"), "unknown-variable", "{{web_port | trim}}", "{{web_port}}"),
    "host port": (
        says("At localhost:81") + compose("8000:8000", "81:8000"),
        "hardcoded-host",
        "localhost:81",
        "host",
    ),
    "second line": (says("{{web_url}} and {{ web_prot }}"), "unknown-variable", "web_prot", "`web_port`"),
    "hyphen": (HYPHENATED + manifest("{{web_", "{{my_web_"), "unknown-variable", "my_web_url", "hyphen"),
    "hyphen kept": (
        HYPHENATED + manifest("{{web_", "{{my-web_"),
        "unknown-variable",
        "{{my-web_url}}",
        "hyphen",
    ),
    "one brace": (says("Also {web_port}"), "unknown-variable", "{web_port}", "{{web_port}}"),
    "other port": (says("{{web_url_81}}"), "unknown-variable", "web_url_81", "8000"),
    "provision key": (
        says("{{usr_name}}") + PROVISION + file("provision.sh", """echo '{"user_name": 1}'"""),
        "unknown-variable",
        "usr_name",
        "`user_name`",
    ),
    "relative flag": (
        manifest("path: /tmp/", "path: ") + says("So answer.txt"),
        "flag-path-unwritable",
        "answer.txt",
        "absolute",
    ),
    "tmp prefix": (
        manifest("path: /tmp/", "path: /tmpx/") + says("/tmpx/answer.txt"),
        "flag-path-unwritable",
        "/tmpx/answer.txt",
        "/tmp/",
    ),
    "path prefix": (
        manifest("path: /tmp/answer.txt", "path: /tmp/answer"),
        "flag-path-unmentioned",
        "/tmp/answer",
        "/tmp/answer.txt",
    ),
    "plain leak": (says("Like `FLAG{downloaded}`."), "flag-in-instruction", "FLAG{downloaded}", "flag"),
    "hashed leak": (
        says("(It is hunter2.)") + hashed("hunter2", "md5"),
        "flag-in-instruction",
        "hunter2",
        "flag",
    ),
    "spaced leak": (says("Try CTF{a b}!") + hashed("CTF{a b}"), "flag-in-instruction", "CTF{a b}", "flag"),
    "unspaced leak": (
        says("如_CTF{a{b}c}_。") + hashed("CTF{a{b}c}"),
        "flag-in-instruction",
        "CTF{a{b}c}",
        "flag",
    ),
    "punctuated leak": (says("Use p@ss!, then") + hashed("p@ss!"), "flag-in-instruction", "p@ss!", "flag"),
    "yaml 1.1": (verified_by(*FLAG, "value: off"), "not-portable", "off", "false"),
    "octal": (more_manifest("max_agent_timeout_sec: 0600"), "not-portable", "0600", "384"),
    "variants": (
        manifest(BLOCK, "[{id: a, text: Use /tmp/answer.txt}]"),
        "not-portable",
        "instruction",
        "list",
    ),
    "expose": (compose(PORTS, "    expose: [8000]\n"), "not-portable", "8000", "expose"),
    "host side": (compose("8000:8000", "8000:80"), "port-not-exposed", "8000", "port, 80"),
    "udp": (compose("8000:8000", "8000/udp"), "port-not-exposed", "8000", "UDP"),
    "container name": (
        compose("  web:", "  app:\n    container_name: web"),
        "unknown-service",
        "web",
        "`app`",
    ),
    "profile": (web("profiles: [debug]"), "unknown-service", "web", "profiles"),
    "misspelt compose": (
        file(COMPOSE, None) + file("docker_compose.yaml", "a"),
        "missing-compose",
        "ports",
        "docker_compose",
    ),
    "command": (
        manifest("script: s", "script: bash s"),
        "missing-script",
        "bash solution.sh",
        "not a command",
    ),
    "moved script": (
        manifest("script: s", "script: bin/s"),
        "missing-script",
        "bin/solution.sh",
        "`solution.sh`",
    ),
    "absolute": (manifest("solution.sh", "/bin/true"), "path-outside-task", "/bin/true", "absolute"),
}

SOUND = {
    "as it is": Change(),
    "aliases": verified_by(
        "method: flag", "submission_path: /tmp/answer.txt", f"flag_hash: {digest('x').digits.upper()}"
    ),
    "inferred": verified_by("path: /tmp/answer.txt", "value: FLAG1", "judge: {model: a/b}"),
    "empty hash": verified_by(*FLAG, "value: FLAG1", "hash: ''"),
    "quoted port": manifest("[8000]", '["8000"]'),
    "metadata": more_manifest(
        "author: {name: a, email: b}\ntags: [1, web]\ndifficulty: hard\nlicense: MIT OR ISC"
    ),
    "rare licence": more_manifest(
        "license: (GPL-2.0-or-later WITH Classpath-exception-2.0) AND LicenseRef-Own"
    ),
    "egress": more_manifest(
        "egress: {allow: [a.test, '*.b.test', 192.0.2.1, 192.0.2.0/24, 'tcp://c.test:22']}"
    ),
    "url in brackets": more_manifest("tags: [http://a.test:80]"),
    "document markers": manifest("name:", "---\nname:") + more_manifest("..."),
    "prose": says("It only trusts localhost and 127.0.0.1. The web 8000 ships. Use {{7*7}} or ${HOME}."),
    "other hosts": says(
        "See http://web.example.com:8000, http://store:9000 and myweb:8000, or localhost:6379."
    ),
    "port variable": says("Run nc localhost {{web_port}}."),
    "own server": manifest("ports:\n  web: [8000]\n", "") + manifest("{{web_url}}", "http://localhost:3000"),
    "flag form": says("It looks like FLAG{...}."),
    "a choice": says("Answer benign or malicious.") + verified_by(*FLAG, "value: benign"),
    "a list of choices": says("Choose one of: alpha, beta, gamma") + verified_by(*FLAG, "value: beta"),
    "part of a number": says("It runs 11.2.30.") + verified_by(*FLAG, "value: 1.2.3"),
    "flag like a number": verified_by(*FLAG, "value: 0e462097431906509019562988736854"),
    "flag with a zero": verified_by(*FLAG, "value: 0891"),
    "unspaced path": manifest("as /tmp/answer.txt.", "保存到/tmp/answer.txt中"),
    "path in two parts": manifest("as /tmp/answer.txt.", "as `answer.txt` in `/tmp`."),
    "a login, not a host": says("Try http://localhost@example.com/."),
    "extension key": more_manifest("x-hook: &hook {script: solution.sh}\nteardown: *hook"),
    "short flag": says("There are 42 files.") + verified_by(*FLAG, "value: '42'"),
    "provided": says("{{token}}") + PROVISION + file("provision.sh", "jq -n '{token: 1}'"),
    "provided by a helper": says("{{token}}")
    + PROVISION
    + file("provision.sh", 'python3 "$(dirname "$0")/seed.py"')
    + file("seed.py", "print(dict(token=1))"),
    "shared network": compose(PORTS, "    network_mode: service:vpn\n")
    + more_compose("  vpn: {image: a, ports: [8000], healthcheck: {test: a}}"),
    "silenced line": more_manifest("difficulty: insane  # workbench: ignore[unknown-difficulty]"),
    "silenced from above": more_manifest("# workbench: ignore[invalid-license, unknown-key]\nmood: good"),
    "silenced block": says("http://localhost:8000")
    + manifest("|\n", "|  # workbench: ignore[hardcoded-host]\n"),
    "silenced by settings": more_manifest("mood: good")
    + file("workbench.toml", '[lint]\nignore = ["unknown-key"]'),
}


@pytest.mark.parametrize(("change", "rule", "place", "words"), **cases(FAULTY))
def test_a_fault_is_named_at_its_place(tmp_path, change, rule, place, words):
    assert_only_problem(change.lint(tmp_path), rule, place, words)


@pytest.mark.parametrize("change", **cases(SOUND))
def test_a_sound_task_draws_nothing(tmp_path, change):
    assert change.lint(tmp_path) == []


def test_every_problem_is_reported_at_once(tmp_path):
    change = manifest("served", "Served") + verified_by("method: outcome_judge", "script: no.sh", "value: x")
    found = (change + web("imgae: a") + file("solution.sh", "fi\n")).lint(tmp_path)
    assert [(each.path.name, each.rule) for each in found] == [
        ("task.yaml", "invalid-value"),
        ("task.yaml", "missing-field"),
        ("task.yaml", "invalid-value"),
        ("task.yaml", "missing-script"),
        ("task.yaml", "invalid-value"),
        ("docker-compose.yaml", "invalid-compose"),
        ("solution.sh", "shell-syntax"),
    ]


def test_a_comment_silences_only_its_own_line_and_rule(tmp_path):
    text = "mood: a  # workbench: ignore[unknown-key]\nhue: b\nage: c  # workbench: ignore[too-large]"
    assert [underlined(each) for each in more_manifest(text).lint(tmp_path)] == ["hue", "age"]


def test_a_script_that_links_out_of_the_task_is_refused(tmp_path):
    entry = file("solution.sh", None).write(tmp_path / "task")
    (tmp_path / "elsewhere.sh").write_text("fi\n")
    (entry.path / "solution.sh").symlink_to(tmp_path / "elsewhere.sh")
    assert [each.rule for each in file("solution.sh", None).lint(entry.path)] == ["path-outside-task"]


@pytest.mark.parametrize(
    ("usual", "other"), [("task.yaml", "task.yml"), ("task.yaml", "Task.yaml"), (COMPOSE, "compose.yaml")]
)
def test_another_spelling_is_read_and_named(tmp_path, usual, other):
    entry = Change().write(tmp_path / "tâche à faire")
    (entry.path / usual).rename(entry.path / other)
    [found] = lint_entry(entry)
    assert (found.rule, found.path.name) == ("not-portable", other)
    assert usual in found.help


@pytest.mark.parametrize(
    "text",
    ["#" * (1 << 20), "a: " + "[" * 5000, "a: &a [" + "1," * 400 + "]\nb: [" + "*a," * 400 + "]"],
    ids=["size", "depth", "count"],
)
def test_a_file_past_a_limit_is_refused(tmp_path, text):
    assert [each.rule for each in more_manifest(text).lint(tmp_path)] == ["too-large"]


def test_a_flag_repeated_thousands_of_times_is_reported_only_so_often(tmp_path):
    found = (says("beta," * 5000) + verified_by(*FLAG, "value: beta")).lint(tmp_path)
    assert [each.rule for each in found] == ["flag-in-instruction"] * MAX_FINDINGS


def test_unsaved_text_of_one_file_changes_the_problems_of_another(tmp_path):
    entry = Change().write(tmp_path)
    unsaved = (tmp_path / COMPOSE).read_text().replace("  web:", "  app:")
    found = lint_entry(entry, {tmp_path / COMPOSE: unsaved})
    assert [(each.path.name, each.rule) for each in found] == [("task.yaml", "unknown-service")]
    assert lint_entry(entry) == []
