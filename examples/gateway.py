"""A small zigpy gateway: it pairs devices, switches lights and plugs on, and shows temperatures.

python examples/gateway.py 'sim://cc2652?devices=2' --seconds 10
python examples/gateway.py /dev/ttyUSB0 --database zigbee.db
"""

import argparse
import asyncio

from zigpy.exceptions import ZigbeeException
from zigpy.zcl.clusters.general import OnOff
from zigpy.zcl.clusters.measurement import TemperatureMeasurement

from zigpy_znp_alt.zigbee.application import ControllerApplication


class Gateway:
    """zigpy calls the methods of a listener by the names of its events."""

    def __init__(self, app):
        self.app = app

    def device_initialized(self, device):
        print(f"Paired {device.model!r} as {device.ieee}")
        self.app.create_task(self.greet(device))

    def greet_known_devices(self):
        for device in self.app.devices.values():
            if device.nwk and device.is_initialized:  # Address 0 is the radio itself.
                print(f"Remembered {device.model!r} as {device.ieee}")
                self.app.create_task(self.greet(device))

    async def greet(self, device):
        try:
            for endpoint in device.non_zdo_endpoints:
                if switch := endpoint.in_clusters.get(OnOff.cluster_id):
                    await switch.on()
                    print(f"Switched {device.ieee} on")
                if sensor := endpoint.in_clusters.get(TemperatureMeasurement.cluster_id):
                    sensor.on_event("attribute_report", self.show_temperature)
                    sensor.on_event("attribute_read", self.show_temperature)
                    await sensor.read_attributes(["measured_value"])
                    await sensor.bind()
                    await sensor.configure_reporting("measured_value", 1, 300, 10)
        except (ZigbeeException, TimeoutError) as error:
            print(f"{device.ieee} does not answer: {error}")

    def show_temperature(self, event):
        if event.attribute_name == "measured_value":
            print(f"{event.device_ieee} measures {event.value / 100} degrees")


async def main(port, database, seconds):
    config = {
        "device": {"path": port},
        "database_path": database,
        "ota": {"enabled": False},
        "znp_config": {"auto_reconnect": True},
    }
    # This forms a network only if the radio has none.
    app = await ControllerApplication.new(config, auto_form=True)
    try:
        app.add_listener(gateway := Gateway(app))
        gateway.greet_known_devices()
        await app.permit(60)
        print(f"Running on channel {app.state.network_info.channel}; devices may join for 60 s")
        await asyncio.sleep(seconds)
    finally:
        await app.shutdown()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="A small zigpy gateway.")
    parser.add_argument("port", nargs="?", default="sim://cc2652?devices=2")
    parser.add_argument("--database", help="the file in which zigpy remembers devices")
    parser.add_argument("--seconds", type=float, default=60, help="how long to run")
    asyncio.run(main(**vars(parser.parse_args())))
