import pytest

from tests.support.linting import (
    COMPOSE,
    HEALTHCHECK,
    PORTS,
    assert_only_problem,
    built,
    cases,
    compose,
    file,
    manifest,
    more_compose,
    more_manifest,
    verified_by,
    web,
)
from workbench.lint import shell

MODELS = more_manifest("models: {a: acme/large}")
FORWARDED = "DREADNODE_LLM_BASE, DREADNODE_LLM_API_KEY"
AGENT_SIDE = verified_by("script: verify.sh", "where: agent")
UNCHECKED = compose(HEALTHCHECK, "")
EXTENDED = compose(PORTS, "    extends: {file: parts/base.yaml, service: base}\n")
DB = more_compose("  db: {image: a, healthcheck: {test: a}}")


def solution(text):
    return file("solution.sh", text)


# Each draws exactly one problem: its rule, what is underlined, and words of its message or help.
FAULTY = {
    "empty file": (file(COMPOSE, ""), "invalid-compose", "", "`services`"),
    "first format": (file(COMPOSE, "web:\n  image: a\n"), "invalid-compose", "web", "under `services:`"),
    "misspelt key": (compose("retries", "retrys"), "invalid-compose", "retrys", "`retries`"),
    "no image": (compose("    image: workbench-toolbox\n", ""), "invalid-compose", "web", "`build`"),
    "no unit": (compose("5s", "5"), "invalid-compose", "5", "`5s`"),
    "no CMD": (compose("[CMD, ", "["), "invalid-compose", "curl", "CMD-SHELL"),
    "colon in a list": (web("environment:", "  - A: b"), "invalid-compose", "A: b", "NAME=value"),
    "bad port": (compose("8000:8000", "8000:80000"), "invalid-compose", '"8000:80000"', "65535"),
    "bad variable": (web("hostname: ${A"), "invalid-compose", "${A", "$$"),
    "capital image": (compose("workbench-toolbox", "Nginx:1"), "invalid-compose", "Nginx:1", "lower case"),
    "relative target": (web("volumes: [./a:srv]"), "invalid-compose", "./a:srv", "in full"),
    "named replicas": (web("container_name: shop", "scale: 2"), "invalid-compose", "2", "container_name"),
    "exposed word": (web("expose: [http]"), "invalid-compose", "http", "port"),
    "folder as volume": (web("volumes: [data:/data]"), "invalid-compose", "data:/data", "./data"),
    "network": (
        web("networks: [bakc]") + more_compose("networks: {back: }"),
        "invalid-compose",
        "bakc",
        "`back`",
    ),
    "condition": (
        web("depends_on: {db: {condition: healthy}}") + DB,
        "invalid-compose",
        "healthy",
        "service_healthy",
    ),
    "in an anchor": (
        compose("services:", "x-a: &a {tyt: true}\nservices:") + web("<<: *a"),
        "invalid-compose",
        "tyt",
        "`tty`",
    ),
    "in a base": (
        EXTENDED + file("parts/base.yaml", "services: {base: {ports: [8000], usr: a}}"),
        "invalid-compose",
        "usr",
        "`user`",
    ),
    "no such base": (web("extends: base"), "invalid-compose", "base", "not in"),
    "no base file": (EXTENDED, "missing-file", "parts/base.yaml", "exist"),
    "no env file": (web("env_file: [app.env]"), "missing-file", "app.env", "exist"),
    "dependency": (web("depends_on: [bd]") + DB, "unknown-dependency", "bd", "`bd`"),
    "link": (web("links: ['cache:redis']"), "unknown-dependency", "'cache:redis'", "`cache`"),
    "own cycle": (web("depends_on: [web]"), "dependency-cycle", "web", "web -> web"),
    "port from .env": (
        compose("8000:8000", "${PORT}") + file(".env", "PORT=81"),
        "port-not-exposed",
        "8000",
        "81",
    ),
    "base 60": (compose('"8000:8000"', "8000, 2222:22"), "not-portable", "2222:22", "133342"),
    "database": (more_compose("  db: {image: postgres}"), "missing-healthcheck", "db", "healthcheck"),
    "database with flags": (
        more_compose("  db: {image: a, command: --x=1}"),
        "missing-healthcheck",
        "db",
        "test",
    ),
    "disabled": (compose("retries: 20", "disable: true"), "missing-healthcheck", "web", "healthcheck"),
    "check in a dropped stage": (
        UNCHECKED + built("FROM a\nHEALTHCHECK CMD a\nFROM b"),
        "missing-healthcheck",
        "web",
        "test",
    ),
    "capability": (web("cap_add: [CHOWN, SYS_ADMIN]"), "unsafe-compose", "SYS_ADMIN", "--trust"),
    "by default": (web("volumes: ['${DIR:-/etc}:/x']"), "unsafe-compose", "'${DIR:-/etc}:/x'", "`/etc`"),
    "env file outside": (web("env_file: ../none.env"), "unsafe-compose", "../none.env", "outside"),
    "context outside": (
        compose("image: workbench-toolbox", "build: ../none"),
        "unsafe-compose",
        "../none",
        "outside",
    ),
    "half forwarded": (
        MODELS + web("environment: [DREADNODE_LLM_BASE]"),
        "models-not-forwarded",
        "models",
        "API_KEY",
    ),
    "fixed key": (
        MODELS + web("environment: [DREADNODE_LLM_BASE, DREADNODE_LLM_API_KEY=x]"),
        "models-not-forwarded",
        "models",
        "web",
    ),
    "other model": (
        MODELS + web(f"environment: [{FORWARDED}, MODEL=acme/larg]"),
        "model-not-declared",
        "MODEL=acme/larg",
        "acme/large",
    ),
    "model in a file": (
        MODELS + web("env_file: a.env") + file("a.env", FORWARDED.replace(", ", "\n") + "\nMODEL=other\n"),
        "model-not-declared",
        "other",
        "`models`",
    ),
    "one dollar": (
        web("environment: {DB: a}", "entrypoint: [sh, -c, 'ping $DB']"),
        "unset-variable",
        "$DB",
        "$$DB",
    ),
    "no shell": (web("entrypoint: seed && serve"), "command-needs-shell", "&&", "sh"),
    "named dockerfile": (
        compose("image: workbench-toolbox", "build: {dockerfile: Web}"),
        "missing-dockerfile",
        "Web",
        "exist",
    ),
    "instruction": (built("FROM a\ncopi a b"), "invalid-dockerfile", "copi", "`COPY`"),
    "no FROM": (built("RUN a"), "invalid-dockerfile", "RUN a", "FROM"),
    "copy": (built("FROM a\nCOPY ap.py /") + file("web/app.py", ""), "missing-file", "ap.py", "`app.py`"),
    "ignored copy": (
        built("FROM a\nCOPY a.py /") + file("web/a.py", "") + file("web/.dockerignore", "*.py"),
        "missing-file",
        "a.py",
        ".dockerignore",
    ),
    "pattern": (built("FROM a\nADD --chown=1 *.sh /srv/", "."), "answer-in-image", "*.sh", "solution.sh"),
    "manifest left in": (
        built("FROM a\nCOPY . .", ".") + file(".dockerignore", "*.sh"),
        "answer-in-image",
        ".",
        "task.yaml",
    ),
    "inline": (
        compose("image: workbench-toolbox", 'build: {dockerfile_inline: "FROM a\\nCOPY ./ /"}'),
        "answer-in-image",
        "./",
        "solution.sh",
    ),
    "others removed": (
        built("FROM a\nCOPY . /a\nRUN rm -rf /var/lib/apt/lists/*", "."),
        "answer-in-image",
        ".",
        "solution.sh",
    ),
    "through a stage": (
        built("FROM a AS b\nWORKDIR /a\nCOPY *.sh .\nFROM c\nCOPY --from=b /a /srv", "."),
        "answer-in-image",
        "*.sh",
        "solution.sh",
    ),
    "mounted": (web("volumes: ['.:/srv']"), "answer-in-image", "'.:/srv'", "task.yaml"),
    "one CRLF": (solution("true\ntrue\r\n"), "crlf-script", "true", "CRLF"),
    "service CRLF": (
        built('FROM a\nCOPY . /\nCMD ["/run.sh"]') + file("web/run.sh", "a\r\n"),
        "crlf-script",
        "a",
        "LF",
    ),
    "script BOM": (solution("\ufefftrue\n"), "text-encoding", "true", "byte-order"),
    "open loop": (solution("for a in b; do\n  if a; then b; fi\n"), "shell-syntax", "do", "`done`"),
    "stray word": (solution("true\necho a; fi\n"), "shell-syntax", "fi", "`fi`"),
    "exit in a block": (solution("if a; then\nexit 1\nfi\ndone\n"), "shell-syntax", "done", "`done`"),
    "here-document": (solution("cat <<END\na\n  END\n"), "shell-syntax", "END", "alone"),
    "no shebang": (
        manifest("solution.sh", "a.py") + file("a.py", "print(1)\n"),
        "shell-syntax",
        "1",
        "python3",
    ),
    "script variable": (solution('curl "${WEB_ULR}"'), "unknown-variable", "WEB_ULR", "WEB_URL"),
    "script placeholder": (solution("curl {{web_url}}"), "unknown-variable", "{{web_url}}", "$WEB_URL"),
    "sibling": (
        AGENT_SIDE + file("verify.sh", 'python3 "$(dirname "$0")/t.py"') + file("t.py", ""),
        "verifier-needs-sibling",
        "t.py",
        "environment",
    ),
}

