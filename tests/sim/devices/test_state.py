import asyncio
import copy
import json

import pytest

from tests.sim.mesh.kit import Centre, got, send
from zigpy_znp_alt.errors import FileFormatError
from zigpy_znp_alt.sim.devices import Light, Plug, dump_mesh, load_mesh, populate
from zigpy_znp_alt.sim.mesh import Binding, Mesh


async def make_home():
    centre = Centre(Mesh(7))
    centre.frame_counter = 5000
    light, sensor, _, button = populate(centre.mesh, 4)
    centre.mesh.place(sensor, light)
    centre.mesh.add_neighbour(20)
    centre.mesh.set_noise(26, 200)
    await centre.pair()
    light.on = True
    light.groups[1].add(9)
    light.bindings.append(Binding(1, 6, centre.ieee, 1))
    light.on_off.configure_reporting("on_off", 0, 30)
    button.power_off()
    return centre


async def test_a_loaded_mesh_carries_on():
    centre = await make_home()
    state = json.loads(json.dumps(dump_mesh(centre.mesh)))
    mesh = load_mesh(state)
    assert dump_mesh(mesh) | {"random": 0} == state | {"random": 0}

    _, light, sensor, _, button = mesh.nodes
    again = Centre(mesh, ieee=centre.ieee)
    assert await send(again, light) == 0xCD
    again.frame_counter, again.link_keys = centre.frame_counter, centre.link_keys
    assert await send(again, sensor, ack=True, encrypt=True) == 0
    await asyncio.sleep(30)
    assert got(again, 6)[-1][3:] == b"\x00\x00\x10\x01"
    assert got(again, 0x0402)
    assert (button.powered, again.joins) == (False, [])
    mesh.close()


def test_devices_of_ones_own_need_their_class():
    class Lamp(Light):
        pass

    state = dump_mesh(Lamp(Mesh()).mesh)
    with pytest.raises(FileFormatError, match="device 1 is a 'Lamp'"):
        load_mesh(state)
    assert type(load_mesh(state, [Lamp]).nodes[0]) is Lamp


@pytest.mark.parametrize(
    ("state", "message"),
    [([], "not a saved mesh"), ({"version": 2}, "upgrade"), ({"version": 1}, "air is damaged")],
)
def test_what_is_not_a_state(state, message):
    with pytest.raises(FileFormatError, match=message):
        load_mesh(state)


def places(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from places(value[key], (*path, key))


async def test_damage_is_refused_by_name_or_harmless(caplog):
    centre = await make_home()
    for node in list(centre.mesh.nodes):
        if isinstance(node, Plug) or not node.powered:
            centre.mesh.remove(node)
    state, refused = dump_mesh(centre.mesh), 0
    for index, (*path, last) in enumerate(places(state)):
        for junk in [(None, -1, float("inf")), ("x", [], 2**70)][index % 2]:
            damaged = holder = copy.deepcopy(state)
            for key in path:
                holder = holder[key]
            holder[last] = junk
            try:
                mesh = load_mesh(damaged)
            except FileFormatError:
                refused += 1
            else:
                await asyncio.sleep(2)
                mesh.close()
    assert refused > 400
    assert not caplog.records
