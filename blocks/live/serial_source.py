import errno
import os

from sinetrack.runtime import InputError, param
from sinetrack.runtime.errors import import_extra

from ._bytes import PAUSE, ByteSource
from ._timeline import POLL


class SerialSource(ByteSource):
    """Read lines of text, or raw samples, from a serial port (8 bits, no parity, 1 stop bit).

    The first line may have begun before the port was open, so it is never taken for a sample.
    A device that is unplugged or reset leaves a gap.
    """

    cut_start = True

    device: str = param(doc="such as /dev/ttyUSB0", min_length=1)
    baud: int = param(115200, "speed of the port", unit="bit/s", gt=0, lt=2**31)
    pause: float = param(0.5, PAUSE, unit="s", gt=0)

    @property
    def place(self) -> str:
        return f"serial:{self.device}"

    def open(self) -> None:
        self._serial = import_extra("serial", "serial")
        super().open()

    def receive(self) -> None:
        try:
            # Two readers of one port would each get some of the bytes.
            port = self._serial.Serial(self.device, self.baud, timeout=POLL, exclusive=True)
        except (OSError, ValueError) as error:
            if self._was_connected:
                raise OSError(_cause(error)) from None
            raise InputError(f"{self.place}: {_cause(error)}{self._advice(error)}") from None
        with port:
            self.connected()
            while not self._stop.is_set():
                try:
                    if data := port.read(1):
                        data += port.read(port.in_waiting)
                except OSError:
                    raise OSError("the device is gone") from None
                if data:
                    self.arriving(self.pause)
                    self._decoder.feed(data)
                else:
                    self._timeline.idle()

    def _advice(self, error: Exception) -> str:
        number = getattr(error, "errno", None)
        if number == errno.EACCES:
            return "; join the group that owns it, often dialout"
        if number == errno.ENOENT:
            ports = import_extra("serial.tools.list_ports", "serial").comports()
            return f"; ports here: {', '.join(sorted(port.device for port in ports)) or 'none'}"
        return ""


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.EAGAIN, errno.EBUSY):
        return "another program is using it"
    return f"cannot open: {os.strerror(number) if number else error}"
