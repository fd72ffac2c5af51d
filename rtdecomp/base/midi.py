"""The numbers of the MIDI standard, and a message packed into one integer."""

CHANNELS, KEYS = 16, 128
# The upper half of a status byte. The lower half is the channel.
KEY_UP, KEY_DOWN, KEY_PRESSURE, CONTROL_CHANGE = 0x80, 0x90, 0xA0, 0xB0
PROGRAM_CHANGE, CHANNEL_PRESSURE, BEND_WHEEL = 0xC0, 0xD0, 0xE0
CLOCK_PULSE = b"\xf8"
BEND_CENTRE, LARGEST_14_BITS = 8192, 16383

# Controllers. Each below `FINE_OFFSET` may have a low byte, that much higher.
FINE_OFFSET = 32
DATA_ENTRY, DATA_ENTRY_FINE = 6, 38
SUSTAIN, SOSTENUTO = 64, 66
NRPN_FINE, NRPN, RPN_FINE, RPN = 98, 99, 100, 101
# Every controller from all-notes-off up ends the channel's notes.
ALL_SOUND_OFF, RESET_CONTROLLERS, ALL_NOTES_OFF = 120, 121, 123
SWITCH_ON = 64  # the least value at which a pedal or a button is down
BEND_RANGE_RPN, ZONE_RPN, NULL_RPN = 0, 6, 127


def is_channel_message(message: bytes) -> bool:
    """Whole, and of the kind that belongs to a channel: not clock, SysEx or a fragment."""
    if not message or not 0x80 <= message[0] < 0xF0:
        return False
    return len(message) == _length(message[0]) and max(message[1:]) < 0x80


def _length(status: int) -> int:
    return 2 if PROGRAM_CHANGE <= status < BEND_WHEEL else 3


def pack_message(message: bytes) -> int:
    return int.from_bytes(message.ljust(3, b"\0"))


def unpack_message(number: int) -> bytes:
    return number.to_bytes(3)[: _length(number >> 16)]
