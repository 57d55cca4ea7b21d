"""Frames with known meanings. Real: device traffic. Published: from a specification or another project's tests.

The real CGM frames are from an Accu-Chek SmartGuide (Juggluco, AccuChekKit), the real Zephyr frames from captures in
jpaalasm/zephyr-bt, and the real Dexcom frames from nightscout/android-uploader and ecc1/dexcom. Built frames follow
published layouts and were never seen on a wire.
"""

frame = bytes.fromhex

# Real
LINX = frame("5900721400000CCE8064CC8064CB80640000D61E90D9")  # these two are from SmartCGMKit, in rodrigomarson/Trio
LINX_FEATURE = frame("419101590C2B")
CGM_NORMAL = frame("0d 43 bd f6 2c 06 02 fc ff 5f 00 6d 57")
CGM_LO = frame("0f e3 02 08 e5 15 08 02 40 f0 ff 38 00 64 27")
CGM_HI = frame("0f e3 fe 07 ee 20 08 02 80 f5 e0 62 00 47 b3")
CGM_FAULT = frame("0e c3 ff 07 af 46 08 02 ff 07 ff 07 ea 5c")
CGM_STATUS = frame("9a 12 00 02 00 52 8b")
CGM_START_UTC = frame("ea 07 02 04 12 36 2c 00 ff fc c8")
METER_ACCU_CHEK = frame("0b 02 00 ea 07 03 09 03 12 1f 58 02 a4 b0 f8 00 00")
ZEPHYR_LIFESIGN = frame("02 23 00 00 03")
ZEPHYR_ACK = frame("02 bd 00 00 06")
ZEPHYR_EVENT = frame("02 2c 0d 26 dc 07 09 1a 80 3d da 03 00 10 01 02 eb 03")
ZEPHYR_SUMMARY_2 = frame(
    "022b472fdc07091a5078d803023d00df0000802c000b0014005d0f375b00ffffff681fc80064ffff64fffff100aaffc4ff37004900e8fff1ff"
    "2b010002fe000c74019e01a101fb010000d903"
)
ZEPHYR_SUMMARY_2_LATER = frame(
    "022b4781dc07091aa9b8d903025100e0000080f8ff03000800680f39a400ffffffa81b40065a680064ffff810395ff9efff1ff000008001300"
    "2e01000000fc0c74019e01a301fa010000a503"
)
ZEPHYR_HXM = frame(  # from the tests of Google MyTracks
    "0226371a00316550003162642a7178cbe8c485c375bb2ab54ab233b11bad"
    "1ca81ca31d9e19991a941a8f3b8a000000000000ea037d01300060041e03"
)
DEXCOM_ASK_RANGE = frame("01 07 00 10 04 8b b8")
DEXCOM_RANGE = frame("01 0e 00 01 00 00 00 00 b7 00 00 00 d0 1b")
DEXCOM_ASK_PAGE = frame("01 0c 00 11 04 88 00 00 00 01 32 63")
DEXCOM_PAGE_HEADER = frame("04 1b 00 00 26 00 00 00 04 02 b6 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 d7 23")
DEXCOM_G4_EGV = frame("3b 90 24 0b d9 3b 24 0b 6c 00 15 92 0d")
DEXCOM_G4_DISPLAY_ONLY = frame("57 19 25 0b f4 c4 24 0b b5 80 14 12 1a")
DEXCOM_G4_CODE = frame("c4 88 1a 0b 61 34 1a 0b 05 00 58 3e 16")
DEXCOM_G4_METER = frame("28 80 18 0b c5 2b 18 0b 71 00 0a 80 18 0b ac c2")

# Published
CGM_TWO_RECORDS = frame("06 00 0c 10 05 00 06 00 0c 10 06 00")
CGM_WRONG_CRC = frame("08 00 0c 10 06 00 58 6f")
CGM_TOO_SHORT = frame("07 e3 0c 10 06 00 00")
CGM_FEATURE = frame("6e 9e 01 16 8a c1")
CGM_START_ZONED = frame("e2 07 04 18 0d 08 18 08 04 e0 c2")
METER_ABSURD = frame("1b 01 00 e3 07 02 1b 0b 0a 1e fb ff 1e 00 12 05 01")
METER_KETONE_CONTEXT = frame("02 04 00 06")
HEART_PLAIN = frame("00 55")
HEART_FULL = frame("1e 55 32 00 21 00")
HEART_MALFORMED = frame("17 01 01")

# Built
METER_CONTROL = frame("06 07 00 ea 07 03 09 08 00 00 37 c0 4a")
ZEPHYR_GENERAL = frame(
    "02203501e807030a952cb30248009a000080f4ff19003c00ac0f7800800c960092ffa6fffbff0700ecff0a000000ffffffffffff00005080c603"
)
ZEPHYR_SUMMARY_3 = frame(
    "022b4701e807030a952cb302035f00b400050028005a004d6400a00f6400622d0000000000fef60c7601000000000000000000000000000020"
    "4d000e00000000000000000000000000003b03"
)
DEXCOM_G6_EGV = frame("40 e6 78 15 60 02 79 15 8e 40 40 e6 78 15 80 51 01 00 fb 14 06 87 00 77 c0")

ALL = [value for name, value in sorted(globals().items()) if name.isupper()]
