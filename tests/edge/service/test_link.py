import re

import numpy as np
import pytest
import zxingcpp
from click.testing import CliRunner

from glucast.cli import main
from glucast.service.config import address, load_config
from tests.edge.service.process import bedside, glucast


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(address, "lan_address", lambda: "192.168.1.7")
    monkeypatch.setattr(address, "local_name", lambda: None)
    return lambda *arguments: CliRunner().invoke(main, arguments, env={"GLUCAST_CONFIG": str(tmp_path / "config.toml")})


def scanned(output):
    """What a camera reads. Each character is two modules high, and its block is the light part."""
    lines = [line for line in output.splitlines() if line and set(line) <= set(" █▀▄")]
    rows = [[character in light for character in line] for line in lines for light in ("█▀", "█▄")]
    return zxingcpp.read_barcode(np.kron(np.array(rows, np.uint8) * 255, np.ones((4, 4), np.uint8))).text


def test_a_new_config_is_opened_behind_a_token_and_the_code_holds_its_link(run, tmp_path):
    assert "glucast link --open" in run("link").output and not (tmp_path / "config.toml").exists()
    output = run("link", "--open").output
    web = load_config(tmp_path / "config.toml").web
    assert scanned(output) == f"http://192.168.1.7:8470/setup#token={web.token}" and scanned(output) in output
    assert web.host == "0.0.0.0" and "plain HTTP" in output
    assert run("link", "--open").output == run("link").output == output
    assert web.token not in run("link", "--new").output


def test_the_example_token_is_refused_in_a_new_set_up_and_warned_of_in_an_old_one(run, tmp_path):
    text = '[web]\ntoken = "the-output-of-openssl-rand"\nurl = "https://pi.example/"\n'
    (tmp_path / "config.toml").write_text(text)
    assert run("link").exit_code == 1
    (tmp_path / "config.toml").write_text(f'{text}[[source]]\ntype = "xdrip"\nurl = "http://a"')
    old = run("link")
    assert old.exit_code == 0 and "https://pi.example/#token=" in old.stdout and "example from the docs" in old.stderr


@pytest.mark.system
async def test_commands_reach_a_running_service_also_on_its_last_good_config(tmp_path):
    async with bedside(tmp_path, '[store]\nfolder = "data"') as it:
        await it.start()

        async def run(*arguments):
            return await glucast(*arguments, "--config", it.config)

        async def follows(token):
            async with it.client.get(f"{it.url}/pebble", params={"token": token}) as reply:
                return reply.ok

        assert (await run("link", "--new"))[0] == 0
        token = re.search(r"Token: +(\w+)", (await run("follower", "add", "watch"))[1])[1]
        assert await follows(token)
        await run("follower", "remove", "watch")
        assert not await follows(token)

        await it.stop()
        it.config.write_text("oops")
        await it.start()
        for command in (["status"], ["log", "carbs", "10"], ["link"]):
            status, output = await run(*command)
            assert status == 0 and "last good" in output, output
        assert f"{it.url}/#token=" in output
        status, output = await run("doctor")
        assert status == 1 and re.search("FAIL +config", output)
