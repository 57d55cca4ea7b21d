"""The CRCs of the supported devices."""

from binascii import crc_hqx


def _reflected_table(polynomial: int) -> list[int]:
    table = []
    for crc in range(256):
        for _ in range(8):
            crc = (crc >> 1) ^ polynomial if crc & 1 else crc >> 1
        table.append(crc)
    return table


_MCRF4XX = _reflected_table(0x8408)
_MAXIM = _reflected_table(0x8C)


def e2e_crc(data: bytes) -> int:
    """CRC-16/MCRF4XX."""
    crc = 0xFFFF
    for byte in data:
        crc = (crc >> 8) ^ _MCRF4XX[(crc ^ byte) & 0xFF]
    return crc


def linx_e2e_crc(data: bytes) -> int:
    """CRC-16/CCITT-FALSE: the standard's polynomial and start, but not reflected."""
    return crc_hqx(data, 0xFFFF)


def linx_advertisement_crc(data: bytes, seed: int) -> int:
    """CRC-32/MPEG-2, from a start of its own."""
    crc = seed
    for byte in data:
        crc ^= byte << 24
        for _ in range(8):
            crc = (crc << 1) ^ 0x1_04C1_1DB7 if crc & 0x8000_0000 else crc << 1
    return crc


def zephyr_crc(data: bytes) -> int:
    """CRC-8/MAXIM."""
    crc = 0
    for byte in data:
        crc = _MAXIM[crc ^ byte]
    return crc


def dexcom_crc(data: bytes) -> int:
    """CRC-16/XMODEM."""
    return crc_hqx(data, 0)
