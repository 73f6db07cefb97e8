from ._link import Missing, as_bytes, as_int, board

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

STA_IF, AP_IF = 0, 1
MODE_11B, MODE_11G, MODE_11N, MODE_LR = 1, 2, 4, 8
STAT_IDLE, STAT_CONNECTING, STAT_GOT_IP = 1000, 1001, 1010
STAT_BEACON_TIMEOUT, STAT_NO_AP_FOUND, STAT_WRONG_PASSWORD, STAT_HANDSHAKE_TIMEOUT = 200, 201, 202, 204
STAT_ASSOC_FAIL = STAT_CONNECT_FAIL = 203
STAT_NO_AP_FOUND_W_COMPATIBLE_SECURITY = 210
STAT_NO_AP_FOUND_IN_AUTHMODE_THRESHOLD, STAT_NO_AP_FOUND_IN_RSSI_THRESHOLD = 211, 212
AUTH_OPEN, AUTH_WEP, AUTH_WPA_PSK, AUTH_WPA2_PSK, AUTH_WPA_WPA2_PSK, AUTH_WPA2_ENTERPRISE = range(6)
AUTH_WPA3_PSK, AUTH_WPA2_WPA3_PSK, AUTH_WAPI_PSK, AUTH_OWE, AUTH_WPA3_ENT_192 = range(6, 11)
AUTH_WPA3_EXT_PSK, AUTH_WPA3_EXT_PSK_MIXED_MODE, AUTH_MAX = 11, 12, 17

LAN, PPP = Missing("network.LAN"), Missing("network.PPP")

# Firmware that uses only ESP-NOW deals with the radio alone, and its board is spared the rest of Wi-Fi.
_radio = board.radio
_ON_RADIO = ("mac", "channel", "protocol")


def country(_code: Any = None) -> Any:
    return board.wlan.name("country", _code)


def hostname(_name: Any = None) -> Any:
    return board.wlan.name("hostname", _name)


def phy_mode(_mode: int = 0) -> None:
    """It does nothing on an ESP32."""


def _query(param: Any, settings: dict[str, Any], known: tuple[str, ...]) -> None:
    if settings and param is not None:
        raise TypeError("can't specify pos and kw args")
    if not settings and param is None:
        raise TypeError("must query one param")
    for name in settings or (param,):
        if name not in known:
            raise ValueError("unexpected key")


def ipconfig(_param: str | None = None, **settings: Any) -> Any:
    _query(_param, settings, ("dns",))
    return board.wlan.set_dns(STA_IF, settings["dns"]) if settings else board.wlan.addresses(STA_IF)[3]


class WLAN:
    IF_STA, IF_AP = 0, 1
    PM_NONE, PM_PERFORMANCE, PM_POWERSAVE = 0, 1, 2
    PROTOCOL_DEFAULT, PROTOCOL_LR = 7, 8
    BANDWIDTH_20, BANDWIDTH_40, BANDWIDTH_80, BANDWIDTH_160, BANDWIDTH_80_80 = range(1, 6)
    SEC_OPEN, SEC_WEP, SEC_WPA, SEC_WPA2, SEC_WPA_WPA2, SEC_WPA2_ENT, SEC_WPA3, SEC_WPA2_WPA3, SEC_WAPI = range(9)
    SEC_OWE, SEC_WPA3_ENT_192, SEC_WPA3_EXT_PSK, SEC_WPA3_EXT_PSK_MIXED_MODE, SEC_DPP = range(9, 14)
    SEC_WPA3_ENT, SEC_WPA2_WPA3_ENT, SEC_WPA_ENT = range(14, 17)

    csi_available = csi_disable = csi_dropped = csi_enable = csi_read = Missing("channel state (WLAN.csi_*)")

    def __init__(self, interface_id: int = STA_IF) -> None:
        if interface_id not in (STA_IF, AP_IF):
            raise ValueError("invalid WLAN interface identifier")
        self._interface = interface_id

    def active(self, _is_active: object = None) -> bool:
        wanted = None if _is_active is None else bool(_is_active)
        return (board.wlan.active if wanted and self._interface else _radio.wlan_active)(self._interface, wanted)

    def config(self, _param: str | None = None, **settings: Any) -> Any:
        interface = self._interface
        if _param is not None and settings:
            raise TypeError("either pos or kw args are allowed")
        if _param is not None:
            return (_radio.wlan_get if _param in _ON_RADIO else board.wlan.get)(interface, _param)
        if not settings:
            raise TypeError("can query only one param")
        rest = []
        for name, value in settings.items():
            if name in _ON_RADIO:
                value = as_bytes(value) if name == "mac" else as_int(value)
            if name in _ON_RADIO and not interface:
                _radio.wlan_set(interface, name, value)
            else:
                rest.append((name, value))
        return board.wlan.configure(interface, sorted(rest)) if rest else None

    def connect(self, _ssid: Any = None, _key: Any = None, *, bssid: Any = None) -> None:
        board.wlan.connect(_ssid, _key, bssid)

    def disconnect(self) -> None:
        board.wlan.disconnect()

    def isconnected(self) -> bool:
        return board.wlan.isconnected(self._interface)

    def status(self, _param: str | None = None) -> Any:
        return board.wlan.status(self._interface, _param)

    def scan(self) -> list[Any]:
        return board.wlan.scan()

    def ifconfig(self, _config: Any = None) -> Any:
        interface = self._interface
        if _config is None:
            return board.wlan.addresses(interface)
        if isinstance(_config, (tuple, list)):
            ip, mask, gateway, dns = _config
            board.wlan.set_addresses(interface, ip, mask, gateway)
            board.wlan.set_dns(interface, dns)
        elif interface or _config != "dhcp":
            raise ValueError("invalid arguments")
        else:
            board.wlan.dhcp(True)
        return None

    def ipconfig(self, _param: str | None = None, **settings: Any) -> Any:
        interface = self._interface
        _query(_param, settings, ("addr4", "gw4") if interface else ("addr4", "gw4", "dhcp4"))
        if _param == "dhcp4":
            return board.wlan.dhcp(None)
        if _param:
            addresses = board.wlan.addresses(interface)
            return addresses[2] if _param == "gw4" else addresses[:2]
        if "dhcp4" in settings:
            board.wlan.dhcp(bool(settings.pop("dhcp4")))
        if settings:
            given = settings.get("addr4")
            ip, mask = given if isinstance(given, (tuple, list)) else (given, None)
            board.wlan.set_addresses(interface, ip, mask, settings.get("gw4"))
        return None
