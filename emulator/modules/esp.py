from ._link import Missing

LOG_NONE, LOG_ERROR, LOG_WARNING, LOG_INFO, LOG_DEBUG, LOG_VERBOSE = range(6)

for _name in ("flash_erase", "flash_read", "flash_write", "flash_user_start", "gpio_matrix_in", "gpio_matrix_out"):
    globals()[_name] = Missing("esp." + _name)


def osdebug(uart_no: int | None, level: int = LOG_INFO) -> None:
    """There are no driver messages to turn on or off."""


def flash_size() -> int:
    return 4 * 1024 * 1024
