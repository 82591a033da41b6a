"""Share virtual network functions among services, within their delay targets."""

from vnfshare import deprecated

deprecated.Renames(__name__, deprecated.RENAMED).install()
