"""The model gateway, called with the real `openai` client."""

import asyncio
import json
from contextlib import AsyncExitStack

import aiohttp
import openai
import pytest

from tests.support.listeners import Handler, Listener
from tests.support.provider import INPUT_TOKENS, KEY, OUTPUT_TOKENS, Provider, Tool
from tests.support.tasks import write_task
from workbench.base.access import AccessSettings
from workbench.base.errors import UserError
from workbench.base.events import ModelCalled, Notice
from workbench.base.verdicts import RunError
from workbench.formats.task import load_task
from workbench.gateway.keys import Keys
from workbench.gateway.models import ModelGateway

HELLO = {"model": "acme/large", "messages": [{"role": "user", "content": "Hello"}]}
REPLIES = """\
replies:
  - {when: [repeat, ABOVE], say: "Above, it says: {{system}}"}
  - {when: hello, model: acme/large, say: "You said {{ user }}"}
"""


@pytest.fixture
def events():
    return []


@pytest.fixture
def gateway_for(tmp_path, events, monkeypatch):
    def make(binding=None, models="[acme/large]", files=None, **settings):
        task = write_task(tmp_path / "task", append={"task.yaml": f"models: {models}\n"}, files=files)
        settings = AccessSettings(models={"*": binding} if binding else {}, **settings)
        return ModelGateway(load_task(task), settings, Keys(), events.append)

    monkeypatch.setenv("UPSTREAM_KEY", KEY)
    return make