SOUND = {
    "port forms": compose(
        '"8000:8000"', '81, "[::1]::82", "90-91:7999-8000/TCP", {target: "83", published: 1-9}'
    ),
    "nested default": compose("8000:8000", "${A:-${B-1}}:${C:-8000}"),
    "ports in a base": EXTENDED
    + file("parts/base.yaml", "services: {base: {ports: [8000], env_file: a.env}}")
    + file("parts/a.env", ""),
    "everyday settings": compose("services:", "version: '3.8'\nname: shop\nservices:")
    + web(
        "restart: no",
        "container_name: shop",
        "environment: {DEBUG: true, N: 1, ON: yes, PASSED: }",
        "mem_limit: 512MB",
        "cap_drop: [ALL]",
        "cap_add: [NET_BIND_SERVICE, SYS_PTRACE]",
        "security_opt: ['no-new-privileges:true']",
        "volumes: [data:/d, './.submission:/in', /cache]",
        "networks: {back: {aliases: [a]}}",
        "privileged: false",
        "env_file: [{path: none.env, required: false}]",
        "x-note: 2025-01-01",
    )
    + more_compose("volumes: {data: }\nnetworks: {back: {name: back, driver: bridge, internal: true}}"),
    "jobs": web("depends_on: {load: {condition: service_completed_successfully}}")
    + more_compose(
        "  load: {image: a}\n  seed: {image: a, command: [python3, fill.py]}\n  b: {image: a, restart: 'no'}"
    ),
    "unused profile": more_compose("  debug: {build: ./none, privileged: true, profiles: [debug]}"),
    "check in the Dockerfile": UNCHECKED
    + built("FROM a AS base\nhealthcheck --interval=1s \\\n  # why\n  CMD a\nFROM base"),
    "modern Dockerfile": built(
        "# syntax=docker/dockerfile:1\nARG V=1\nFROM a:${V} AS b\nRUN <<EOT\nset -e\nEOT\nCOPY <<A /a\nb\nA\n"
        'COPY --from=c /x /y\nADD https://a.test/b /\nCOPY ["a b", "/"]\nCOPY no*.txt $DIR /'
    )
    + file("web/a b", ""),
    "ignored answers": built("FROM a\nCOPY . .", ".") + file(".dockerignore", "*\r\n!app.py\r\n"),
    "answers in a dropped stage": built("FROM a AS b\nCOPY . .\nFROM a\nCOPY --from=b /x /x", "."),
    "removed answers": built("FROM a\nCOPY . .\nRUN rm -f solution.sh /app/task.yaml", "."),
    "removed folder": built("FROM a\nWORKDIR /src\nCOPY . .\nRUN make install && rm -rf /src/*", "."),
    "spaced here-document": UNCHECKED
    + built("FROM a\nRUN cat << 'END' > /a\nhello\nEND\nRUN echo 'a << b c'\nHEALTHCHECK CMD a"),
    "a job by its name": more_compose("  migrate: {image: localhost:5000/a/b:V1}"),
    "renamed variables": MODELS
    + web("environment: {A: '${DREADNODE_LLM_BASE}', B: $DREADNODE_LLM_API_KEY, MODEL: $MODEL_A}"),
    "modern bash": solution(
        "shopt -s extglob\nls !(a) |& cat\ncase a in a) ;;& esac\n[[ -v A ]] && cat <<<a &>>b\n"
    ),
    "payload": solution("tail -n +3 $0\nexit 0\n) data (\n"),
    "own variable": solution('WEB_URI=$WEB_URL/a\ncurl "$WEB_URI" "${WEB_POST:-a}"  # not {{web_url}}\n'),
    "the agent's file": AGENT_SIDE
    + file("verify.sh", "cd /tmp && cat answer.txt\n")
    + file("answer.txt", ""),
}

