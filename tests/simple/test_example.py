import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from zigpy_znp_alt.sim import Radio

EXAMPLE = Path(__file__).parents[2] / "examples" / "simple_api.py"


@pytest.mark.parametrize(("firmware", "link"), [("cc2480", "spi"), ("cc2530-znp", "uart")])
async def test_two_nodes_bind_and_exchange_data(znp_mesh, firmware, link, capsys):
    with Radio(firmware, mesh=znp_mesh) as first, Radio(firmware, mesh=znp_mesh) as second:
        main = runpy.run_path(str(EXAMPLE))["main"]
        await main(f"{first.url}?link={link}", f"{second.url}?link={link}")

        assert [binding.dst for binding in second.node.bindings] == [first.ieee]
        for radio in (first, second):
            assert radio.spi.breaches == [] if link == "spi" else radio.spi is None
        output = capsys.readouterr().out
        for degrees in (20, 21, 22):
            assert f"Coordinator: {degrees} degrees at 0x{second.node.nwk:04X}" in output
            assert f"End device: receipt for {degrees}" in output


def test_it_runs_as_a_script():
    output = subprocess.check_output([sys.executable, EXAMPLE], text=True, timeout=120)
    assert "CC2480 joined" in output
    assert "receipt for 22" in output
