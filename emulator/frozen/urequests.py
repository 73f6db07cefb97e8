"""The old name of `requests`."""

import requests as _requests


def __getattr__(name: str) -> object:
    return getattr(_requests, name)
