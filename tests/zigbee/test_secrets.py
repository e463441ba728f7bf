import asyncio
import logging
import re

import pytest
import zigpy.util

from tests.helpers import join
from zigpy_znp_alt.sim import Light

INSTALL_CODE = bytes.fromhex("83FED3407A939723A5C639B26916D505C3B5")


def spellings(secret):
    """Half of it is enough, in either order, as hex, as a list or as a bytes literal."""
    for data in (secret[:8], secret[8:], secret[:-9:-1]):
        yield from (
            data.hex(),
            ",".join(map(str, data)),
            re.sub(r"[ :]", "", repr(data)[2:-1]).lower(),
        )


@pytest.mark.znp_firmware("all")
@pytest.mark.sampled
async def test_no_key_reaches_our_log(znp_start_app, znp_mesh, caplog):
    caplog.set_level(logging.DEBUG, logger="zigpy_znp_alt")
    app = await znp_start_app()
    await join(app, Light(znp_mesh))
    secrets = [INSTALL_CODE[:16], bytes(app.state.network_info.network_key.key)]
    if app.znp.firmware.is_zigbee_3:
        light = Light(znp_mesh, install_code=INSTALL_CODE)
        key = zigpy.util.convert_install_code(INSTALL_CODE)
        await app.permit_with_link_key(light.ieee, key, 30)
        await asyncio.sleep(40)
        assert light.joined
        secrets.append(bytes(key))
    await app.rotate_network_key()
    backup = await app.backups.create_backup()
    await app.reset_network_info()
    await app.backups.restore_backup(backup)
    await app.start_network()

    info = backup.network_info
    secrets += [bytes(key.key) for key in (info.network_key, *info.key_table)]
    if seed := info.stack_specific.get("zstack", {}).get("tclk_seed"):
        secrets.append(bytes.fromhex(seed))
    ours = [
        record.getMessage() for record in caplog.records if record.name.startswith("zigpy_znp_alt")
    ]
    log = re.sub(r"[ :]", "", "\n".join(ours)).lower()
    assert "osalnvwrite" in log
    assert not [text for secret in secrets for text in spellings(secret) if text in log]
