"""MicroPython's `cryptolib` on CPython. A stock image has ECB and CBC, and leaves out CTR."""

from typing import Any

from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms, modes

__all__ = ["aes"]

_ECB, _CBC = 1, 2
_BLOCK_BYTES = 16


def _bytes(data: Any) -> bytes:
    return data.encode() if isinstance(data, str) else memoryview(data).tobytes()


class aes:
    def __init__(self, key: Any, mode: int, iv: Any = None, /) -> None:
        if not isinstance(mode, int):
            raise TypeError(f"can't convert {type(mode).__name__} to int")
        if mode not in (_ECB, _CBC):
            raise ValueError("mode")
        if len(key := _bytes(key)) not in (16, 32):
            raise ValueError("key")
        if mode == _CBC if iv is None else len(_bytes(iv)) != _BLOCK_BYTES:
            raise ValueError("IV")
        self.__cipher = Cipher(algorithms.AES(key), modes.CBC(_bytes(iv)) if mode == _CBC else modes.ECB())
        self.__context: CipherContext | None = None
        self.__encrypts = False

    def encrypt(self, data: Any, into: Any = ..., /) -> Any:
        return self.__process(True, _bytes(data), into)

    def decrypt(self, data: Any, into: Any = ..., /) -> Any:
        return self.__process(False, _bytes(data), into)

    def __process(self, encrypts: bool, data: bytes, into: Any) -> Any:
        if len(data) % _BLOCK_BYTES:
            raise ValueError("blksize % 16")
        if into is not ...:
            if (view := memoryview(into).cast("B")).readonly:
                raise TypeError("object with buffer protocol required")
            if len(view) < len(data):
                raise ValueError("output too small")
        if self.__context is None:
            self.__context = self.__cipher.encryptor() if encrypts else self.__cipher.decryptor()
            self.__encrypts = encrypts
        if encrypts != self.__encrypts:
            raise ValueError("can't encrypt & decrypt")
        result = self.__context.update(data)
        if into is ...:
            return result
        view[: len(result)] = result
        return into
