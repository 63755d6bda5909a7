"""Takes ZCL frames from a link to the clusters, and their reports and answers back."""

import struct

from gridflock_plug.clusters import attributes
from gridflock_plug.clusters import cluster as zcl
from gridflock_plug.entropy import draw
from gridflock_plug.zigbee import wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from gridflock_plug.link import Link

_SPECIFIC = 0x01
_MANUFACTURER = 0x04
_FROM_SERVER = 0x08
_NO_DEFAULT_RESPONSE = 0x10
_REPORT = 0x0A
_DEFAULT_RESPONSE = 0x0B
_FIRST_PRIVATE_CLUSTER = 0xFC00
_CODE = struct.pack("<H", wire.MANUFACTURER_CODE)
_REPEAT_AFTER_LOSS_S = 3
_WARY_S = 300
_LONGEST_BACK_OFF_S = 160


class Endpoint:
    def __init__(self, link: "Link", clusters: "list[zcl.Cluster]", now: int) -> None:
        self.link = link
        self.clusters = clusters
        self.now = now
        self.serial = draw(29)
        #: Something came or happened that may have changed an attribute.
        self.stirred = True
        self.heard_gateway = False
        self._sequence = draw(8)
        self._lost = False
        self._repeat_at = self._back_off_until = self._quiet_until = 0
        #: A power cut may have made a crowd of plugs forget the pace that the gateway gave them.
        self._wary_until = now + _WARY_S
        self._pace_s = 1
        for cluster in clusters:
            cluster.endpoint = self

    @property
    def urgent(self) -> bool:
        return any(cluster.urgent for cluster in self.clusters)

    def send(
        self, cluster: zcl.Cluster, command: int, payload: bytes, peer: "bytes | None" = None
    ) -> None:
        """Send one of the cluster's own commands, to the gateway or to another plug."""
        self._send(peer, cluster, _SPECIFIC, command, payload)

    def on_connected(self) -> None:
        self._report_everything()
        self.report()
        for cluster in self.clusters:
            cluster.on_connected(self.now)

    def on_loss(self) -> None:
        """A frame to the gateway was not acknowledged.

        The air may be full, and plugs that all repeated everything at once would keep it so.
        So the slower its pace, the longer a plug waits. One that is wary backs off: for a time
        that doubles with each loss, its reports go singly, at random waits of up to a fifth of it.
        """
        now = self.now
        if now < self._wary_until:
            left_s = max(self._back_off_until - now, 0)
            self._back_off_until = now + min(2 * left_s + 8, _LONGEST_BACK_OFF_S)
            self._wait()
            self._report_everything()
        elif not self._lost:
            self._lost = True
            self._repeat_at = max(self._repeat_at, now + draw(8) * (self._pace_s - 1) // 100)

    def _wait(self) -> None:
        if self.now >= self._quiet_until:
            self._quiet_until = self.now + 1 + draw(8) * (self._back_off_until - self.now) // 1280

    def on_frame(self, peer: "bytes | None", cluster_id: int, frame: bytes) -> None:
        start = 5 if frame and frame[0] & _MANUFACTURER else 3
        if len(frame) < start or frame[0] & 0x02:
            return
        control, sequence, command = frame[0], frame[start - 2], frame[start - 1]
        payload = frame[start:]
        cluster = None
        for candidate in self.clusters:
            if cluster_id == candidate.ID:
                cluster = candidate
        if peer is not None or (cluster and cluster.GOSSIPS and control & _FROM_SERVER):
            if cluster and control & _SPECIFIC:
                cluster.on_neighbour(self.now, peer, command, payload)
            return
        self.heard_gateway = self.stirred = True
        if not control & _SPECIFIC and command == _DEFAULT_RESPONSE:
            return

        code = frame[1 : start - 2]
        reply, answer = _DEFAULT_RESPONSE, b""
        if cluster is None or bool(control & _FROM_SERVER) != cluster.CLIENT:
            status = zcl.UNSUPPORTED_CLUSTER
        elif code and code != _CODE:
            status = zcl.UNSUPPORTED_COMMAND
        elif control & _SPECIFIC:
            status = self.obey(cluster, command, payload)
            if status == zcl.SUCCESS and control & _NO_DEFAULT_RESPONSE and not cluster.SERIAL:
                return
        elif command == attributes.WRITE_NO_RESPONSE:
            return
        else:
            status, reply, answer = attributes.serve(cluster, command, payload)
            if cluster_id == wire.ELECTRICAL_MEASUREMENT:
                # A gateway that asks for measurements, or sets their pace, has room for them.
                self._wary_until = self._back_off_until = self._quiet_until = 0
                self._pace_s = cluster.reports[0].least_s
        if status != zcl.SUCCESS or reply == _DEFAULT_RESPONSE:
            reply, answer = _DEFAULT_RESPONSE, bytes((command, status))
        if cluster_id >= _FIRST_PRIVATE_CLUSTER:
            code = code or _CODE
        header = _header(~control & _FROM_SERVER, code, sequence, reply)
        self.link.send(None, cluster_id, header + answer)

    def report(self) -> None:
        """Send each attribute that is due."""
        if not self.link.up or self.now < self._quiet_until:
            return
        if self._lost and self.now >= self._repeat_at:
            self._lost, self._repeat_at = False, self.now + _REPEAT_AFTER_LOSS_S
            self._report_everything()
        for cluster in self.clusters:
            if cluster.reports:
                records = attributes.due(cluster, self.now)
                if records:
                    self._send(None, cluster, 0, _REPORT, records)
                    if self.now < self._back_off_until:
                        self._wait()
                        return

    def _report_everything(self) -> None:
        for cluster in self.clusters:
            for report in cluster.reports:
                report.sent_at = None

    def obey(self, cluster: zcl.Cluster, command: int, payload: bytes) -> int:
        layout = cluster.COMMANDS.get(command)
        if layout is None:
            return zcl.UNSUPPORTED_COMMAND
        if cluster.SERIAL:
            for report in cluster.reports:
                report.sent_at = None
        size = struct.calcsize(layout)
        if len(payload) < size:
            return zcl.MALFORMED
        fields = struct.unpack(layout, payload[:size])
        if cluster.SERIAL:
            if not 1 <= (fields[0] - self.serial) & 0xFFFFFFFF <= wire.SERIAL_WINDOW:
                return zcl.NOT_AUTHORIZED
            self.serial, fields = fields[0], fields[1:]
        try:
            return cluster.on_command(self.now, command, fields, payload[size:])
        except ValueError:
            return zcl.INVALID_VALUE

    def _send(
        self, peer: "bytes | None", cluster: zcl.Cluster, control: int, command: int, payload: bytes
    ) -> None:
        self._sequence = (self._sequence + 1) & 0xFF
        control |= 0 if cluster.CLIENT else _FROM_SERVER
        code = _CODE if cluster.ID >= _FIRST_PRIVATE_CLUSTER else b""
        self.link.send(peer, cluster.ID, _header(control, code, self._sequence, command) + payload)


def _header(control: int, code: bytes, sequence: int, command: int) -> bytes:
    control |= _NO_DEFAULT_RESPONSE | (_MANUFACTURER if code else 0)
    return bytes((control,)) + code + bytes((sequence, command))
