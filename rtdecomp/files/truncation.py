"""Whether a compressed file is shorter than its own container says. Decoders just stop, without a word."""

import os
from typing import BinaryIO

_HEAD_BYTES = 256  # holds an MP3's first frame header with its tag, or a Matroska header
_MOST_BOXES = 1 << 16  # a fragmented MP4 of many hours has fewer
_LONGEST_OGG_PAGE = 27 + 255 + 255 * 255
_OGG_HEADER_BYTES, _OGG_LAST_PAGE = 27, 0x04
_MATROSKA, _SEGMENT = b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67"
_XING_HAS_FRAMES, _XING_HAS_BYTES = 1, 2
_MP3_SLACK_BYTES = 2048  # encoders differ in whether they count tags and the first frame


def is_cut_short(file: BinaryIO) -> bool:
    """For MP3, Ogg, MP4 and Matroska; False for others, and where no length is stated. Moves in `file`."""
    size, head = file.seek(0, os.SEEK_END), _read(file, 0, _HEAD_BYTES)
    if head.startswith(b"OggS"):
        return _lacks_last_page(_read(file, max(size - _LONGEST_OGG_PAGE, 0), _LONGEST_OGG_PAGE))
    if head.startswith(_MATROSKA):
        return _matroska_end(head) > size
    if head[4:8] == b"ftyp":
        return _mp4_end(file, size) > size
    return head.startswith((b"ID3", b"\xff")) and _mp3_end(file, head) > size + _MP3_SLACK_BYTES


def _read(file: BinaryIO, position: int, count: int) -> bytes:
    file.seek(position)
    return file.read(count)


def _lacks_last_page(tail: bytes) -> bool:
    page = tail[max(tail.rfind(b"OggS\0"), 0) :]
    if len(page) < _OGG_HEADER_BYTES:
        return True
    table_end = _OGG_HEADER_BYTES + page[_OGG_HEADER_BYTES - 1]
    return not page[5] & _OGG_LAST_PAGE or len(page) < table_end + sum(page[_OGG_HEADER_BYTES:table_end])


def _matroska_end(head: bytes) -> int:
    _, found, rest = head.partition(_SEGMENT)
    if not (found and rest):
        return 0
    # The leading zeros of a size give its width. All ones mean unknown, as in a browser's recording.
    width = 9 - rest[0].bit_length()
    unknown = (1 << 7 * width) - 1
    length = int.from_bytes(rest[:width]) & unknown
    return 0 if length == unknown else len(head) - len(rest) + width + length


def _mp4_end(file: BinaryIO, size: int) -> int:
    position = 0
    for _ in range(_MOST_BOXES):
        box = _read(file, position, 16) if position < size else b""
        # A length of 1 is followed by a 64-bit one, and 0 runs to the end of the file.
        length = int.from_bytes(box[8:16] if box[:4] == b"\0\0\0\1" else box[:4])
        if length < 8 or not box[4:8].isalnum():
            break
        position += length
    return position


def _mp3_end(file: BinaryIO, head: bytes) -> int:
    start = 0
    if head.startswith(b"ID3"):
        start = 10 + sum(byte << 7 * place for place, byte in enumerate(head[9:5:-1]))
    frame = _read(file, start, _HEAD_BYTES)
    if (tag := max(frame.find(b"Xing"), frame.find(b"Info"))) >= 0:
        flags = int.from_bytes(frame[tag + 4 : tag + 8])
        field = tag + (12 if flags & _XING_HAS_FRAMES else 8)
        return int.from_bytes(frame[field : field + 4]) if flags & _XING_HAS_BYTES else 0
    return int.from_bytes(frame[tag + 10 : tag + 14]) if (tag := frame.find(b"VBRI")) >= 0 else 0
