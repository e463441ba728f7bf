"""Each peer lives a whole life against a `simulate` process."""

import json

import pytest

from tests.networks import ZIGBEE_3, keys_of
from tests.peers.peers import BOTH, Herdsman
from tests.processes import simulator
from zigpy_znp_alt.network.files import read_backup
from zigpy_znp_alt.sim import FIRMWARES
from zigpy_znp_alt.sim.devices import load_mesh

pytestmark = pytest.mark.looptime(False)


@pytest.mark.parametrize("firmware", FIRMWARES)
async def test_form_pair_switch_back_up_and_resume(peer, firmware, tmp_path):
    state = tmp_path / "simulator.json"
    with simulator(firmware, "--devices", 2, "--state", state) as port:
        # This is herdsman's word for forming on a Home 1.2 that was never set up.
        formed = "restored" if isinstance(peer, Herdsman) and firmware not in ZIGBEE_3 else "formed"
        assert await peer.run(port, pair=2) == (formed, BOTH, BOTH)
        assert await peer.run(port) == ("resumed", BOTH, BOTH)
        await peer.back_up(port)
    with simulator(firmware, "--state", state) as port:
        assert await peer.run(port) == ("resumed", BOTH, BOTH)

    light, sensor = load_mesh(json.loads(state.read_text())["mesh"]).nodes
    assert light.on  # Three runs have toggled it.
    backup = read_backup(peer.backup)
    info, network = backup.network_info, light.network
    assert (info.pan_id, info.extended_pan_id) == (network.pan_id, network.extended_pan_id)
    assert (info.channel, bytes(info.network_key.key)) == (network.channel, network.key.key)
    if firmware in ZIGBEE_3:
        coordinator = backup.node_info.ieee
        assert keys_of(backup) == {d.ieee: d.link_keys[coordinator].key for d in (light, sensor)}
