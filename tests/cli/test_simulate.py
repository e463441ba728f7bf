import json
import signal
import socket
import subprocess

import pytest

from tests.processes import COMMAND, cli


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.sampled
def test_it_serves_until_a_signal_and_keeps_its_state(tmp_path, stop):
    state = tmp_path / "state.json"
    arguments = ["simulate", "cc2531-1.2", "--tcp", "0", "--devices", "2", "--state", str(state)]
    endpoint = {"profile_id": 260, "device_type": 0, "input_clusters": [0]}
    (tmp_path / "real.json").write_text(json.dumps({"model": "Real", "endpoints": {8: endpoint}}))
    arguments += ["--device", str(tmp_path / "real.json")]
    with subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE, text=True) as process:
        try:
            host, port = process.stdout.readline().removeprefix("socket://").split(":")
            with socket.create_connection((host, int(port)), timeout=10) as client:
                client.sendall(bytes.fromhex("fe06210983000002631ad6"))
                assert client.recv(6).hex() == "fe0161090069"
        finally:
            process.send_signal(stop)
        assert process.wait(10) == 0
    saved = json.loads(state.read_text())
    assert (saved["nv"]["LEGACY"]["PANID"], len(saved["mesh"]["devices"])) == ("631a", 3)
    assert saved["mesh"]["devices"][2]["diagnostics"]["model"] == "Real"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["cc2652"], "either --tcp PORT or --pty"),
        (["cc2652", "--pty", "--device", __file__], "test_simulate.py is not valid JSON"),
        (["cc2652", "--pty", "--nv", "no-such.json"], "no-such.json: No such file"),
    ],
)
@pytest.mark.sampled
def test_bad_input(arguments, words):
    result = cli("simulate", *arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr
