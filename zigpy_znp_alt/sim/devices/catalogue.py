"""The devices that come with the simulator."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import zigpy.types as t
from zigpy.profiles.zha import DeviceType
from zigpy.zcl.clusters import general
from zigpy.zcl.clusters.homeautomation import ElectricalMeasurement
from zigpy.zcl.clusters.measurement import TemperatureMeasurement

from zigpy_znp_alt.errors import FieldError
from zigpy_znp_alt.files import StrPath
from zigpy_znp_alt.sim.devices import diagnostics
from zigpy_znp_alt.sim.devices.cluster import Cluster
from zigpy_znp_alt.sim.devices.device import Device, SleepyDevice
from zigpy_znp_alt.sim.devices.green_power import GreenPowerFrame, Proxy
from zigpy_znp_alt.sim.devices.touchlink import Touchlink
from zigpy_znp_alt.sim.mesh import InterPanFrame, Mesh
from zigpy_znp_alt.sim.mesh.clock import NEVER

MOST_DEVICES = 2000
_FIRST_REPORT_TIME = 1.0
_QUIET_INTERVAL = 300.0
_MAINS_VOLTAGE = 230


def _battery(device: Device) -> Cluster:
    return device.serve(
        general.PowerConfiguration,
        battery_voltage=30,
        battery_percentage_remaining=200,
        battery_size=general.PowerConfiguration.BatterySize.CR2,
        battery_quantity=1,
    )


class _Switched(Device):
    def build(self) -> None:
        self.serve(general.Groups)
        self.on_off = self.serve(general.OnOff)

    @property
    def on(self) -> bool:
        """Whether it is switched on. Setting this is switching it by hand."""
        return bool(self.on_off["on_off"])

    @on.setter
    def on(self, on: bool) -> None:
        self.on_off["on_off"] = on


class Light(_Switched):
    """A dimmable light, which is also a router and a Green Power proxy.

    It answers Touchlink on its network's channel, or on 11 if it has none, over a link with an LQI
    of 100 or more.
    """

    model = "Light"
    device_type = DeviceType.DIMMABLE_LIGHT

    def build(self) -> None:
        """Add Groups, On/Off, Level Control, Touchlink and the Green Power proxy."""
        super().build()
        self.level = self.serve(general.LevelControl, current_level=254)
        self._touchlink = Touchlink(self)
        self._proxy = Proxy(self)

    def forget(self) -> None:
        """Forget Green Power pairings too."""
        super().forget()
        self._proxy.clear()

    def on_inter_pan(self, frame: InterPanFrame, src: t.EUI64, pan_id: int, lqi: int) -> None:
        """Answer Touchlink."""
        self._touchlink.receive(frame, src, lqi)

    def on_green_power(self, frame: GreenPowerFrame, lqi: int) -> bool:
        """Act as a proxy."""
        return self._proxy.forward(frame, lqi)

    def dump_extra(self) -> Any:
        """Save the Green Power switches that it is a proxy for."""
        return self._proxy.dump()

    def load_extra(self, extra: Any) -> None:
        """Take back the Green Power pairings."""
        self._proxy.load(extra)


class Plug(_Switched):
    """A router that switches a load of `watts` and measures it."""

    model = "Plug"
    device_type = DeviceType.SMART_PLUG
    watts = 60
    """The load that it measures from the next time that it is switched on."""

    def build(self) -> None:
        """Add Groups, On/Off and Electrical Measurement."""
        super().build()
        self.meter = self.serve(
            ElectricalMeasurement,
            measurement_type=0x01,
            rms_voltage=_MAINS_VOLTAGE,
            rms_current=0,
            active_power=0,
            ac_voltage_multiplier=1,
            ac_voltage_divisor=1,
            ac_current_multiplier=1,
            ac_current_divisor=1000,
            ac_power_multiplier=1,
            ac_power_divisor=1,
        )
        self.on_off.when_set["on_off"] = self._measure

    def _measure(self, on: bool) -> None:
        watts = self.watts if on else 0
        self.meter["active_power"] = watts
        self.meter["rms_current"] = watts * 1000 // _MAINS_VOLTAGE


class Sensor(SleepyDevice):
    """A sleepy thermometer. It reports a second after joining, and then at an interval, unasked."""

    model = "Sensor"
    device_type = DeviceType.TEMPERATURE_SENSOR
    report_interval = 5.0
    """The seconds between unasked reports. With 0 it sends only those that a host configures."""

    def build(self) -> None:
        """Add Power Configuration and Temperature Measurement."""
        self.battery = _battery(self)
        self.measurement = self.serve(
            TemperatureMeasurement,
            measured_value=1900 + self.id % 400,
            min_measured_value=-4000,
            max_measured_value=12500,
        )
        self._timer = NEVER

    @property
    def temperature(self) -> float:
        """What it measures, in degrees Celsius. Set this, and the next report has the new value."""
        return int(self.measurement["measured_value"]) / 100

    @temperature.setter
    def temperature(self, degrees: float) -> None:
        self.measurement["measured_value"] = round(degrees * 100)

    def report(self) -> None:
        """Report the temperature now."""
        self.measurement.report("measured_value")

    def resume(self) -> None:
        """Start reporting."""
        super().resume()
        self._timer.cancel()
        self._timer = self.later(_FIRST_REPORT_TIME, self._tick)

    def _tick(self) -> None:
        if self.report_interval:
            self.report()
            self._timer = self.later(self.report_interval, self._tick)

    def dump_extra(self) -> Any:
        """Save `report_interval`."""
        return self.report_interval

    def load_extra(self, extra: Any) -> None:
        """Take back `report_interval`."""
        if extra != 0 and not 0.01 <= extra < 1e9:
            raise FieldError("report_interval is out of range")
        self.report_interval = extra


class Button(SleepyDevice):
    """A sleepy remote control."""

    model = "Button"
    device_type = DeviceType.ON_OFF_SWITCH

    def build(self) -> None:
        """Add Power Configuration, and the client side of On/Off."""
        self.battery = _battery(self)
        self.on_off = self.use(general.OnOff)

    def press(self) -> None:
        """Send Toggle by the bindings, or to the coordinator if there are none."""
        self.on_off.send(general.OnOff.ServerCommandDefs.toggle)


def populate(mesh: Mesh, count: int) -> list[Device]:
    """Add a light, a sensor, a plug and a button in turn, until `count` are added, at most 2000.

    Only the first sensor reports every 5 s. The others do so every 300 s, so that a large mesh is
    as quiet as a real one.
    """
    if not 0 <= count <= MOST_DEVICES:
        raise FieldError(f"The number of devices must be from 0 to {MOST_DEVICES}, not {count}")
    kinds = (Light, Sensor, Plug, Button)
    devices: list[Device] = [kinds[index % len(kinds)](mesh) for index in range(count)]
    for device in devices[len(kinds) :]:
        if isinstance(device, Sensor):
            device.report_interval = _QUIET_INTERVAL
    return devices


def imitate(mesh: Mesh, paths: Iterable[StrPath]) -> None:
    """Have a device for each file of diagnostics, counting those of a saved state. This blocks."""
    present = [node.real_device for node in mesh.nodes if isinstance(node, Device)]
    for real in [diagnostics.read(path) for path in paths]:
        if real in present:
            present.remove(real)
        else:
            Device.from_diagnostics(mesh, real.as_json())
