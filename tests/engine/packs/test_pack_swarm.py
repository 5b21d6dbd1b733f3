import time

import pytest

from tests.support.packs import choice, code, outcomes, run, terminal, write_pack

pytestmark = [pytest.mark.docker, pytest.mark.xdist_group("swarm")]


async def test_rows_spread_over_both_nodes_and_are_verified(tmp_path, swarm):
    assets = [{"path": "n.txt", "mount": "data/n.txt"}]
    rows = [
        choice("right", "sleep 1; echo B"),
        choice("slow", "sleep 600", environment={"timeout_seconds": 2}),
        code("code", "echo 'def double(n): return 2 * n'"),
        terminal(
            "terminal",
            'mkdir empty; echo "echo $(cat data/n.txt)" > tool; chmod +x tool; ./tool',
            assets=assets,
        ),
    ]
    files = {
        "assets/n.txt": "7",
        "hidden/check.sh": '[ -d empty ] && [ "$(./tool)" = "$(cat data/n.txt)" ]\n',
    }
    since = time.time()
    records = await run(write_pack(tmp_path, rows, files=files), backend="swarm", jobs=4)
    assert outcomes(records) == {
        "right": "passed choice_label",
        "slow": "failed producer_timeout",
        "code": "passed tests_passed",
        "terminal": "passed checker_passed",
    }
    window = ("--since", str(since), "--until", str(time.time()))
    for node in (swarm.manager, swarm.worker):
        assert node.docker(
            "events",
            *window,
            "--filter",
            "event=start",
            "--filter",
            "label=com.docker.swarm.service.id",
        )
    assert swarm.manager.docker("service", "ls", "-q") == ""
