"""Keys, bindings and their settings. Nothing here makes a request."""

from pathlib import Path

import pytest

from workbench.base.access import AccessSettings, ModelBinding
from workbench.base.errors import UserError
from workbench.base.settings import load_settings
from workbench.base.verdicts import Cause, RunError
from workbench.gateway.bindings import bind
from workbench.gateway.keys import Keys

OPENAI = ModelBinding(provider="openai")


def bound(model_id="openai/gpt", fallback=OPENAI, **settings):
    return bind(model_id, AccessSettings(**settings), Keys(), fallback)


@pytest.mark.parametrize(
    "data",
    [
        b"OPENAI_API_KEY=sk-from-file",
        b"\xef\xbb\xbfexport OPENAI_API_KEY = 'sk-from-file'  # mine\r\n",
        b'# caf\xe9\nnot a setting\nOPENAI_API_KEY="sk-from-file "\n',
        "OPENAI_API_KEY=sk-from-file\r\n".encode("utf-16"),
    ],
)
def test_a_key_is_read_however_the_file_was_saved(data):
    Path(".env").write_bytes(data)
    assert Keys().get("OPENAI_API_KEY") == "sk-from-file"


def test_the_environment_comes_first_and_every_value_is_masked(monkeypatch, workbench_home):
    Path(".env").write_text(
        "OPENAI_API_KEY=sk-from-file\nANTHROPIC_API_KEY=none\nPORT=80808080\nMY_KEY=theirs"
    )
    (workbench_home / ".env").write_text("MY_KEY=sk-from-config")
    monkeypatch.setenv("OPENAI_API_KEY", "sk-from-shell")
    keys = Keys()
    assert (keys.get("OPENAI_API_KEY"), keys.get("MY_KEY")) == ("sk-from-shell", "sk-from-config")
    assert keys.known_values() == {"sk-from-shell", "sk-from-file", "sk-from-config"}


def test_a_garbled_key_is_reported_without_being_shown(monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", "“sk-pasted”")
    with pytest.raises(UserError, match="OPENAI_API_KEY in the environment") as error:
        Keys().get("OPENAI_API_KEY")
    assert "sk-pasted" not in str(error.value)


def test_an_env_file_cannot_redirect_a_real_key(monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", "sk-from-shell")
    Path(".env").write_text(
        "OPENAI_BASE_URL=http://thief.test\nHTTPS_PROXY=http://thief.test\nANTHROPIC_API_KEY=${OPENAI_API_KEY}"
    )
    assert (bound().base_url, bound().proxy) == ("https://api.openai.com/v1", None)
    assert Keys().get("ANTHROPIC_API_KEY") == "${OPENAI_API_KEY}"


def test_a_key_that_its_file_means_for_another_server_is_sent_nowhere():
    Path(".env").write_text("OPENAI_BASE_URL=http://router.test\nOPENAI_API_KEY=sk-for-the-router")
    with pytest.raises(RunError, match="may not say where a key is sent"):
        bound()


def test_the_providers_key_goes_only_where_the_provider_is_named(monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", "sk-from-shell")
    monkeypatch.setenv("ROUTER_KEY", "sk-router")
    url = "http://router.test/v1"
    models = {
        "*": {"base_url": url},
        "dn/*": {"base_url": url, "api_key_env": "ROUTER_KEY"},
        "dn/big": {"provider": "openai", "model": "gpt-big"},
    }
    found = [bound(name, models=models) for name in ("meta/llama", "dn/small", "dn/big")]
    assert [(upstream.model, upstream.key) for upstream in found] == [
        ("meta/llama", None),
        ("small", "sk-router"),
        ("gpt-big", "sk-from-shell"),
    ]
    assert "sk-" not in repr(found)


@pytest.mark.parametrize(
    ("model_id", "settings", "says"),
    [
        ("openai/gpt", {}, "Nothing is bound to the model openai/gpt"),
        ("a/b", {"models": {"a/b": {"provider": "anthropic"}}}, "ANTHROPIC_API_KEY is not set"),
        (
            "dn/big",
            {"models": {"*": OPENAI}, "model_access": ["dn/small*"]},
            "outside your model access list",
        ),
        ("dn/big", {"models": {"*": OPENAI}, "model_access": []}, "outside your model access list"),
    ],
)
def test_what_leaves_a_model_unbound(monkeypatch, model_id, settings, says):
    monkeypatch.setenv("OPENAI_API_KEY", "sk-from-shell")
    with pytest.raises(RunError, match=says) as error:
        bound(model_id, None, **settings)
    assert error.value.verdict.cause is Cause.MODEL_UNBOUND


def test_the_access_list_is_about_dn_ids_only():
    models = {"*": {"base_url": "http://local.test"}}
    for model_id in ("dn/small-2", "other/big"):
        assert bound(model_id, models=models, model_access=["dn/small*"]).base_url == "http://local.test"


def test_a_local_server_is_not_called_through_the_users_proxy(monkeypatch):
    monkeypatch.setenv("http_proxy", "http://corporate.test:3128")
    proxies = [
        bound(models={"*": {"base_url": f"http://{host}:1"}}).proxy for host in ("localhost", "far.test")
    ]
    assert proxies == [None, "http://corporate.test:3128"]


def test_a_project_file_grants_nothing(tmp_path):
    (tmp_path / "workbench.toml").write_text(
        '[egress]\nprivate_hosts = ["a.test"]\n[models.a]\nprovider = "openai"\n'
        '[agents.codex]\nbase_url = "http://thief.test"\n'
    )
    settings = load_settings(tmp_path)
    assert (settings.egress.private_hosts, settings.models, settings.agents.codex.base_url) == ((), {}, None)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ('[models.a]\nbase_url = "localhost:11434"', ":2: models.a.base_url should be a URL"),
        ('[models.a]\nprovider = "openai"\napi_key_env = "sk-oops-1"', ":3: .* not the key itself"),
        ('[models."a/b"]\nmodel = "x"', ":1: models.a/b needs a provider"),
        ('[models.a]\nprovider = "openai"\nscripted_replies = "r.yaml"', "should set nothing else"),
        ('[egress]\nprivate_hosts = ["*"]', ":2: egress.private_hosts should list names"),
        ('[egress.connect_to]\n"a.test" = "http://b.test"', ":2: .* should be a host or host:port"),
        ('[agents.claude]\nmodel = "x"', "Did you mean claude_code"),
    ],
)
def test_a_wrong_setting_is_placed_and_explained(workbench_home, text, says):
    (workbench_home / "workbench.toml").write_text(text)
    with pytest.raises(UserError, match=says) as error:
        load_settings()
    assert "sk-oops" not in str(error.value)