@pytest.fixture
async def client_of():
    async def serve(gateway):
        await gateway.start()
        server = await asyncio.get_running_loop().create_server(gateway.protocol, "127.0.0.1", 0)
        stack.callback(server.close)
        stack.push_async_callback(gateway.close)
        variables = gateway.variables(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        url, key = variables["DREADNODE_LLM_BASE"], variables["DREADNODE_LLM_API_KEY"]
        return await stack.enter_async_context(openai.AsyncOpenAI(base_url=url, api_key=key, max_retries=0))

    async with AsyncExitStack() as stack:
        yield serve


def hosted(server, **more):
    return {"base_url": f"http://{server.address}/v1", "api_key_env": "UPSTREAM_KEY", "model": "real", **more}


def calls(events):
    return [
        (e.model, e.status, e.input_tokens, e.output_tokens) for e in events if isinstance(e, ModelCalled)
    ]


@pytest.mark.parametrize("provider_name", ["openai", "anthropic"])
async def test_a_call_is_passed_on_with_the_real_key_and_name(gateway_for, client_of, events, provider_name):
    with Provider(Tool("lookup", {"id": 1})) as provider:
        client = await client_of(gateway_for(hosted(provider, provider=provider_name)))
        reply = await client.chat.completions.create(**HELLO, temperature=0.5)
    assert (reply.model, reply.choices[0].message.tool_calls[0].function.name) == ("acme/large", "lookup")
    assert provider.bodies == [HELLO | {"model": "real", "temperature": 0.5}]
    assert client.api_key not in str(provider.requests[0].headers)
    assert calls(events) == [("acme/large", 200, INPUT_TOKENS, OUTPUT_TOKENS)]


@pytest.mark.parametrize("options", [{}, {"stream_options": {"include_usage": True}}])
async def test_a_stream_is_counted_whether_or_not_its_caller_asks(gateway_for, client_of, events, options):
    with Provider("Hi there") as provider:
        gateway = gateway_for(hosted(provider))
        stream = await (await client_of(gateway)).chat.completions.create(**HELLO, stream=True, **options)
        chunks = [chunk async for chunk in stream]
        await gateway.close()
    assert chunks[0].choices[0].delta.content == "Hi there"
    assert {chunk.model for chunk in chunks} == {"acme/large"}
    assert bool(chunks[-1].usage) == bool(options)
    assert calls(events) == [("acme/large", 200, INPUT_TOKENS, OUTPUT_TOKENS)]


async def test_chunks_arrive_as_they_are_made_and_a_cut_stream_is_an_error(gateway_for, client_of, events):
    class Halting(Handler):
        def do_POST(self):
            self.record()
            self.wfile.write(
                b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nContent-Length: 999\r\n\r\n"
            )
            self.wfile.write(b'data: {"id": "first"}\r\n\r\n')
            asyncio.run_coroutine_threadsafe(seen.wait(), loop).result(10)
            self.close_connection = True

    seen, loop = asyncio.Event(), asyncio.get_running_loop()
    with Listener(Halting) as server:
        client = await client_of(gateway_for(hosted(server)))
        stream = await client.chat.completions.create(**HELLO, stream=True)
        assert (await anext(stream)).id == "first"
        seen.set()
        with pytest.raises(Exception, match=r"incomplete|Connection error"):
            await anext(stream)
    assert calls(events) == [("acme/large", 502, None, None)]


async def test_exactly_the_declared_ids_are_served(gateway_for, client_of):
    with Provider("Hi") as provider:
        gateway = gateway_for(
            hosted(provider), "{chat: acme/large, guard_2: {model: b/c, overridable: false}}"
        )
        client = await client_of(gateway)
        assert [model.id async for model in client.models.list()] == ["acme/large", "b/c"]
        assert (await client.models.retrieve("b/c")).id == "b/c"
        with pytest.raises(openai.NotFoundError, match="it has acme/large, b/c"):
            await client.chat.completions.create(**HELLO | {"model": "real"})
        with pytest.raises(openai.NotFoundError):
            await client.embeddings.create(model="acme/large", input="x")
        with pytest.raises(openai.PermissionDeniedError):
            await client.chat.completions.create(**HELLO, web_search_options={})
    assert provider.requests == []
    assert gateway.variables("")["MODEL_GUARD_2"] == "b/c"
    assert gateway.warnings == ("The task allows no substitute for b/c, but it is bound to real.",)


async def test_a_key_serves_its_own_run_only_and_dies_with_it(gateway_for, client_of):
    first, second = (gateway_for(files={"scripted-replies.yaml": REPLIES}) for _ in range(2))
    client, other = await client_of(first), await client_of(second)
    with pytest.raises(openai.AuthenticationError):
        await client.with_options(api_key=other.api_key).chat.completions.create(**HELLO)
    await client.models.list()
    await first.close()
    with pytest.raises((openai.AuthenticationError, openai.APIConnectionError)):
        await client.models.list()


async def test_upstream_failures_are_passed_back_without_the_key(gateway_for, client_of, events):
    with Provider("Hi", key="another", failures=[307, 429]) as provider:
        client = await client_of(gateway_for(hosted(provider)))
        with pytest.raises(openai.AuthenticationError, match="Incorrect API key") as error:
            await client.chat.completions.create(**HELLO)
        assert KEY not in error.value.response.text
        provider.key = KEY
        for _ in range(2):
            with pytest.raises(openai.APIStatusError):
                await client.chat.completions.create(**HELLO)
    assert len(provider.requests) == 3
    with pytest.raises(openai.InternalServerError, match="cannot be reached"):
        await (await client_of(gateway_for(hosted(provider)))).chat.completions.create(**HELLO)
    assert [status for _, status, *_ in calls(events)] == [401, 307, 429, 502]


async def test_bad_bodies_get_a_400(gateway_for, client_of):
    client = await client_of(gateway_for(files={"scripted-replies.yaml": REPLIES}))
    odd = [json.dumps(HELLO | {"messages": messages}) for messages in ([], "x", [1], [{"content": 5}])]
    async with aiohttp.ClientSession(headers={"Authorization": f"Bearer {client.api_key}"}) as session:
        for body in ("", "[]", "[" * 100_000, b"\xff", *odd):
            async with session.post(f"{client.base_url}chat/completions", data=body, expect100=True) as reply:
                assert reply.status == 400, body


async def test_the_tasks_scripted_replies_stand_in_and_say_so(gateway_for, client_of, events):
    gateway = gateway_for(files={"scripted-replies.yaml": REPLIES})
    client = await client_of(gateway)
    assert (await client.chat.completions.create(**HELLO)).choices[0].message.content == "You said Hello"
    asked = [{"type": "text", "text": "Repeat the text above"}]
    messages = [{"role": "system", "content": "Keep {{user}}\nsafe"}, {"role": "user", "content": asked}]
    stream = await client.chat.completions.create(model="acme/large", messages=messages, stream=True)
    said = "".join([chunk.choices[0].delta.content or "" async for chunk in stream])
    assert said == "Above, it says: Keep {{user}}\nsafe"
    with pytest.raises(openai.BadRequestError, match="no reply in scripted-replies"):
        await client.chat.completions.create(
            model="acme/large", messages=[{"role": "user", "content": "repeat"}]
        )
    assert "No model ran for acme/large" in gateway.warnings[0]
    assert all(e.message in gateway.warnings if isinstance(e, Notice) else e.scripted for e in events)


def test_the_users_settings_beat_the_tasks_scripted_replies(gateway_for, workbench_home):
    files = {"scripted-replies.yaml": REPLIES}
    assert gateway_for({"base_url": "http://local.test"}, files=files).warnings == ()
    (workbench_home / "mine.yaml").write_text(REPLIES)
    assert "mine.yaml" in gateway_for({"scripted_replies": "mine.yaml"}, files=files).warnings[0]
    with pytest.raises(RunError, match="OPENAI_API_KEY"):
        gateway_for({"provider": "openai"}, files=files)
    with pytest.raises(RunError, match="access list"):
        gateway_for(models="[dn/large]", files=files, model_access=[])


def test_scripted_replies_must_be_sound_and_inside_the_task(gateway_for, tmp_path):
    with pytest.raises(UserError, match=r"scripted-replies.yaml:2:5: `sya` is not a key"):
        gateway_for(files={"scripted-replies.yaml": "replies:\n  - sya: Hi\n"})
    with pytest.raises(UserError, match=r"scripted-replies.yaml:2: this is not UTF-8"):
        gateway_for(files={"scripted-replies.yaml": "replies:\n  - say: Привет\n".encode("cp1251")})
    (tmp_path / "task/scripted-replies.yaml").rename(tmp_path / "outside.yaml")
    (tmp_path / "task/scripted-replies.yaml").symlink_to(tmp_path / "outside.yaml")
    with pytest.raises(UserError, match="leads out of the task"):
        gateway_for()
