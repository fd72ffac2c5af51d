"""Non-negative CP decomposition of many clips' spectrograms into notes, rhythms and where they occur."""

from rtdecomp.analysis.tensor.components import Component, describe_components
from rtdecomp.analysis.tensor.decompose import decompose_tensor
from rtdecomp.analysis.tensor.masks import split_components

__all__ = ["Component", "decompose_tensor", "describe_components", "split_components"]