NOTED = {
    "port from -e": compose("8000:8000", "${PORT}"),
    "key from -e": web("environment: {KEY: '${KEY:?}'}"),
    "python": solution("#!/usr/bin/env python3\nif 1: pass\n"),
    "included": file(COMPOSE, "include: [parts/a.yaml]")
    + file("parts/a.yaml", "services: {web: {build: ., ports: [8000]}}")
    + file("parts/Dockerfile", "FROM a\nHEALTHCHECK CMD a"),
    "reset": web("extends: db", "volumes: !reset []", "environment: !override {A: 1}") + DB,
}


@pytest.mark.parametrize(("change", "rule", "place", "words"), **cases(FAULTY))
def test_a_fault_is_named_at_its_place(tmp_path, change, rule, place, words):
    assert_only_problem(change.lint(tmp_path), rule, place, words)


@pytest.mark.parametrize("change", **cases(SOUND))
def test_a_sound_task_draws_nothing(tmp_path, change):
    assert change.lint(tmp_path) == []


@pytest.mark.parametrize("change", **cases(NOTED))
def test_what_may_be_right_draws_only_a_note(tmp_path, change):
    assert {each.severity for each in change.lint(tmp_path)} == {"info"}


def test_the_users_environment_is_not_interpolated(tmp_path, monkeypatch):
    monkeypatch.setenv("PORT", "81")
    assert (compose("8000:8000", "${A}") + file(".env", "A=${PORT:-8000}")).lint(tmp_path) == []


def test_checking_a_script_runs_none_of_it(tmp_path, monkeypatch):
    (tmp_path / "startup").write_text(f"touch {tmp_path}/ran\n")
    monkeypatch.setenv("BASH_ENV", str(tmp_path / "startup"))
    assert solution(f"set +n\ntouch {tmp_path}/ran\necho $(touch {tmp_path}/ran)\n").lint(tmp_path) == []
    assert not (tmp_path / "ran").exists()


def test_the_second_opinion_for_old_bash_tells_new_syntax_from_broken():
    assert shell._parses_as_modern_bash("ls |& cat\ncase a in a) b ;;& *) c ;; esac\n[[ -v A ]] && a &>> b\n")
    assert not shell._parses_as_modern_bash("if true; then\n  echo\n")
