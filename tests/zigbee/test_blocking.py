import asyncio

import pytest
from blockbuster import blockbuster_ctx

from tests.processes import simulator
from zigpy_znp_alt.zigbee.application import ControllerApplication


@pytest.mark.parametrize("transport", [("--pty",), ()], ids=["pty", "tcp"])
def test_nothing_blocks_the_event_loop(transport, tmp_path):
    async def work(port):
        config = {"device": {"path": port}, "ota": {"enabled": False}, "network": {"channel": 15}}
        config["znp_config"] = {"capture": tmp_path / "capture.jsonl"}
        with blockbuster_ctx(excluded_modules=["serialx"]):
            assert await ControllerApplication.probe(config["device"])
            app = await ControllerApplication.new(config, auto_form=True)
            backup = await app.backups.create_backup()
            await app.shutdown()
        return backup

    with simulator("cc2531-3.0", *transport) as port:
        assert asyncio.run(work(port)).is_complete()
