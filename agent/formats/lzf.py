"""LZF, with which PCD files are compressed."""


def decompress(packed: bytes, size: int) -> bytearray:
    """Exactly `size` bytes, or ValueError."""
    out, at, end = bytearray(), 0, len(packed)
    try:
        while at < end and len(out) <= size:
            control = packed[at]
            if control < 32:
                out += packed[at + 1 : at + control + 2]
                at += control + 2
                continue
            length = (control >> 5) + 2
            if length == 9:
                at += 1
                length += packed[at]
            back = ((control & 31) << 8 | packed[at + 1]) + 1
            at += 2
            start = len(out) - back
            if start < 0:
                raise IndexError
            if back >= length:
                out += out[start : start + length]
            else:  # The copy overlaps what it writes, so it repeats.
                out += (out[start:] * (length // back + 1))[:length]
    except IndexError:
        at = -1
    if at != end or len(out) != size:
        raise ValueError("its compressed data is damaged")
    return out
