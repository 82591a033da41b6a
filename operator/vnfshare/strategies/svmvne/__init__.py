"""SVM-VNE, after Mei et al., "5G Network Slices Embedding with Sharable Virtual Network Functions"."""

from vnfshare.strategies.svmvne.strategy import SVMVNE

__all__ = ["SVMVNE"]
