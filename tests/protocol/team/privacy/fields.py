"""Reads what was sent with plain msgpack, as the product's decoder skips what it does not know."""

import msgpack


def unpacked(data):
    value = msgpack.unpackb(data)
    assert msgpack.packb(value) == data, "bytes that the values do not need"
    return value


def check_fields(checker, kinds, array):
    """Calls the checker's method for the array's tag, which takes exactly its fields."""
    tag, *fields = array
    assert tag in kinds, f"the unlisted tag {tag}"
    method = getattr(checker, kinds[tag])
    assert len(fields) == method.__code__.co_argcount - 1, f"unlisted fields in {kinds[tag]}"
    method(*fields)
    return kinds[tag]


def are_nonces(*numbers):
    return all(type(each) is int and 0 <= each < 2**32 for each in numbers)


def are_flags(*flags):
    return all(type(each) is bool for each in flags)
