from ._link import Missing, as_bytes, as_int, board, state

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

STA_IF, AP_IF = 0, 1
MODE_11B, MODE_11G, MODE_11N, MODE_LR = 1, 2, 4, 8
STAT_IDLE, STAT_CONNECTING, STAT_GOT_IP = 1000, 1001, 1010
STAT_NO_AP_FOUND, STAT_WRONG_PASSWORD = 201, 202

for _name in ("LAN", "PPP", "ipconfig", "phy_mode"):
    globals()[_name] = Missing("network." + _name)

_radio = board.radio
_ON_RADIO = ("mac", "channel", "protocol")
# These are kept and read back, and change nothing.
_INERT = {"pm": 1, "txpower": 19.5, "reconnects": -1, "ssid": "", "essid": "", "hidden": False, "hostname": "mpy-esp32"}


def _kept(name: str, value: Any, default: Any) -> Any:
    if value is None:
        return state.get(("network", name), default)
    state["network", name] = value
    return None


def country(_code: str | None = None) -> Any:
    return _kept("country", _code, "XX")


def hostname(_name: str | None = None) -> Any:
    return _kept("hostname", _name, _INERT["hostname"])


class WLAN:
    IF_STA, IF_AP = 0, 1
    PM_NONE, PM_PERFORMANCE, PM_POWERSAVE = 0, 1, 2
    PROTOCOL_DEFAULT, PROTOCOL_LR = 7, 8

    connect = Missing("joining an access point (WLAN.connect)")
    scan = Missing("WLAN.scan")
    csi_available = csi_disable = csi_dropped = csi_enable = csi_read = Missing("channel state (WLAN.csi_*)")
    ifconfig = Missing("WLAN.ifconfig")
    ipconfig = Missing("WLAN.ipconfig")

    def __init__(self, interface_id: int = STA_IF) -> None:
        if interface_id not in (STA_IF, AP_IF):
            raise ValueError("invalid WLAN interface identifier")
        self._interface = interface_id

    def active(self, _is_active: object = None) -> bool:
        return _radio.wlan_active(self._interface, None if _is_active is None else bool(_is_active))

    def config(self, _param: str | None = None, **settings: Any) -> Any:
        if _param is not None:
            if settings:
                raise TypeError("either pos or kw args are allowed")
            if _param in _ON_RADIO:
                return _radio.wlan_get(self._interface, _param)
            if _param not in _INERT:
                raise ValueError("unknown config param")
            return _kept(_param, None, _INERT[_param])
        for name, value in settings.items():
            if name == "channel":
                _radio.set_channel(as_int(value))
            elif name == "protocol":
                _radio.set_protocol(as_int(value))
            elif name == "mac":
                _radio.set_mac(self._interface, as_bytes(value))
            elif name in _INERT or name in ("key", "password", "security", "authmode", "max_clients"):
                _kept(name, value, None)
            else:
                raise ValueError("unknown config param")
        return None

    def disconnect(self) -> None:
        if not self.active():
            raise OSError("Wifi Not Started")

    def isconnected(self) -> bool:
        return False

    def status(self, _param: str | None = None) -> int:
        if _param is not None:
            raise NotImplementedError("WLAN.status(param) is not emulated")
        return STAT_IDLE
