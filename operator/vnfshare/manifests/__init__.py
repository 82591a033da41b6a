"""Read and write manifests the way kubectl does."""

from vnfshare.manifests.errors import InputError
from vnfshare.manifests.objects import read
from vnfshare.manifests.text import decode, read_text

__all__ = ["InputError", "decode", "read", "read_text"]
