"""Arrays of floats as text, for a certificate."""

import base64
import binascii
import zlib

import numpy as np

from sdeverify.core.proof.errors import Rejected, require
from sdeverify.core.proof.shared.taylor import Array


def pack(values: Array, kind: str) -> str:
    """The bytes of like significance stand together, where they compress well."""
    planes = np.ascontiguousarray(values, kind).reshape(-1, 1).view(np.uint8).T
    packer = zlib.compressobj(1, strategy=zlib.Z_HUFFMAN_ONLY)
    return base64.b64encode(packer.compress(planes.tobytes()) + packer.flush()).decode()


def unpack(text: str, kind: str, count: int) -> Array:
    width = np.dtype(kind).itemsize
    try:
        data = zlib.decompressobj().decompress(base64.b64decode(text, validate=True), count * width + 1)
    except (binascii.Error, ValueError, zlib.error):
        raise Rejected("its coefficients are damaged") from None
    require(len(data) == count * width, "it has the wrong number of coefficients")
    return np.frombuffer(data, np.uint8).reshape(width, count).T.copy().view(kind).ravel().astype(float)
