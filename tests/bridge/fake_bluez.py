"""BlueZ's D-Bus interface on a private bus, with emulators in range. Written from BlueZ's API documents.

As in BlueZ, each adapter has its own objects and bonds, an aborted try shows as a short connection, and bonding
changes a device's Address but not its path. Each client has its own scan, which ends with its connection, and a scan
response's manufacturer data replaces the advertisement's.
"""

import asyncio
import socket
import struct
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from subprocess import DEVNULL, PIPE

from dbus_fast import DBusError, Message, MessageType, Variant, unpack_variants
from dbus_fast.aio import MessageBus

from glucast_bridge.emulators.linx import LinxEmulator
from glucast_bridge.links import hci

ADAPTER, DEVICE = "org.bluez.Adapter1", "org.bluez.Device1"
SERVICE, CHARACTERISTIC = "org.bluez.GattService1", "org.bluez.GattCharacteristic1"
OBJECTS, PROPERTIES = "org.freedesktop.DBus.ObjectManager", "org.freedesktop.DBus.Properties"
PASSKEY = 123456

_BUS = """<busconfig><listen>unix:tmpdir=/tmp</listen><auth>EXTERNAL</auth><policy context="default">
<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>"""
_SIGNATURES = {bool: "b", int: "n", str: "s", list: "as", bytes: "ay", dict: "a{qv}"}


def _variants(values):
    paths = ("Adapter", "Device", "Service")
    return {name: Variant("o" if name in paths else _SIGNATURES[type(it)], it) for name, it in values.items()}


@dataclass
class Peripheral:
    emulator: object
    private_address: str | None = None  # what an adapter without its key sees
    bond: str | None = None  # the one adapter whose key it keeps
    aborts: int = 0  # tries that fail before each connection
    unannounced: int = 0  # the first connections, for which a BlueZ that is behind sends no signal
    reach: tuple | None = None  # the adapters that hear it; None for all
    answers_scans: bool = True  # with its scan response
    tries: int = 0
    subscribed: dict = field(default_factory=dict)


