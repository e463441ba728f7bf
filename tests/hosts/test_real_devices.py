"""Imitations of real devices under the real ZHA gateway, with zha-quirks, in virtual time."""

import asyncio
import logging

import pytest

pytest.importorskip("zhaquirks", reason="no zha-quirks; .ci/hosts runs these tests")

import zhaquirks
import zigpy.device
from zha.application import helpers
from zha.application.gateway import Gateway
from zha.quirks import DEVICE_REGISTRY, QUIRK_REGISTRY_ENTRY_ATTR
from zha.zigbee.device import DeviceStatus
from zigpy.zdo.types import NodeDescriptor

from tests.real_devices import diagnostics, recorded_signature, signature_of
from zigpy_znp_alt.sim import Device
from zigpy_znp_alt.zha import install

BATCHES = 8


@pytest.fixture
async def gateway(znp_clock, znp_radio):
    zhaquirks.setup()
    undo = install()
    configuration = helpers.ZHAConfiguration(
        coordinator_configuration=helpers.CoordinatorConfiguration(
            path=znp_radio.url, radio_type="znp", flow_control=None
        ),
        quirks_configuration=helpers.QuirksConfiguration(enabled=False),
    )
    data = helpers.ZHAData(config=configuration, zigpy_config={"ota": {"enabled": False}})
    gateway = await Gateway.async_from_config(data)
    await gateway.async_initialize()
    await gateway.async_initialize_devices_and_entities()
    yield gateway
    await gateway.shutdown()
    undo()


def quirk_for(app, ieee, document):
    """The quirk for a recorded signature, found without any radio."""
    signature = recorded_signature(document)
    device = zigpy.device.Device(app, ieee, 0x1234)
    device.manufacturer, device.model = signature["manufacturer"], signature["model"]
    device.node_desc = NodeDescriptor(**signature["node_desc"])
    for number, listed in signature["endpoints"].items():
        endpoint = device.add_endpoint(number)
        endpoint.profile_id, endpoint.device_type = listed["profile_id"], listed["device_type"]
        for cluster in listed["input_clusters"]:
            endpoint.add_input_cluster(cluster)
        for cluster in listed["output_clusters"]:
            endpoint.add_output_cluster(cluster)
        cached = document["cluster_details"].get(str(number), {}).get("out_clusters", {})
        version = cached.get("0x0019", {}).get("attributes", {}).get("0x0002", {}).get("value")
        if version is not None and 0x0019 in endpoint.out_clusters:
            endpoint.out_clusters[0x0019].update_attribute(0x0002, version)
    return DEVICE_REGISTRY.match_entry(device)


@pytest.mark.formed
@pytest.mark.parametrize("batch", range(BATCHES))
async def test_real_devices_get_their_quirks_and_are_configured(gateway, znp_mesh, caplog, batch):
    app = gateway.application_controller
    caplog.set_level(logging.WARNING)
    for name, document in list(diagnostics().items())[batch::BATCHES]:
        device = Device.from_diagnostics(znp_mesh, document)
        await app.permit(10)
        for _ in range(600):
            await asyncio.sleep(0.5)
            seen = gateway.get_device(device.ieee)
            if seen and seen.status is DeviceStatus.INITIALIZED:
                break
        else:
            pytest.fail(f"{name} was not configured")
        assert signature_of(seen.device) == recorded_signature(document), name
        quirk = getattr(seen.device, QUIRK_REGISTRY_ENTRY_ATTR, None)
        assert quirk is quirk_for(app, device.ieee, document), name
        await app.permit(0)