class FakeBlueZ:
    def __init__(self, bus):
        self.objects, self.peripherals, self.scans = {}, {}, []
        self._bus, self._in_range, self._characteristics = bus, [], {}
        self._scanning, self._patterns, self._agent, self._tasks = set(), {}, None, set()
        self.permits_hci, self._hci_sockets = True, []
        bus.add_message_handler(self._on_message)

    def add_adapter(self, name, powered=True):
        self._add(f"/org/bluez/{name}", ADAPTER, Powered=powered, Roles=["central", "peripheral"])

    def add(self, emulator, **habits):
        self._in_range.append(peripheral := Peripheral(emulator, **habits))
        if peripheral.bond:
            self.remember(peripheral, peripheral.bond)
        return peripheral

    def remember(self, peripheral, adapter):
        """The adapter holds a bond, whether or not the device still does."""
        self._add_device(peripheral, f"/org/bluez/{adapter}", peripheral.emulator.address, paired=True)

    def connections(self):
        return [path for path in self.peripherals if self.objects[path][DEVICE]["Connected"]]

    def change(self, path, interface, **values):
        self.objects[path][interface].update(values)
        self._signal(path, PROPERTIES, "PropertiesChanged", "sa{sv}as", interface, _variants(values), [])

    def disconnect(self, path):
        if self.objects[path][DEVICE]["Connected"]:
            self.peripherals[path].subscribed.clear()
            self.change(path, DEVICE, ServicesResolved=False, Connected=False)

    def open_hci_socket(self, number):
        if not self.permits_hci:
            return None
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET | socket.SOCK_NONBLOCK)
        self._hci_sockets.append((f"/org/bluez/hci{number}", ours))
        return theirs

    def close_hci_sockets(self):
        for _, ours in self._hci_sockets:
            ours.close()

    async def advertise(self):
        while True:
            await asyncio.sleep(0.02)
            for adapter in {adapter for _, adapter in self._scanning}:
                for peripheral in self._in_range:
                    self._hear(peripheral, adapter)

    def _hear(self, peripheral, adapter):
        paths = [path for path, it in self.peripherals.items() if it is peripheral]
        is_in_reach = peripheral.reach is None or adapter.endswith(peripheral.reach)
        if not (is_in_reach and peripheral.emulator.is_advertising) or set(paths) & set(self.connections()):
            return
        path = next((path for path in paths if path.startswith(adapter)), None)
        unresolved = peripheral.private_address or peripheral.emulator.address
        address = self.objects[path][DEVICE]["Address"] if path else unresolved
        data = self._broadcast(peripheral, adapter) if isinstance(peripheral.emulator, LinxEmulator) else {}
        patterns = [self._patterns.get(scan) for scan in self._scanning if scan[1] == adapter]
        if address.startswith(tuple(it for it in patterns if it is not None) or ""):
            self.change(path or self._add_device(peripheral, adapter, address), DEVICE, RSSI=-60, **data)

    def _broadcast(self, peripheral, adapter):
        sensor = peripheral.emulator
        packets = {0: sensor.advertising_data()} | ({4: sensor.scan_response()} if peripheral.answers_scans else {})
        for kind, data in packets.items():
            report = bytes([2, 1, kind, 1]) + bytes.fromhex(sensor.address.replace(":", ""))[::-1]
            report += struct.pack(f"B{len(data)}sb", len(data), data, -60)
            for ours in (ours for path, ours in self._hci_sockets if path == adapter):
                with suppress(OSError):
                    ours.send(bytes([4, 0x3E, len(report)]) + report)
        kept = sensor.scan_response()[-5:] if peripheral.answers_scans else sensor.manufacturer_data()[2:]
        return {"ManufacturerData": {0x59: Variant("ay", kept)}}

    def _add_device(self, peripheral, adapter, address, paired=False):
        path, name = (
            f"{adapter}/dev_{address.replace(':', '_')}",
            getattr(peripheral.emulator, "name", peripheral.emulator.NAME),
        )
        self.peripherals[path] = peripheral
        uuids = [next(iter(peripheral.emulator.characteristics())).service]
        state = {"Paired": paired, "Connected": False, "ServicesResolved": False}
        self._add(path, DEVICE, Address=address, Adapter=adapter, Name=name, Alias=name, UUIDs=uuids, **state)
        return path

    def _add(self, path, interface, **values):
        self.objects[path] = {interface: values}
        self._signal("/", OBJECTS, "InterfacesAdded", "oa{sa{sv}}", path, {interface: _variants(values)})

    def _signal(self, path, interface, member, signature, *body):
        self._bus.send(Message.new_signal(path, interface, member, signature, list(body)))

    def _on_message(self, message):
        if message.message_type is MessageType.METHOD_CALL:
            self._tasks.add(asyncio.create_task(self._answer(message)))
            return True
        if message.member == "NameOwnerChanged" and not message.body[2]:
            self._scanning = {scan for scan in self._scanning if scan[0] != message.body[0]}
        return None

    async def _answer(self, call):
        try:
            if call.path not in (*self.objects, "/", "/org/bluez"):
                raise DBusError("org.freedesktop.DBus.Error.UnknownObject", call.path)
            result = getattr(self, f"_{call.member}")(call, *unpack_variants(call.body))
            result = await result if asyncio.iscoroutine(result) else result
            self._bus.send(Message.new_method_return(call, *(result or ())))
        except DBusError as error:
            self._bus.send(Message.new_error(call, error.type, error.text))

    def _GetManagedObjects(self, call):
        objects = {path: {name: _variants(it) for name, it in held.items()} for path, held in self.objects.items()}
        return "a{oa{sa{sv}}}", [objects]

    def _Set(self, call, interface, name, value):
        self.change(call.path, interface, **{name: value})

    def _RegisterAgent(self, call, path, capability):
        pass

    def _RequestDefaultAgent(self, call, path):
        self._agent = call.sender, path

    def _SetDiscoveryFilter(self, call, filters):
        self._patterns[call.sender, call.path] = filters.get("Pattern")

    def _StartDiscovery(self, call):
        if not self.objects[call.path][ADAPTER]["Powered"]:
            raise DBusError("org.bluez.Error.NotReady", "Resource Not Ready")
        if (call.sender, call.path) in self._scanning:
            raise DBusError("org.bluez.Error.InProgress", "Operation already in progress")
        self._scanning.add((call.sender, call.path))
        self.scans.append(call.path.rpartition("/")[2])

    def _StopDiscovery(self, call):
        self._scanning.discard((call.sender, call.path))

    def _RemoveDevice(self, call, device):
        self.disconnect(device)
        del self.peripherals[device]
        for path in sorted((path for path in self.objects if path.startswith(device)), reverse=True):
            self._signal("/", OBJECTS, "InterfacesRemoved", "oas", path, list(self.objects.pop(path)))

    def _Connect(self, call):
        peripheral = self.peripherals[call.path]
        if self.objects[call.path][DEVICE]["Connected"]:
            return
        peripheral.tries += 1
        self.objects[call.path][DEVICE]["Connected"] = True
        if peripheral.tries > peripheral.unannounced:
            self.change(call.path, DEVICE, Connected=True)
        if peripheral.tries % (peripheral.aborts + 1):
            asyncio.get_running_loop().call_soon(self.disconnect, call.path)
            raise DBusError("org.bluez.Error.Failed", "le-connection-abort-by-local")
        services = {}
        for handle, (characteristic, flags) in enumerate(peripheral.emulator.characteristics().items(), 1):
            if characteristic.service not in services:
                services[characteristic.service] = path = f"{call.path}/service{16 * handle:04x}"
                self._add(path, SERVICE, UUID=characteristic.service, Device=call.path, Primary=True)
            service = services[characteristic.service]
            self._characteristics[path := f"{service}/char{16 * handle + 1:04x}"] = call.path, characteristic
            flags = flags.lower().split("|")
            self._add(path, CHARACTERISTIC, UUID=characteristic.uuid, Service=service, Flags=flags, Value=b"")

        def notify(characteristic, data):
            if characteristic in peripheral.subscribed:
                self.change(peripheral.subscribed[characteristic], CHARACTERISTIC, Value=data)

        peripheral.emulator.notify = notify
        if peripheral.tries > peripheral.unannounced:
            self.change(call.path, DEVICE, ServicesResolved=True)

    def _Disconnect(self, call):
        self.disconnect(call.path)

    async def _Pair(self, call):
        self._Connect(call)
        request = Message(*self._agent, "org.bluez.Agent1", "RequestPasskey", signature="o", body=[call.path])
        if (await self._bus.call(request)).body != [PASSKEY]:
            self.disconnect(call.path)
            raise DBusError("org.bluez.Error.AuthenticationFailed", "Authentication Failed")
        peripheral = self.peripherals[call.path]
        peripheral.bond = call.path.split("/")[3]
        self.change(call.path, DEVICE, Address=peripheral.emulator.address, Paired=True)

    def _opened(self, call):
        device, characteristic = self._characteristics[call.path]
        peripheral = self.peripherals[device]
        if not self.objects[device][DEVICE]["Connected"]:
            raise DBusError("org.bluez.Error.Failed", "Not connected")
        if peripheral.emulator.TYPE.startswith("bluetooth-") and peripheral.bond != device.split("/")[3]:
            raise DBusError("org.bluez.Error.NotPermitted", "Not paired")
        return peripheral, characteristic

    def _ReadValue(self, call, options):
        peripheral, characteristic = self._opened(call)
        return "ay", [peripheral.emulator.read(characteristic)]

    def _WriteValue(self, call, data, options):
        peripheral, characteristic = self._opened(call)
        peripheral.emulator.write(characteristic, bytes(data))

    def _StartNotify(self, call):
        peripheral, characteristic = self._opened(call)
        peripheral.subscribed[characteristic] = call.path


@asynccontextmanager
async def fake_bluez(folder, monkeypatch):
    """Until the block ends, this process's system bus is a private one."""
    (folder / "bus.conf").write_text(_BUS)
    daemon = await asyncio.create_subprocess_exec(
        "dbus-daemon", f"--config-file={folder}/bus.conf", "--nofork", "--print-address", stdout=PIPE, stderr=DEVNULL
    )
    try:
        address = (await daemon.stdout.readline()).decode().strip()
        assert address, "dbus-daemon did not start"
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", address)
        bus = await MessageBus(address).connect()
        await bus.request_name("org.bluez")
        daemon_name, rule = "org.freedesktop.DBus", ["member='NameOwnerChanged'"]
        await bus.call(Message(daemon_name, "/org/freedesktop/DBus", daemon_name, "AddMatch", signature="s", body=rule))
        bluez = FakeBlueZ(bus)
        monkeypatch.setattr(hci, "open_socket", bluez.open_hci_socket)
        advertising = asyncio.create_task(bluez.advertise())
        try:
            yield bluez
        finally:
            advertising.cancel()
            bluez.close_hci_sockets()
            bus.disconnect()
    finally:
        daemon.terminate()
        await daemon.wait()
